//! Concurrent insertions at one spot of a `MovableList`.

use pleach::Result;

use crate::javascript::{ask, bytes};
use crate::support::models::*;
use crate::support::*;

const YJS: World = World { engine: Engine::Yjs, flipped: false };

fn order(list: &TodoList) -> String {
    titles(&list.todos).join(" ")
}

/// Inserts a run at `index`, one edit for each item, and returns its titles.
fn insert_run(peer: &Peer<TodoList>, name: &str, index: usize, len: usize) -> Result<String> {
    let run: Vec<_> = (1..=len).map(|number| format!("{name}{number}")).collect();
    for (offset, title) in run.iter().enumerate() {
        peer.edit(|list| list.todos().insert(index + offset, todo(title)))?;
    }
    Ok(run.join(" "))
}

#[track_caller]
fn assert_adjacent_and_whole(order: &str, first: &str, second: &str) {
    let either = [format!("{first} {second}"), format!("{second} {first}")];
    assert!(either.iter().any(|runs| order.contains(runs)), "{order}");
}

on_both_engines! {
    fn runs_stay_whole(world) {
        let (a, b) = world.pair::<TodoList>();
        let ours = insert_run(&a, "a", 0, 2)?;
        let theirs = insert_run(&b, "b", 0, 2)?;
        assert_adjacent_and_whole(&order(&merged(&a, &b)), &ours, &theirs);
    }

    fn runs_stay_whole_wherever_they_start(world) {
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..6 {
            let (a, b) = world.pair::<TodoList>();
            a.seed("start", || list_of(&["x", "y"]))?;
            for round in 0..6 {
                let len = merged(&a, &b).todos.len();
                let index = random.choice([0, len, random.clone().usize(..=len)]).unwrap();
                let ours = insert_run(&a, &format!("a{round}."), index, 4)?;
                let theirs = insert_run(&b, &format!("b{round}."), index, 3)?;
                assert_adjacent_and_whole(&order(&merged(&a, &b)), &ours, &theirs);
                a.edit(|list| list.todos().remove(random.usize(..len)))?;
            }
        }
    }

    fn runs_stay_whole_when_each_item_is_put_first(world) {
        let (a, b) = world.pair_with(list_of(&["x"]));
        for (peer, titles) in [(&a, ["a3", "a2", "a1"]), (&b, ["b3", "b2", "b1"])] {
            for title in titles {
                peer.edit(|list| list.todos().insert(0, todo(title)))?;
            }
        }
        assert_adjacent_and_whole(&order(&merged(&a, &b)), "a1 a2 a3", "b1 b2 b3");
    }
}

/// Has a new JavaScript peer, which has what `from` has, insert a run. `None` if there is no Node.
fn place_in_javascript(from: &Peer<TodoList>, index: usize, ids: &[&str]) -> Option<Vec<u8>> {
    let moves = (index..).zip(ids).map(|(to, id)| pleach::json!({ "id": id, "to": to }));
    let answer = ask(YJS, from, "placeItems", &moves.collect())?;
    Some(bytes(&answer["update"]))
}

#[test]
fn javascript_places_between_equals() -> Result<()> {
    let (a, _) = YJS.pair_with(list_of(&["x"]));
    let appended = ["p", "q"].map(|id| place_in_javascript(&a, 1, &[id]));
    for update in appended {
        let Some(update) = update else { return Ok(()) };
        a.replica().import(&update)?;
    }
    let Some(update) = place_in_javascript(&a, 2, &["between"]) else { return Ok(()) };
    a.replica().import(&update)?;
    let order = order(&a.check().get());
    assert!(["x p between q", "x q between p"].contains(&&*order), "{order}");
    Ok(())
}

#[test]
fn javascript_places_between_keys_that_leave_no_room() -> Result<()> {
    let keys = [
        [pleach::json!("m"), "m".into(), "m".into()],
        [pleach::Json::Null, pleach::Json::Null, "".into()],
        ["m".into(), "m ".into(), "m  ".into()],
        ["\u{D7FF}".into(), "😀".into(), "\u{E000}".into()],
    ];
    for [p, q, r] in keys {
        let a = YJS.peer::<TodoList>(0);
        let item = |id: &str, key| pleach::json!({ "id": id, "title": id, "$order": key });
        let items = pleach::json!({ "p": item("p", p), "q": item("q", q), "r": item("r", r) });
        a.doc.write(&[("/todos", Raw::Shared(items))]);
        for (index, id) in [(1, "one"), (3, "two"), (0, "zero")] {
            let Some(update) = place_in_javascript(&a, index, &[id]) else { return Ok(()) };
            a.replica().import(&update)?;
        }
        assert_eq!(order(&a.check().get()), "zero p one q two r");
    }
    Ok(())
}

#[test]
fn runs_from_javascript_stay_whole() -> Result<()> {
    let (a, _) = YJS.pair_with(list_of(&["x", "y"]));
    let runs = [["p1", "p2", "p3"], ["q1", "q2", "q3"]].map(|ids| place_in_javascript(&a, 1, &ids));
    let ours = insert_run(&a, "a", 1, 3)?;
    for update in runs {
        let Some(update) = update else { return Ok(()) };
        a.replica().import(&update)?;
    }
    let order = order(&a.check().get());
    assert!([&*ours, "p1 p2 p3", "q1 q2 q3"].iter().all(|run| order.contains(run)), "{order}");
    Ok(())
}
