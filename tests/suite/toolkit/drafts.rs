//! Drafts.

use pleach::prelude::*;
use pleach::{ErrorKind, Result};

use crate::support::models::*;
use crate::support::*;

on_both_engines! {
    fn a_commit_is_one_edit_and_keeps_what_others_did(world) {
        let (a, b) = world.pair_with(TodoList { notes: "one two three".into(), votes: Counter(1), ..list_of(&["w", "x", "y", "z"]) });
        let draft = a.draft()?;
        draft.edit(|list| {
            list.todos().try_get(1)?.set_done(true)?;
            list.todos().move_item(3, 0)?;
            list.todos().remove(1)?;
            list.todos().insert(2, todo("ours"))?;
            list.notes().splice(Chars(4)..Chars(7), "2")?;
            list.notes().mark(Chars(6)..Chars(11), "bold", true)?;
            list.votes().add(2)
        })?;
        b.edit(|list| {
            list.todos().try_get(1)?.set_title("theirs")?;
            list.todos().push(todo("last"))?;
            list.notes().insert(Chars(0), "0, ")?;
            list.votes().add(10)?;
            list.set_number(5)
        })?;
        sync(&a, &b);
        assert_eq!((draft.get().number, a.get().votes), (0, Counter(11)));

        // And one that has not arrived when it commits.
        b.edit(|list| list.todos().try_get(3)?.notes().push_str("late"))?;
        let recorder = a.record_patches();
        draft.commit()?;
        assert_eq!((recorder.take().len(), draft.is_dirty(), draft.get()), (1, false, a.get()));
        let list = merged(&a, &b);
        assert_eq!((titles(&list.todos), list.todos[1].done, list.todos[0].notes.to_string()), (vec!["z", "theirs", "ours", "y", "last"], true, "late".into()));
        assert_eq!((list.votes, list.number), (Counter(13), 5));
        assert_eq!(json!(list.notes.to_delta()), json!([{ "insert": "0, one 2 " }, { "insert": "three", "attributes": { "bold": true } }]));
    }

    fn a_change_to_what_has_been_removed_is_not_dropped_in_silence(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let draft = a.draft()?;
        let of_x = a.find::<Todo>("x").unwrap().draft()?;
        draft.edit(|list| {
            for todo in list.todos().iter() {
                todo.set_done(true)?;
            }
            Ok(())
        })?;
        b.edit(|list| list.todos().remove(0))?;
        sync(&a, &b);

        let error = draft.commit().unwrap_err();
        assert_eq!((error.kind(), error.path().unwrap().as_str(), a.get()), (ErrorKind::Gone, "/todos/0", list_of(&["y"])));
        assert_eq!(of_x.commit().unwrap_err().kind(), ErrorKind::Gone);
        draft.reset_at("/todos/0")?;
        draft.commit()?;
        assert_eq!(merged(&a, &b).todos, [Todo { done: true, ..todo("y") }].into());
    }
}

#[test]
fn a_draft_is_dirty_committed_and_reset_by_path() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let seen = Log::new();
    let draft = store.draft()?;
    let watched = draft.clone();
    let undo = draft.undo_manager().start()?;
    let _watch =
        store.watch(move |_| [watched.is_dirty(), watched.is_dirty_at("/number")], seen.writer());
    draft.edit(|list| list.set_number(1))?;
    undo.undo()?;
    assert_eq!(seen.take(), [[false, false], [true, true], [false, false]]);

    draft.edit(|list| {
        list.todos().insert(0, todo("new"))?;
        for todo in list.todos().iter() {
            todo.set_done(true)?;
        }
        list.todos().try_get(2)?.set_title("why")
    })?;
    assert_eq!(
        ["/todos/1/title", "/todos/2/title", "/todos/0", "/todos/9", "/archive"]
            .map(|path| draft.is_dirty_at(path)),
        [false, true, true, false, false]
    );
    draft.commit_at("/todos/2/title")?;
    assert_eq!(store.get().todos, [todo("x"), Todo { title: "why".into(), ..todo("y") }].into());
    assert!(!draft.is_dirty_at("/todos/2/title") && draft.is_dirty_at("/todos/2"));
    draft.reset_at("/todos/0")?;
    assert_eq!(titles(&draft.get().todos), ["x", "why"]);

    store.edit(|list| list.set_number(7))?;
    draft.reset()?;
    assert_eq!((draft.get(), seen.take()), (store.get(), vec![[true, false], [false, false]]));
    Ok(())
}

#[test]
fn a_commit_that_breaks_a_check_leaves_both_as_they_were() -> Result<()> {
    #[derive(Model, Debug, PartialEq)]
    #[model(check = is_ordered)]
    struct Span {
        from: u8,
        to: u8,
    }
    fn is_ordered(span: &SpanView<'_>) -> bool {
        span.from() <= span.to()
    }

    let store = Store::new(vec![Span { from: 0, to: 9 }])?;
    let draft = store.at::<Span>("/0").unwrap().draft()?;
    draft.edit(|span| span.set_from(5))?;
    store.edit(|spans| spans.try_get(0)?.set_to(3))?;
    assert_eq!(draft.commit().unwrap_err().kind(), ErrorKind::CheckFailed);
    assert_eq!(
        (draft.is_dirty(), draft.get(), store.get()),
        (true, Span { from: 5, to: 9 }, vec![Span { from: 0, to: 3 }])
    );
    Ok(())
}

/// Each side inserts and removes its own, and moves any. None of either's may be lost or doubled.
#[test]
fn random_changes_to_a_list_and_a_text_on_both_sides_all_survive() -> Result<()> {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let store = Store::new(TodoList {
            notes: "abcdefgh".into(),
            ..list_of(&["a", "b", "c", "d", "e", "f", "g", "h"])
        })?;
        let draft = store.draft()?;
        let mut fresh = 'i'..='z';
        let (mut items, mut letters): (Vec<char>, Vec<char>) =
            (('a'..='h').collect(), ('a'..='h').collect());
        for _ in 0..8 {
            let side = if random.bool() { &*draft } else { &store };
            let letter = fresh.next().unwrap();
            side.edit(|list| {
                let len = list.todos().len();
                let text = list.notes().to_string();
                let index = random.usize(..len);
                let at = random.usize(..text.len());
                match random.u8(..3) {
                    0 => list.todos().move_item(index, random.usize(..len)),
                    1 if len > 1 && text.len() > 1 => {
                        items.retain(|item| {
                            list.todos().get(index).unwrap().title() != item.to_string()
                        });
                        letters.retain(|letter| !text[at..].starts_with(*letter));
                        list.todos()
                            .remove(index)
                            .and_then(|()| list.notes().remove(Chars(at)..Chars(at + 1)))
                    }
                    _ => {
                        for all in [&mut items, &mut letters] {
                            all.push(letter);
                        }
                        list.todos()
                            .insert(index, todo(&letter.to_string()))
                            .and_then(|()| list.notes().insert(Chars(at), &letter.to_string()))
                    }
                }
            })?;
        }
        draft.commit()?;
        let sorted =
            |text: String| std::collections::BinaryHeap::from_iter(text.chars()).into_sorted_vec();
        assert_eq!(
            (sorted(titles(&store.get().todos).concat()), sorted(store.get().notes.to_string())),
            (items, letters),
            "seed {seed}"
        );
    }
    Ok(())
}

#[test]
fn a_commit_inside_an_edit_that_fails_can_be_made_again() -> Result<()> {
    let store = Store::new(TodoList::default())?;
    let draft = store.draft()?;
    draft.edit(|list| list.votes().add(1))?;
    store.edit(|list| list.votes().add(10))?;
    let failed = store.edit(|_| draft.commit().and_then(|()| draft.reset()));
    assert_eq!((failed.unwrap_err().kind(), draft.is_dirty()), (ErrorKind::Misuse, true));
    store.edit(|_| draft.commit())?;
    assert_eq!((store.get().votes, draft.is_dirty()), (Counter(11), false));
    Ok(())
}
