//! Live views: what they hold, what they report, and what they do not run again.

use std::collections::BTreeMap;

use fastrand::Rng;
use pleach::LiveChange::{Insert, Move, Remove, Update};
use pleach::prelude::*;
use pleach::{Error, ErrorKind, Result};

use crate::support::models::*;
use crate::support::{Log, sync};

fn numbered(count: usize) -> TodoList {
    TodoList {
        todos: (0..count).map(|number| todo(&number.to_string())).collect(),
        ..TodoList::default()
    }
}

fn toggle(store: &Store<TodoList>, index: usize) -> Result<()> {
    store.edit(|list| list.todos().try_get(index).and_then(|todo| todo.set_done(!todo.done())))
}

on_both_engines! {
    fn only_the_changed_items_are_looked_at(world) {
        let (a, b) = world.pair_with(numbered(200));
        let calls = Log::new();
        let changes = Log::new();
        let called = calls.writer();
        let open = a.read(|list| list.todos().live()).filter(move |todo| {
            called(todo.title());
            !todo.done()
        });
        let _listener = open.map(|todo| todo.title()).on_changes(changes.writer());
        assert_eq!((open.len(), calls.take().len(), changes.take().concat().len()), (200, 200, 200));

        toggle(&a, 7)?;
        assert_eq!((calls.take(), changes.take()), (vec!["7".into()], vec![vec![Remove { index: 7 }]]));

        b.edit(|list| list.todos().move_item(0, 100))?;
        sync(&a, &b);
        assert_eq!((calls.take(), changes.take()), (vec![], vec![vec![Move { from: 0, to: 99 }]]));

        b.edit(|list| list.todos().insert(1, todo("new")))?;
        sync(&a, &b);
        assert_eq!((calls.take(), changes.take()), (vec!["new".into()], vec![vec![Insert { index: 1, item: "new".into() }]]));

        b.edit(|list| list.todos().try_get(0)?.set_title("one"))?;
        sync(&a, &b);
        assert_eq!(changes.take(), [[Update { index: 0, item: "one".into() }]]);
        calls.take();

        b.edit(|list| list.todos().try_get(5)?.notes().push_str("unread"))?;
        b.edit(|list| list.todos().remove(2))?;
        sync(&a, &b);
        assert_eq!((calls.take(), changes.take()), (vec![], vec![vec![Remove { index: 2 }]]));
    }

    fn an_update_applied_straight_to_the_document_shows_in_the_next_read(world) {
        let (a, b) = world.pair_with(numbered(3));
        let by_done = a.read(|list| list.todos().live()).group_by(|todo| todo.done());
        let done = by_done.get(&true).count();
        assert_eq!(done.get(), 0);
        toggle(&b, 1)?;
        a.doc.apply(&b.replica().export()?);
        assert_eq!(done.get(), 1);
    }

    fn peers_agree_on_a_float_sum_whatever_their_histories(world) {
        let (a, b) = world.pair_with(vec![0.1, 0.2]);
        let sum = |store: &Store<Vec<f64>>| store.read(|numbers| numbers.live()).sum(|number| number);
        let seasoned = sum(&a);
        for huge in [1e300, -1e17, f64::MAX] {
            a.edit(|numbers| numbers.extend([huge, huge]))?;
            seasoned.get();
            a.edit(|numbers| numbers.retain(|number| number != huge))?;
        }
        sync(&a, &b);
        assert_eq!((seasoned.get(), sum(&b).get()), (0.1 + 0.2, 0.1 + 0.2));
    }
}

#[test]
fn a_change_wakes_only_the_groups_that_it_leaves_and_joins() -> Result<()> {
    let store = Store::new((0..100).collect::<Vec<i32>>())?;
    let runs = Log::new();
    let groups = store.read(|numbers| numbers.live()).group_by(|number| number / 2);
    let watch = |key: i32| {
        let groups = groups.clone();
        let ran = runs.writer();
        store.autorun(move |_| ran((key, groups.get(&key).get())))
    };
    let _watchers: Vec<_> = (0..60).map(watch).collect();
    runs.take();
    store.edit(|numbers| numbers.set(4, 110))?;
    let mut woken = runs.take();
    woken.sort();
    assert_eq!(woken, [(2, vec![5]), (55, vec![110])]);
    Ok(())
}

#[test]
fn a_reader_of_the_length_sleeps_through_other_changes() -> Result<()> {
    let store = Store::new(numbered(3))?;
    let lengths = Log::new();
    let open = store.read(|list| list.todos().live()).filter(|todo| !todo.done());
    let seen = lengths.writer();
    let _effect = store.autorun(move |_| seen(open.len()));
    store.edit(|list| list.todos().move_item(0, 2))?;
    toggle(&store, 0)?;
    store
        .edit(|list| list.todos().try_get(1)?.set_done(true).and(list.todos().push(todo("new"))))?;
    assert_eq!(lengths.take(), [3, 2]);
    Ok(())
}

#[test]
fn a_failed_edit_sees_its_own_changes_and_reports_none() -> Result<()> {
    let store = Store::new(list_of(&["a", "b", "c"]))?;
    let changes = Log::new();
    let counts = Log::new();
    let done = store.read(|list| list.todos().live()).group_by(|todo| todo.done()).get(&false);
    let titles = done.map(|todo| todo.title());
    let _listeners = (titles.on_changes(changes.writer()), done.count().watch(counts.writer()));
    changes.take();
    let failed = store.edit(|list| {
        list.todos().remove(0)?;
        list.todos().try_get(0)?.set_done(true)?;
        assert_eq!((titles.get(), done.len()), (vec!["c".into()], 1));
        Err::<(), _>(Error::custom("no"))
    });
    assert!(failed.is_err());
    assert_eq!((changes.take(), counts.take()), (vec![], vec![3]));
    assert_eq!(titles.get(), ["a", "b", "c"]);
    Ok(())
}

#[test]
fn functions_follow_signals_and_other_nodes() -> Result<()> {
    let store = Store::new(list_of(&["ant", "bee", "asp"]))?;
    let prefix = store.signal("a");
    let todos = store.read(|list| list.todos().live());
    let wanted = prefix.clone();
    let found = todos.filter(move |todo| todo.title().starts_with(wanted.get()));
    let shown = found
        .map(|todo| format!("{}{}", todo.title(), todo.ancestor::<TodoList>().unwrap().number()));
    assert_eq!(shown.get(), ["ant0", "asp0"]);
    prefix.set("b");
    store.edit(|list| list.set_number(7))?;
    assert_eq!(shown.get(), ["bee7"]);
    Ok(())
}

#[test]
fn a_function_that_fails_for_one_item_fails_the_view_until_that_changes() -> Result<()> {
    let store = Store::new(vec![1, 2])?;
    let errors = Log::new();
    let changes = Log::new();
    store.on_error(errors.writer());
    let numbers = store.read(|numbers| numbers.live());
    let divide = |number: i32| 12 / std::hint::black_box(number);
    let shares = numbers.map(divide);
    let sixes = numbers.group_by(divide).get(&6);
    let _listener = shares.on_changes(changes.writer());
    assert_eq!((sixes.get(), changes.take().len()), (vec![2], 1));

    store.edit(|numbers| numbers.extend([0, 3]))?;
    assert_eq!(shares.try_get().unwrap_err().kind(), ErrorKind::Panicked);
    assert_eq!(sixes.try_get().unwrap_err().kind(), ErrorKind::Panicked);
    assert_eq!((errors.take().len(), changes.take()), (1, vec![]));

    store.edit(|numbers| numbers.remove(2))?;
    assert_eq!((shares.get(), sixes.get()), (vec![12, 6, 4], vec![2]));
    assert_eq!(changes.take(), [[Insert { index: 2, item: 4 }]]);
    Ok(())
}

#[test]
fn a_function_can_neither_write_nor_read_its_own_view() -> Result<()> {
    let store = Store::new(vec![1])?;
    let numbers = store.read(|numbers| numbers.live());
    let writer = store.clone();
    let writes =
        numbers.map(move |_| writer.edit(|numbers| numbers.push(2)).map_err(|error| error.kind()));
    assert_eq!(writes.get(), [Err(ErrorKind::Misuse)]);

    let own = store.signal(None::<pleach::Live<i32>>);
    let source = own.clone();
    let circular = numbers.filter(move |_| source.get().is_none_or(|view| view.is_empty()));
    own.set(Some(circular.clone()));
    assert_eq!(circular.try_get().unwrap_err().kind(), ErrorKind::Cycle);
    own.set(None);
    assert_eq!(circular.get(), [1]);
    Ok(())
}

#[test]
fn a_view_is_empty_while_its_collection_is_gone() -> Result<()> {
    #[derive(Model)]
    struct Folder {
        #[model(id)]
        name: String,
        sizes: Vec<u8>,
    }
    let folder = |sizes: &[u8]| Folder { name: "docs".into(), sizes: sizes.into() };
    let store = Store::new(vec![folder(&[200, 100])])?;
    let sizes = store.read(|folders| folders.first().unwrap().sizes().live());
    let total = sizes.sum(|size| size);
    assert_eq!(total.get(), u8::MAX);
    store.edit(|folders| folders.clear())?;
    assert_eq!((sizes.get(), total.get()), (vec![], 0));
    store.edit(|folders| folders.push(folder(&[4])))?;
    assert_eq!((sizes.get(), total.get()), (vec![4], 4));
    Ok(())
}

#[test]
fn sums_recover_from_terms_that_are_not_finite() -> Result<()> {
    let store = Store::new(vec![2.0_f32, 0.0])?;
    let sum = store.read(|numbers| numbers.live()).sum(|number| 1.0 / number);
    assert_eq!(sum.get(), f32::INFINITY);
    store.edit(|numbers| numbers.push(-0.0))?;
    assert!(sum.get().is_nan());
    store.edit(|numbers| numbers.retain(|number| number != 0.0))?;
    assert_eq!(sum.get(), 0.5);
    Ok(())
}

#[test]
fn views_leave_nothing_behind() -> Result<()> {
    let store = Store::new(numbered(50))?;
    let all = store.read(|list| list.todos().live());
    let groups = all.sort_by_key(|todo| todo.title()).group_by(|todo| todo.done());
    let listener =
        groups.aggregate(|group| group.sum(|todo| todo.title().len())).on_changes(|_| {});
    toggle(&store, 3)?;
    assert!(store.runtime().node_count() > 150);
    drop((all, groups, listener));
    assert_eq!(store.runtime().node_count(), 0);
    Ok(())
}

#[test]
fn memory_stays_bounded_while_items_and_keys_come_and_go() -> Result<()> {
    let store = Store::new(vec![0])?;
    let numbers = store.read(|numbers| numbers.live());
    let unread = numbers.map(|number| number + 1);
    let groups = numbers.group_by(|number| number);
    unread.get();
    let churn = |from: i32| {
        for number in from..from + 3000 {
            store.edit(|numbers| numbers.remove(0).and(numbers.push(number))).unwrap();
            assert_eq!(groups.get(&number).len(), 1);
        }
    };
    churn(0);
    let grown = allocation_counter::measure(|| churn(3000)).bytes_current;
    assert!(grown < 60_000, "{grown} bytes");
    assert_eq!(unread.get(), [6000]);
    Ok(())
}

#[test]
fn a_large_edit_is_reported_with_the_fewest_moves() -> Result<()> {
    let store = Store::new(numbered(20))?;
    let changes = Log::new();
    let _listener = store
        .read(|list| list.todos().live())
        .map(|todo| todo.title())
        .on_changes(changes.writer());
    changes.take();
    store.edit(|list| {
        for _ in 0..20 * 50 + 1 {
            list.todos().move_item(0, 19)?;
        }
        Ok(())
    })?;
    assert_eq!(changes.take(), [[Move { from: 0, to: 19 }]]);
    Ok(())
}

/// Plain items have no identity but their place, which the random boards have few of.
#[test]
fn plain_items_match_recomputing_from_scratch() -> Result<()> {
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let store = Store::new(vec![3_u8, 1, 2])?;
        let changes = Log::new();
        let numbers = store.read(|numbers| numbers.live());
        let modulus = store.signal(3);
        let source = modulus.clone();
        let sorted =
            numbers.filter(|number| number != 4).sort_by_key(move |number| number % source.get());
        let groups = sorted.group_by(|number| number / 5);
        let sizes = groups.aggregate(|group| group.count());
        let low = groups.get(&0);
        let _listener = low.on_changes(changes.writer());
        let mut copy = Vec::new();
        for _ in 0..150 {
            let _ = store.edit(|list| {
                for _ in 0..[1, 1, 3, 150][random.usize(..4)] {
                    let [at, other] = [(); 2].map(|()| random.usize(..list.len().max(1)));
                    let _ = match random.u8(..40) {
                        0..10 => list.insert(at, random.u8(..15)),
                        10..19 => list.remove(at),
                        19..28 => list.move_item(at, other),
                        28..37 => list.set(at, random.u8(..15)),
                        37 => {
                            modulus.set(random.u8(1..5));
                            Ok(())
                        }
                        _ => {
                            let _read = (sizes.get(), low.get());
                            Ok(())
                        }
                    };
                }
                if random.u8(..5) == 0 { Err(Error::custom("undone")) } else { Ok(()) }
            });
            let mut expected = store.get();
            expected.retain(|number| *number != 4);
            expected.sort_by_key(|number| number % modulus.get());
            let mut counts = BTreeMap::new();
            for number in expected.iter() {
                *counts.entry(number / 5).or_insert(0) += 1;
            }
            for change in changes.take().into_iter().flatten() {
                change.apply(&mut copy);
            }
            assert!(copy.iter().eq(expected.iter().filter(|number| **number < 5)), "seed {seed}");
            if random.u8(..4) == 0 {
                assert_eq!(
                    (sorted.get(), sizes.get()),
                    (expected, Vec::from_iter(counts)),
                    "seed {seed}"
                );
            }
        }
    }
    Ok(())
}
