use pleach::prelude::*;
use pleach::{ErrorKind, ListView};

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Default)]
struct NewerTodo {
    #[model(id)]
    id: Id,
    title: String,
    due: Option<Due>,
}

#[derive(Model, Debug, PartialEq)]
struct Due {
    day: u8,
    reason: Text,
}

#[derive(Model, Default)]
struct NewerList {
    todos: MovableList<NewerTodo>,
    archive: Vec<NewerTodo>,
}

#[derive(Model, Debug, PartialEq)]
enum OldBlock {
    Line(String),
}

#[derive(Model, Debug, PartialEq)]
enum Block {
    Line(String),
    Image { url: String },
}

#[derive(Model, Default)]
struct Team {
    #[model(check = someone_is_left)]
    owners: Vec<String>,
    name: String,
}

fn someone_is_left(owners: &ListView<'_, String>) -> Result<(), &'static str> {
    if owners.is_empty() { Err("a team needs an owner") } else { Ok(()) }
}

on_both_engines! {
    fn wrong_type_from_remote(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let seen = Log::new();
        let store = a.store.clone();
        let _watch = a.watch(move |_| problems(&store), seen.writer());
        b.doc.write(&[("/todos/x/done", Raw::Plain(json!("yes"))), ("/todos/y/title", Raw::Plain(json!("renamed")))]);
        let list = merged(&a, &b);
        assert_eq!((titles(&list.todos), list.todos[0].done), (vec!["x", "renamed"], false));

        b.doc.write(&[("/todos/x/done", Raw::Plain(json!(true)))]);
        assert!(merged(&a, &b).todos[0].done);
        assert_eq!(seen.take(), [vec![], vec![r#"at /todos/0/done: expected true or false, found "yes""#], vec![]]);
    }

    fn unknown_field_survives(world) {
        let older = world.peer::<TodoList>(0);
        let newer = world.peer::<NewerList>(1);
        let due = || Some(Due { day: 3, reason: "rent".into() });
        newer.edit(|list| list.archive().extend(["x", "y"].map(|id| NewerTodo { id: id.into(), title: id.into(), due: due() })))?;
        sync(&older, &newer);

        let undo = older.undo_manager().start()?;
        older.edit(|list| list.archive().try_get(0)?.set_title("edited"))?;
        older.edit(|list| list.archive().move_item(0, 1))?;
        older.edit(|list| list.todos().push(list.archive().take(1)?))?;
        older.edit(|list| list.todos().remove(0))?;
        undo.undo()?;
        let mut swapped = older.get();
        std::mem::swap(&mut swapped.todos.0, &mut swapped.archive);
        older.apply(swapped)?;
        sync(&older, &newer);

        let list = newer.get();
        assert_eq!((&*list.archive[0].title, &list.archive[0].due, &list.todos[0].due), ("edited", &due(), &due()));
    }

    fn unknown_variant_survives(world) {
        let older = world.peer::<Vec<OldBlock>>(0);
        let newer = world.peer::<Vec<Block>>(1);
        let line = |text: &str| Block::Line(text.into());
        let image = || Block::Image { url: "cat.png".into() };
        newer.apply(vec![line("a"), image(), line("b"), line("c")])?;
        sync(&older, &newer);
        assert_eq!(problems(&older), [r#"at /1/$type: expected one of ["Line"], found "Image""#]);

        older.edit(|blocks| {
            assert_eq!(blocks.try_get(1)?.to_value(), OldBlock::Line("b".into()));
            blocks.remove(1)?;
            blocks.insert(1, OldBlock::Line("d".into()))?;
            blocks.remove(0)
        })?;
        sync(&older, &newer);
        assert_eq!(older.get(), ["d", "c"].map(|text| OldBlock::Line(text.into())));
        assert_eq!(newer.get(), [image(), line("d"), line("c")]);
    }

    fn valid_edits_merge_invalid(world) {
        let (a, b) = world.pair_with(Team { owners: vec!["one".into(), "two".into()], name: String::new() });
        a.edit(|team| team.owners().remove(0))?;
        b.edit(|team| team.owners().remove(1))?;
        assert_eq!(a.edit(|team| team.owners().remove(0)).unwrap_err().kind(), ErrorKind::CheckFailed);

        let (updates, _listener) = log_updates(&a);
        assert!(merged(&a, &b).owners.is_empty());
        assert_eq!(problems(&a), ["at /owners: a team needs an owner"]);
        assert!(updates.take().iter().all(|update| update.origin() == pleach::Origin::Remote));

        a.edit(|team| team.set_name("still works"))?;
        b.edit(|team| team.owners().push("three"))?;
        assert_eq!((&*merged(&a, &b).name, a.problems()), ("still works", vec![]));
    }

    fn reference_to_removed(world) {
        let (a, b) = world.pair_with(list_of(&["x"]));
        let undo = b.undo_manager().start()?;
        let seen = Log::new();
        a.edit(|list| list.set_selected(Some(list.todos().try_get(0)?.to_ref())))?;
        let _watch = a.watch(|list| list.selected()?.get().map(|todo| todo.title()), seen.writer());
        b.edit(|list| list.todos().remove(0))?;
        assert_eq!(merged(&a, &b).selected, Some(Ref::new("x")));
        undo.undo()?;
        sync(&a, &b);
        assert_eq!(seen.take(), [Some("x".into()), None, Some("x".into())]);
    }

    fn updates_in_any_order(world) {
        let author = world.peer::<TodoList>(0);
        let (updates, _listener) = log_updates(&author);
        for title in ["x", "y", "z"] {
            author.edit(|list| list.todos().insert(0, todo(title)))?;
            author.edit(|list| list.todos().try_get(0)?.notes().push_str(title))?;
            author.edit(|list| list.notes().push_str(title).and_then(|()| list.votes().add(2)))?;
        }
        author.edit(|list| list.todos().move_item(0, 2))?;
        author.edit(|list| list.archive().push(list.todos().take(0)?))?;

        let mut updates = updates.take();
        updates.reverse();
        let mut random = fastrand::Rng::with_seed(0);
        for round in 1..12 {
            let reader = world.peer::<TodoList>(round);
            for update in updates.iter().flat_map(|update| [update, update]) {
                reader.replica().import(update.bytes())?;
                reader.check();
            }
            assert_eq!((reader.get(), reader.replica().is_missing_updates()?), (author.get(), false));
            random.shuffle(&mut updates);
        }
    }
}
