use pleach::prelude::*;

use crate::support::models::*;
use crate::support::*;

on_both_engines! {
    fn concurrent_moves(world) {
        let start = TodoList { archive: ["X", "Y", "Z"].map(todo).into(), ..list_of(&["x", "y", "z"]) };
        let (a, b) = world.pair_with(start);
        for (peer, to) in [(&a, 0), (&b, 2)] {
            peer.edit(|list| list.todos().move_item(1, to).and_then(|()| list.archive().move_item(1, to)))?;
        }
        let list = merged(&a, &b);
        for order in [titles(&list.todos).concat(), titles(&list.archive).concat().to_lowercase()] {
            assert!(["yxz", "xzy"].contains(&&*order), "{order}");
        }

        // Removing it removes the copy that is not shown, too.
        a.edit(|list| list.find::<Todo>("Y").unwrap().detach())?;
        assert_eq!((titles(&merged(&a, &b).archive), a.problems()), (vec!["X", "Z"], vec![]));
    }

    fn move_keeps_edit(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y", "z"]));
        let handles = [&a, &b].map(|peer| peer.find::<Todo>("y").unwrap());
        a.edit(|list| list.todos().move_item(1, 0))?;
        handles[1].edit(|todo| todo.set_title("renamed"))?;
        assert_eq!(titles(&merged(&a, &b).todos), ["renamed", "x", "z"]);
        for handle in handles {
            assert_eq!((handle.path()?.as_str(), &*handle.get()?.title), ("/todos/0", "renamed"));
        }
    }

    fn move_to_another_list(world) {
        let (a, b) = world.pair_with(TodoList { selected: Some(Ref::new("y")), ..list_of(&["x", "y"]) });
        let watched = [&a, &b].map(|peer| {
            let seen = Log::new();
            let where_it_is = |list: TodoListView<'_>| (list.todos().len(), list.selected().and_then(|todo| todo.get()).map(|todo| todo.path().to_string()));
            (peer.at::<Text>("/todos/1/notes").unwrap(), peer.watch(where_it_is, seen.writer()), seen)
        });
        a.edit(|list| list.archive().push(list.todos().take(1)?))?;
        sync(&a, &b);
        for (notes, _watch, seen) in watched {
            assert_eq!(notes.path()?, "/archive/0/notes");
            assert_eq!(seen.take(), [(2, Some("/todos/1".into())), (1, Some("/archive/0".into()))]);
        }
    }

    fn remove_different_rows(world) {
        let (a, b) = world.pair_with(vec![vec![1, 2], vec![3, 4], vec![5, 6]]);
        a.edit(|rows| rows.remove(0))?;
        b.apply(vec![vec![1, 2], vec![5, 6]])?;
        assert_eq!(merged(&a, &b), [[5, 6]]);
    }

    fn insert_then_change(world) {
        let (a, b) = world.pair::<TodoList>();
        a.edit(|list| {
            list.set_todos(vec![todo("x"), todo("y")])?;
            list.set_archive(vec![todo("X"), todo("Y")])?;
            list.todos().remove(0)?;
            list.archive().remove(0)
        })?;
        let list = merged(&a, &b);
        assert_eq!((titles(&list.todos), titles(&list.archive)), (vec!["y"], vec!["Y"]));
        assert_eq!(a.doc.json()["archive"], json!([{ "id": "Y", "title": "Y", "done": false, "notes": "" }]));
    }
}
