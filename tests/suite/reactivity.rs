//! What a change wakes, and what it does not.

use std::cell::Cell;
use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ErrorKind, Result, Subscription, untracked};

use crate::support::models::*;
use crate::support::*;

type Reader = (&'static str, fn(TodoListView<'_>));

const READERS: &[Reader] = &[
    ("len", |list| _ = list.todos().len()),
    ("order", |list| _ = list.todos().iter().count()),
    ("x.title", |list| _ = list.find::<Todo>("x").map(|todo| todo.title())),
    ("x.done", |list| _ = list.find::<Todo>("x").map(|todo| todo.done())),
    ("X.title", |list| _ = list.find::<Todo>("X").map(|todo| todo.title())),
    ("notes", |list| _ = list.notes().is_empty()),
    ("votes", |list| _ = list.votes().get()),
    ("untracked", |list| _ = untracked(|| list.to_json())),
];

fn log_readers(store: &Store<TodoList>) -> (Log<&'static str>, Vec<Subscription>) {
    let log = Log::new();
    let start = |&(name, read): &Reader| {
        let write = log.writer();
        store.autorun(move |list| {
            read(list);
            write(name);
        })
    };
    let subscriptions = READERS.iter().map(start).collect();
    log.take();
    (log, subscriptions)
}

on_both_engines! {
    fn a_change_wakes_only_what_read_it(world) {
        let (a, b) = world.pair_with(TodoList { archive: vec![todo("X"), todo("Y")], ..list_of(&["x", "y"]) });
        let steps: [(Edit, &[&str]); 8] = [
            (|list| list.todos().try_get(0)?.set_done(true), &["x.done"]),
            (|list| list.todos().try_get(1)?.set_title("other"), &[]),
            (|list| list.todos().move_item(0, 1), &["order"]),
            (|list| list.archive().move_item(0, 1), &[]),
            (|list| list.todos().extend([todo("z"), todo("w")]), &["len", "order"]),
            (|list| list.notes().push_str("first write"), &["notes"]),
            (|list| list.votes().add(1), &["votes"]),
            (|list| list.todos().remove(1), &["len", "order", "x.done", "x.title"]),
        ];
        let logs = [log_readers(&a), log_readers(&b)];
        for (step, (edit, expected)) in steps.into_iter().enumerate() {
            a.edit(edit)?;
            sync(&a, &b);
            for (log, _) in &logs {
                let mut woken = log.take();
                woken.sort_unstable();
                assert_eq!(woken, expected, "step {step}");
            }
        }
    }
}

#[test]
fn a_map_is_tracked_by_key() -> Result<()> {
    let store = Store::new(BTreeMap::<u8, u8>::new())?;
    let seen = Log::new();
    let see = seen.writer();
    let _effect = store.autorun(move |map| see(map.get(1)));
    store.edit(|map| map.insert(2, 2))?;
    store.edit(|map| map.insert(1, 1))?;
    store.edit(|map| map.clear())?;
    assert_eq!(seen.take(), [None, Some(1), None]);
    Ok(())
}

#[derive(Model)]
struct Folder<T> {
    size: u64,
    label: T,
    folders: Vec<Folder<T>>,
}

thread_local! {
    static RUNS: Cell<u32> = const { Cell::new(0) };
}

impl<T: Model> FolderView<'_, T> {
    #[computed]
    fn total(self) -> u64 {
        RUNS.set(RUNS.get() + 1);
        self.size() + self.folders().iter().map(FolderView::total).sum::<u64>()
    }

    #[computed]
    fn fibonacci(&self, n: u8) -> u64 {
        RUNS.set(RUNS.get() + 1);
        if n < 2 { self.size() } else { self.fibonacci(n - 1) + self.fibonacci(n - 2) }
    }

    #[computed]
    fn looping(self, n: u8) -> u64 {
        if self.size() == 0 { 0 } else { self.looping((n + 1) % 3) }
    }
}

fn folders(depth: u8) -> Folder<bool> {
    Folder {
        size: 1,
        label: false,
        folders: (0..3).filter_map(|_| depth.checked_sub(1).map(folders)).collect(),
    }
}

#[test]
fn computed_methods_redo_only_the_changed_path_and_are_freed() -> Result<()> {
    let store = Store::new(folders(3))?;
    let seen = Log::new();
    let watch = store.watch(|root| root.total(), seen.writer());
    assert_eq!(RUNS.take(), 40);
    let leaf = store.at::<Folder<bool>>("/folders/0/folders/1/folders/2").unwrap();
    leaf.edit(|leaf| leaf.set_size(3))?;
    leaf.edit(|leaf| leaf.set_label(true))?;
    assert_eq!((store.edit(|root| Ok(root.total()))?, RUNS.take()), (42, 4));

    // One up and one down: the parent runs, finds the same sum, and the change stops there.
    leaf.edit(|leaf| {
        leaf.set_size(2).and_then(|()| leaf.ancestor::<Folder<bool>>().unwrap().set_size(2))
    })?;
    assert_eq!((seen.take(), RUNS.take()), (vec![40, 42], 2));

    store.edit(|root| root.folders().remove(0))?;
    assert_eq!((seen.take(), RUNS.take()), (vec![27], 1));
    drop(watch);
    assert_eq!(store.runtime().node_count(), 0);
    Ok(())
}

#[test]
fn parameters_key_the_cache_even_with_no_observer() -> Result<()> {
    let store = Store::new(folders(0))?;
    assert_eq!((store.read(|root| root.fibonacci(50)), RUNS.take()), (20_365_011_074, 51));
    assert_eq!(store.runtime().node_count(), 0);
    Ok(())
}

#[test]
fn a_cycle_of_methods_is_an_error_and_is_freed() -> Result<()> {
    let store = Store::new(folders(0))?;
    let errors = Log::new();
    let seen = Log::new();
    let report = errors.writer();
    store.on_error(move |error| report(error.kind()));
    assert_eq!(store.edit(|root| Ok(root.looping(0))).unwrap_err().kind(), ErrorKind::Cycle);
    let watch = store.watch(|root| root.looping(0), seen.writer());
    store.edit(|root| root.set_size(0))?;
    store.edit(|root| root.set_size(1))?;
    assert_eq!((seen.take(), errors.take()), (vec![0], vec![ErrorKind::Cycle; 2]));
    drop(watch);
    assert_eq!(store.runtime().node_count(), 0);
    Ok(())
}

#[test]
fn effects_run_once_per_edit_and_their_errors_keep_their_kind() -> Result<()> {
    let store = Store::new(vec![0])?;
    let log = Log::new();
    let errors = Log::new();
    store.on_error(errors.writer());
    let [change, once] = [log.writer(), log.writer()];
    let inner = store.clone();
    let _effects = (
        store.reaction(
            |numbers| numbers.len(),
            move |_, _| inner.edit(|numbers| numbers.remove(99)),
        ),
        store.reaction(|numbers| numbers.len(), move |new, old| change(format!("{old} to {new}"))),
        store.when(|numbers| numbers.len() > 3, move || once("long".into())),
    );
    for _ in 0..3 {
        store.edit(|numbers| numbers.extend([1, 2]))?;
    }
    assert_eq!(log.take(), ["1 to 3", "3 to 5", "long", "5 to 7"]);
    assert_eq!(
        errors.take().iter().map(pleach::Error::kind).collect::<Vec<_>>(),
        [ErrorKind::OutOfRange; 3]
    );
    Ok(())
}

#[test]
fn a_listener_that_keeps_editing_is_a_runaway() -> Result<()> {
    let store = Store::new(vec![])?;
    let errors = Log::new();
    store.on_error(errors.writer());
    let inner = store.clone();
    let _listener = store.on_patches(move |_| inner.edit(|numbers| numbers.push(0)));
    store.edit(|numbers| numbers.push(0))?;
    assert_eq!((store.get().len(), errors.take()[0].kind()), (101, ErrorKind::Runaway));
    Ok(())
}

#[test]
fn a_computed_value_cannot_edit() -> Result<()> {
    let store = Store::new(vec![0])?;
    let inner = store.clone();
    let refusal = store
        .computed(move |_| inner.edit(|numbers| numbers.clear()).map_err(|error| error.kind()));
    assert_eq!((refusal.get(), store.get()), (Err(ErrorKind::Misuse), vec![0]));
    Ok(())
}

#[test]
fn stores_on_one_runtime_can_be_read_together() -> Result<()> {
    let left = Store::new(1)?;
    let apart = Store::new(100)?;
    let right = Store::new_in(left.runtime(), 10)?;
    let plus = |other: Store<i32>| left.computed(move |left| left + other.get());
    let sum = plus(right.clone());
    assert_eq!(sum.get(), 11);

    // The inner edit is a transaction of its own, which the outer one's failure does not undo.
    assert!(
        left.edit(|_| left
            .apply(2)
            .and(right.apply(20))
            .and(Err::<(), _>(pleach::Error::custom("no"))))
            .is_err()
    );
    assert_eq!(sum.get(), 21);
    assert_eq!(pleach::Error::from(plus(apart).try_get().unwrap_err()).kind(), ErrorKind::Misuse);
    Ok(())
}
