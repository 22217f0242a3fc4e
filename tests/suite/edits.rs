//! Atomic edits, handles, lookups and snapshots.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pleach::prelude::*;
use pleach::{Error, ErrorKind, Result};

use crate::support::models::*;
use crate::support::*;

fn change_everything(list: TodoListEdit<'_>) -> Result<()> {
    list.set_number(9)?;
    list.notes().push_str("typed")?;
    list.votes().add(2)?;
    list.todos().move_item(0, 1)?;
    list.archive().push(list.todos().take(0)?)?;
    list.todos().push(todo("new"))
}

on_both_engines! {
    fn failed_edit_leaves_no_trace(world) {
        let (a, _) = world.pair_with(list_of(&["x", "y"]));
        let before = a.snapshot();
        let written = a.doc.fingerprint();
        let nodes = a.__verify();
        let (patches, _listener) = log_patches(&a);
        let runs = Log::new();
        let flag = a.signal(false);
        let run = runs.writer();
        let count = a.computed(|list| list.archive().len());
        let seen_flag = flag.clone();
        let inner = count.clone();
        let handle = a.find::<Todo>("y").unwrap();
        let _effect = a.autorun(move |list| run((list.to_json(), inner.get(), seen_flag.get())));
        runs.take();

        let half_done = |list: TodoListEdit<'_>| {
            flag.set(true);
            change_everything(list).map(|()| assert_eq!(count.get(), 1))
        };
        assert!(a.edit(|list| half_done(list).and_then(|()| list.todos().remove(9))).is_err());
        assert!(catch_unwind(AssertUnwindSafe(|| a.edit(|list| half_done(list).map(|()| panic!("oops"))))).is_err());
        a.run_jobs();

        assert_eq!((a.snapshot(), a.doc.fingerprint(), a.__verify()), (before, written, nodes));
        assert_eq!((patches.take(), runs.take(), flag.get(), count.get()), (vec![], vec![], false, 0));
        assert_eq!(handle.path()?, "/todos/1");
    }

    fn nested_edits_are_one_transaction_but_fail_alone(world) {
        let (a, b) = world.pair_with(list_of(&["x"]));
        let (updates, _on_update) = log_updates(&a);
        let (patches, _on_patches) = log_patches(&a);
        let x = a.find::<Todo>("x").unwrap();
        a.edit(|list| {
            x.edit(|todo| todo.set_done(true))?;
            assert!(a.edit(|list| list.set_number(1).and(Err::<(), _>(Error::custom("no")))).is_err());
            assert!(list.todos().extend([todo("y"), todo("x")]).is_err());
            list.resolve(&x)?.set_title("renamed")
        })?;
        assert_eq!((updates.take().len(), patches.take().len()), (1, 1));
        let expected = Todo { done: true, title: "renamed".into(), ..todo("x") };
        assert_eq!(merged(&a, &b), TodoList { todos: [expected].into(), ..TodoList::default() });
    }

    fn applying_a_value_keeps_nodes_and_peers_edits(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y", "z"]));
        let y = a.at::<Text>("/todos/1/notes").unwrap();
        let (patches, _listener) = log_patches(&a);
        let mut wanted = list_of(&["z", "new", "y"]);
        wanted.todos[2].done = true;
        a.apply(wanted)?;
        let operations: Vec<_> = patches.take()[0].as_array().unwrap().iter().map(|patch| patch["op"].clone()).collect();
        assert_eq!(operations.len(), 4, "{operations:?}");

        b.edit(|list| list.todos().try_get(1)?.notes().push_str("kept"))?;
        assert_eq!(titles(&merged(&a, &b).todos), ["z", "new", "y"]);
        assert_eq!((y.get()?, y.path()?), ("kept".into(), "/todos/2/notes".parse()?));
    }
}

#[test]
fn own_error_types_pass_through() -> Result<()> {
    #[derive(Debug, PartialEq)]
    enum Refusal {
        Full,
        Store(ErrorKind),
    }
    impl From<Error> for Refusal {
        fn from(error: Error) -> Self {
            Self::Store(error.kind())
        }
    }
    let store = Store::new(vec![1])?;
    assert_eq!(
        store.try_edit(|numbers| numbers
            .push(2)
            .map_err(Refusal::from)
            .and(Err::<(), _>(Refusal::Full))),
        Err(Refusal::Full)
    );
    assert_eq!(
        store.try_edit(|numbers| Ok::<_, Refusal>(numbers.remove(1)?)),
        Err(Refusal::Store(ErrorKind::OutOfRange))
    );
    Ok(())
}

#[derive(Model, Debug)]
#[model(check = in_order)]
struct Span {
    #[model(check = not_negative)]
    start: i32,
    end: i32,
}

fn in_order(span: &SpanView<'_>) -> Result<(), String> {
    if span.start() <= span.end() {
        Ok(())
    } else {
        Err(format!("{} is after {}", span.start(), span.end()))
    }
}

fn not_negative(number: &i32) -> bool {
    *number >= 0
}

#[test]
fn checks_see_the_end_of_the_edit() -> Result<()> {
    let store = Store::new(vec![Span { start: 0, end: 1 }])?;
    let refusal = |edit: fn(SpanEdit<'_>) -> Result<()>| {
        store.edit(|spans| edit(spans.try_get(0)?)).unwrap_err().to_string()
    };
    assert_eq!(refusal(|span| span.set_start(2)), "at /0: 2 is after 1");
    assert_eq!(refusal(|span| span.set_start(-1)), "at /0/start: the check `not_negative` failed");
    store
        .edit(|spans| spans.try_get(0)?.set_start(5).and_then(|()| spans.try_get(0)?.set_end(6)))?;
    assert_eq!(
        store.edit(|spans| spans.push(Span { start: 1, end: 0 })).unwrap_err().to_string(),
        "at /1: 1 is after 0"
    );
    assert_eq!(
        Store::new(Span { start: 1, end: 0 }).unwrap_err().to_string(),
        "at the root: 1 is after 0"
    );
    Ok(())
}

#[test]
fn ids_are_unique_and_never_change() -> Result<()> {
    let store = Store::new(list_of(&["x"]))?;
    assert_eq!(
        store.edit(|list| list.todos().push(todo("x"))).unwrap_err().to_string(),
        r#"at /todos: the id "x" is already in use"#
    );
    assert_eq!(
        store.edit(|list| list.archive().push(todo("x"))).unwrap_err().to_string(),
        r#"at /archive/0: the id "x" is already in use"#
    );
    assert_eq!(
        Store::new(list_of(&["x", "x"])).unwrap_err().to_string(),
        r#"at /todos/1: the id "x" is already in use"#
    );

    let x = store.find::<Todo>("x").unwrap();
    assert_eq!(x.edit(|x| x.apply(todo("y"))).unwrap_err().kind(), ErrorKind::ImmutableId);
    assert_eq!(Store::new(todo("x"))?.apply(todo("y")).unwrap_err().kind(), ErrorKind::ImmutableId);
    x.edit(|x| x.apply_json(&json!({ "title": "no id needed" })))?;
    assert_eq!(x.get()?, Todo { title: "no id needed".into(), ..todo("x") });
    Ok(())
}

#[test]
fn handles_say_when_their_node_is_gone_and_back() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let y = store.find::<Todo>("y").unwrap();
    let seen = Log::new();
    let _watch = y.computed(|todo| todo.path().to_string()).watch(seen.writer());
    store.edit(|list| list.todos().remove(0))?;
    store.edit(|list| list.todos().remove(0))?;
    assert_eq!(
        (y.is_alive(), y.edit(|todo| todo.set_done(true)).unwrap_err().kind()),
        (false, ErrorKind::Gone)
    );
    store.edit(|list| list.archive().push(todo("y")))?;
    assert_eq!(
        seen.take(),
        [Some("/todos/1".into()), Some("/todos/0".into()), None, Some("/archive/0".into())]
    );
    assert_eq!(store.at::<Todo>("/archive/0"), Some(y.clone()));
    assert_eq!(
        Store::new(list_of(&["y"]))?.read(|list| list.resolve(&y).unwrap_err().kind()),
        ErrorKind::Misuse
    );
    Ok(())
}

#[test]
fn a_removed_view_still_reads_but_cannot_write() -> Result<()> {
    let store = Store::new(list_of(&["x"]))?;
    store.edit(|list| {
        let x = list.todos().try_get(0)?;
        x.detach()?;
        assert_eq!(
            (x.is_alive(), &*x.title(), x.set_done(true).unwrap_err().kind()),
            (false, "x", ErrorKind::Gone)
        );
        assert_eq!(list.notes().detach().unwrap_err().kind(), ErrorKind::WrongType);
        Ok(())
    })
}

#[test]
fn lookups_go_up_and_down() -> Result<()> {
    let store = Store::new(TodoList { selected: Some(Ref::new("x")), ..list_of(&["x"]) })?;
    store.read(|list| {
        let notes = list.at::<Text>("/todos/0/notes").unwrap();
        assert_eq!(notes.parent().unwrap().cast::<Todo>().unwrap().id(), "x");
        assert_eq!(
            (notes.root().path(), notes.ancestor::<TodoList>().is_some(), list.parent().is_none()),
            (pleach::Path::root(), true, true)
        );
        assert_eq!(list.at::<Ref<Todo>>("/selected").unwrap().id(), "x");
        for wrong in ["/todos/1", "/todos/00", "/todos/-", "/todos/0/title", "/number/0", "todos"] {
            assert!(list.at::<Todo>(wrong).is_none(), "{wrong}");
        }
    });
    Ok(())
}

#[test]
fn lists_can_be_edited_while_they_are_walked() -> Result<()> {
    let store = Store::new(vec![1, 2, 3])?;
    store.edit(|numbers| {
        for n in numbers.iter() {
            numbers.push(n * 10)?;
        }
        Ok(())
    })?;
    assert_eq!(
        store.read(|numbers| numbers.iter().rev().collect::<Vec<_>>()),
        [30, 20, 10, 3, 2, 1]
    );
    Ok(())
}

#[test]
fn snapshots_of_large_collections_share_all_but_the_edited_path() -> Result<()> {
    let titles: Vec<_> = (0..20_000).map(|n| n.to_string()).collect();
    let store = Store::new(TodoList {
        todos: titles.iter().map(|title| todo(title)).collect(),
        ..TodoList::default()
    })?;
    let mut expected = store.get();
    let mut random = fastrand::Rng::with_seed(0);
    store.edit(|list| list.todos().move_item(0, 1).and_then(|()| list.todos().move_item(0, 1)))?;
    let first = store.snapshot();
    for round in 0..60 {
        let from = random.usize(1..19_000);
        let to = random.usize(1..19_000);
        let cost = allocation_counter::measure(|| {
            let edit = |list: TodoListEdit<'_>| match round % 3 {
                0 => list.todos().try_get(from)?.set_done(true),
                1 => list.todos().move_item(from, to),
                _ => list.todos().remove(from),
            };
            store.edit(edit).unwrap();
            store.snapshot();
        });
        assert!(cost.count_total < 500, "{} allocations in round {round}", cost.count_total);
        match round % 3 {
            0 => expected.todos[from].done = true,
            1 => {
                let moved = expected.todos.remove(from);
                expected.todos.insert(to, moved);
            }
            _ => drop(expected.todos.remove(from)),
        }
    }
    assert!(store.get() == expected && first.to_value().todos.len() == 20_000);
    assert!(
        first.at("/todos/0").unwrap().is_shared_with(&store.snapshot().at("/todos/0").unwrap())
    );
    Ok(())
}

#[test]
fn snapshot_listeners_hear_only_of_their_subtree() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let whole = Log::new();
    let part = Log::new();
    let _listeners = (
        store.on_snapshot(whole.writer()),
        store.find::<Todo>("y").unwrap().on_snapshot(part.writer())?,
    );
    store.edit(|list| {
        for todo in list.todos().iter() {
            todo.set_done(true)?;
        }
        Ok(())
    })?;
    store.edit(|list| list.todos().remove(0))?;
    assert_eq!(
        whole.take().iter().map(|snapshot| snapshot.to_value().todos.len()).collect::<Vec<_>>(),
        [2, 1]
    );
    let part = part.take();
    assert_eq!(
        (part.len(), Store::from_snapshot(&part[0])?.get()),
        (1, Todo { done: true, ..todo("y") })
    );
    Ok(())
}
