use std::collections::BTreeMap;

use pleach::prelude::*;

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Default)]
struct OldTask {
    #[model(id)]
    id: Id,
    name: String,
    notes: String,
    votes: u32,
}

#[derive(Model, Default, Debug, PartialEq)]
struct Task {
    #[model(id)]
    id: Id,
    #[model(alias = "name")]
    title: String,
    notes: Text,
    votes: Counter,
    tags: Vec<String>,
}

#[derive(Model, Default)]
struct Tasks<T> {
    tasks: Vec<T>,
}

type TaskPeer = Peer<Tasks<Task>>;

fn two_peers_on_an_old_task(world: World) -> pleach::Result<(TaskPeer, TaskPeer)> {
    let old = world.peer::<Tasks<OldTask>>(2);
    old.edit(|root| {
        root.tasks().push(OldTask {
            id: "t".into(),
            name: "old".into(),
            notes: "note".into(),
            votes: 5,
        })
    })?;
    let (a, b) = world.pair::<Tasks<Task>>();
    sync(&a, &old);
    sync(&b, &old);
    Ok((a, b))
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort();
    items
}

#[derive(Model, Default)]
struct Page {
    #[model(default = "Untitled")]
    title: Text,
}

on_both_engines! {
    fn both_start_empty(world) {
        let (a, b) = world.pair::<TodoList>();
        for (peer, title) in [(&a, "a"), (&b, "b")] {
            peer.edit(|list| list.todos().push(todo(title)))?;
            peer.edit(|list| list.archive().push(todo(&title.to_uppercase())))?;
        }
        let list = merged(&a, &b);
        assert_eq!((sorted(titles(&list.todos)), sorted(titles(&list.archive))), (vec!["a", "b"], vec!["A", "B"]));
    }

    fn join_before_first_sync(world) {
        let (a, b) = world.pair::<TodoList>();
        a.apply(list_of(&["x", "y", "z"]))?;
        let written = a.doc.fingerprint();
        let (updates, _listener) = log_updates(&b);
        assert_eq!(b.get(), TodoList::default());
        assert_eq!(titles(&merged(&a, &b).todos), ["x", "y", "z"]);
        assert_eq!(a.doc.fingerprint(), written);
        assert_eq!(updates.take().iter().map(pleach::Update::origin).collect::<Vec<_>>(), [pleach::Origin::Remote]);
    }

    fn new_field_first_written_twice(world) {
        let (a, b) = two_peers_on_an_old_task(world)?;
        a.edit(|root| root.tasks().try_get(0)?.tags().push("a"))?;
        b.edit(|root| root.tasks().try_get(0)?.tags().push("b"))?;
        assert_eq!(sorted(&merged(&a, &b).tasks[0].tags), ["a", "b"]);
    }

    fn seed_twice(world) {
        let starter = || {
            let todo = |title: &str| Todo { title: title.into(), notes: "note".into(), ..Todo::default() };
            TodoList { todos: [todo("one"), todo("two")].into(), archive: vec![todo("old")], notes: "Hi".into(), ..TodoList::default() }
        };
        let (a, b) = world.pair::<TodoList>();
        let c = world.peer::<TodoList>(2);
        a.seed("start", starter)?;
        b.seed("start", starter)?;
        let list = merged(&a, &b);
        assert_eq!((titles(&list.todos), titles(&list.archive), list.notes.to_string()), (vec!["one", "two"], vec!["old"], "Hi".into()));

        a.edit(|list| list.todos().remove(0).and_then(|()| list.archive().clear()))?;
        c.seed("start", starter)?;
        sync(&a, &c);
        a.seed("start", starter)?;
        let list = merged(&a, &c);
        assert_eq!((titles(&list.todos), list.archive.len(), a.problems()), (vec!["two"], 0, vec![]));
    }

    fn default_text_edited_twice(world) {
        let (a, b) = world.pair::<Page>();
        a.edit(|page| page.title().push_str("A"))?;
        b.edit(|page| page.title().push_str("B"))?;
        let title = merged(&a, &b).title.to_string();
        assert!(["UntitledAB", "UntitledBA"].contains(&&*title), "{title}");
    }

    fn removed_then_recreated(world) {
        let (a, b) = world.pair::<BTreeMap<String, Vec<String>>>();
        a.edit(|lists| lists.get_or_create("k")?.push("x"))?;
        a.edit(|lists| lists.remove("k"))?;
        a.edit(|lists| lists.get_or_create("k")?.push("y"))?;
        assert_eq!(merged(&a, &b)["k"], ["y"]);

        // And a second life merges like the first.
        b.edit(|lists| lists.remove("k"))?;
        sync(&a, &b);
        a.edit(|lists| lists.get_or_create("k")?.push("a"))?;
        b.edit(|lists| lists.get_or_create("k")?.push("b"))?;
        assert_eq!(sorted(&merged(&a, &b)["k"]), ["a", "b"]);
    }

    fn counter_adds_up(world) {
        let (a, b) = world.pair::<TodoList>();
        a.edit(|list| list.votes().add(1))?;
        b.edit(|list| list.votes().add(1))?;
        assert_eq!(merged(&a, &b).votes, Counter(2));
    }

    fn migrate_on_two_peers(world) {
        let (a, b) = two_peers_on_an_old_task(world)?;
        a.edit(|root| {
            let task = root.tasks().try_get(0)?;
            task.set_title("new")?;
            task.notes().insert(Chars(0), "a ")?;
            task.votes().add(1)
        })?;
        b.edit(|root| {
            let task = root.tasks().try_get(0)?;
            task.notes().push_str(" b")?;
            task.votes().add(2)
        })?;
        let expected = Task { id: "t".into(), title: "new".into(), notes: "a note b".into(), votes: Counter(8), tags: vec![] };
        assert_eq!((merged(&a, &b).tasks, a.problems()), (vec![expected], vec![]));
    }
}
