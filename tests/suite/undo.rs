//! The undo manager's options, and what it leaves alone.

use std::collections::BTreeMap;
use std::time::Duration;

use pleach::prelude::*;
use pleach::{Result, UndoManager};

use crate::support::models::*;
use crate::support::*;

/// The state after each undo, until there is none left.
fn undo_all<T: Model, R>(store: &Store<T>, undo: &UndoManager, show: impl Fn(T) -> R) -> Vec<R> {
    (0..100)
        .take_while(|_| undo.can_undo())
        .map(|_| undo.undo().map(|_| show(store.get())).unwrap())
        .collect()
}

#[test]
fn typing_merges_only_in_one_place() -> Result<()> {
    let store = Store::new(Text::new())?;
    let undo = store.undo_manager().merge_typing(Duration::MAX).start()?;
    let type_at = |at: usize, keys: &str| -> pleach::Result<()> {
        for (at, key) in (at..).zip(keys.chars()) {
            store.edit(|text| text.insert(Chars(at), &key.to_string()))?;
        }
        Ok(())
    };
    type_at(0, "worldd")?;
    store.edit(|text| text.remove(Chars(5)..Chars(6)))?;
    type_at(0, "hi ")?;
    drop(undo.group());
    type_at(3, "you ")?;
    assert_eq!(undo_all(&store, &undo, |text| text.to_string()), ["hi world", "world", ""]);

    let each = store.undo_manager().merge_typing(Duration::ZERO).start()?;
    type_at(0, "ab")?;
    assert_eq!(undo_all(&store, &each, |text| text.to_string()), ["a", ""]);
    Ok(())
}

#[test]
fn groups_limits_and_unrecorded_edits() -> Result<()> {
    let store = Store::new(Vec::new())?;
    let undo = store.undo_manager().limit(3).start()?;
    let push = |n: u8| store.edit(|numbers| numbers.push(n));
    push(1)?;
    push(2)?;
    let group = undo.group();
    push(3)?;
    drop(undo.group());
    push(4)?;
    drop(group);
    store.without_undo(|| push(5))?;
    store.edit(|numbers| numbers.push(6).and_then(|()| store.without_undo(|| numbers.push(7))))?;
    assert_eq!(
        undo_all(&store, &undo, |numbers| numbers),
        [vec![1, 2, 3, 4, 5, 7], vec![1, 2, 5, 7], vec![1, 5, 7]]
    );
    Ok(())
}

#[test]
fn availability_is_observable() -> Result<()> {
    let store = Store::new(0)?;
    let seen = Log::new();
    let undo = store.undo_manager().start()?;
    let see = seen.writer();
    let watched = undo.clone();
    let _effect = store.autorun(move |_| see((watched.can_undo(), watched.can_redo())));
    let mut steps = Vec::new();
    let mut note = || steps.push(seen.take().pop());
    store.apply(1).map(|()| note())?;
    undo.undo().map(|_| note())?;
    assert!(!undo.undo()?.changed());
    note();
    store.apply(2).map(|()| note())?;
    undo.clear().map(|()| note())?;
    assert_eq!(
        steps,
        [Some((true, false)), Some((false, true)), None, Some((true, false)), Some((false, false))]
    );
    Ok(())
}

#[test]
fn attached_state_comes_back_before_the_effects() -> Result<()> {
    let store = Store::new(Text::from("ab"))?;
    let seen = Log::new();
    let caret = store.signal(2);
    let [save, restore, read] = [(); 3].map(|()| caret.clone());
    let undo =
        store.undo_manager().attach(move || save.get(), move |at| restore.set(at)).start()?;
    let _watch = store.watch(move |text| (text.to_string(), read.get()), seen.writer());
    store.edit(|text| text.push_str("c").map(|()| caret.set(3)))?;
    undo.undo()?;
    undo.redo()?;
    assert_eq!(
        seen.take(),
        [("ab", 2), ("abc", 3), ("ab", 2), ("abc", 3)].map(|(text, at)| (text.to_owned(), at))
    );
    Ok(())
}

#[test]
fn a_scope_covers_its_subtree_and_whole_moves() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let undo = store.at::<Vec<Todo>>("/archive").unwrap().undo_manager().start()?;
    store.edit(|list| list.set_number(1))?;
    assert!(!undo.can_undo());
    store.edit(|list| {
        list.archive().push(list.todos().take(0)?).and_then(|()| list.set_number(2))
    })?;
    undo.undo()?;
    assert_eq!(store.get(), TodoList { number: 2, ..list_of(&["x", "y"]) });
    Ok(())
}

#[test]
fn dropping_the_manager_frees_what_it_kept() -> Result<()> {
    let store = Store::new(list_of(&["x", "y"]))?;
    let undo = store.undo_manager().start()?;
    store.edit(|list| list.todos().clear())?;
    let empty = Store::new(TodoList::default())?.__verify().unwrap();
    assert_eq!(store.__verify(), Ok(empty + 4));
    drop(undo);
    assert_eq!(store.__verify(), Ok(empty));
    Ok(())
}

on_both_engines! {
    fn an_entry_made_over_a_hidden_value_is_undone_to_that_value(world) {
        let peer = world.peer::<BTreeMap<String, Vec<u8>>>(0);
        peer.doc.write(&[("/a", Raw::Plain(json!(true)))]);
        let undo = peer.undo_manager().start()?;
        peer.edit(|lists| lists.get_or_create("a")?.push(1))?;
        undo.undo()?;
        assert_eq!((peer.to_json(), peer.doc.json()), (json!({}), json!({ "a": true })));
    }

    fn what_was_removed_before_attaching_comes_back_in_the_documents_layout(world) {
        let inner = TodoList { votes: Counter(3), archive: vec![todo("z")], ..list_of(&["x", "y"]) };
        let store = Store::new(vec![inner.clone()])?;
        let undo = store.undo_manager().start()?;
        store.edit(|lists| lists.try_get(0)?.todos().move_item(0, 1))?;
        store.edit(|lists| lists.remove(0))?;
        let doc = world.doc(0);
        doc.attach(&store, ROOT)?;
        undo.undo()?;
        undo.undo()?;
        store.__verify().unwrap();
        assert_eq!(doc.bind::<Vec<TodoList>>(ROOT)?.get(), [inner]);
    }

    fn typing_and_cursors_outlast_a_peers_undone_removal(world) {
        let (a, b) = world.pair_with(list_of(&["x"]));
        let own = a.undo_manager().start()?;
        let peers = b.undo_manager().start()?;
        a.edit(|list| list.todos().try_get(0)?.notes().push_str("hello"))?;
        let cursor = a.read(|list| list.todos().try_get(0)?.notes().cursor(Chars(2)))?;
        sync(&a, &b);
        b.edit(|list| list.todos().remove(0))?;
        sync(&a, &b);
        assert_eq!(cursor.position::<Chars>(), None);
        peers.undo()?;
        sync(&a, &b);
        assert_eq!(cursor.position(), Some(Chars(2)));
        own.undo()?;
        assert_eq!(merged(&a, &b), list_of(&["x"]));
    }

    fn undo_follows_a_node_that_a_peer_moved(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let undo = a.undo_manager().start()?;
        a.edit(|list| list.todos().push(todo("z")))?;
        a.edit(|list| list.todos().try_get(0)?.notes().push_str("note").and_then(|()| list.todos().try_get(0)?.set_done(true)))?;
        sync(&a, &b);
        b.edit(|list| list.archive().extend([list.todos().take(2)?, list.todos().take(0)?]))?;
        sync(&a, &b);
        assert_eq!(undo_all(&a, &undo, |list| list.archive), [vec![todo("z"), todo("x")], vec![todo("x")]]);
        merged(&a, &b);
    }

    fn undo_neither_doubles_nor_revives(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let undo = a.undo_manager().start()?;
        a.edit(|list| list.todos().remove(0))?;
        a.edit(|list| list.archive().push(list.todos().take(0)?))?;
        b.edit(|list| list.archive().push(list.todos().take(0)?))?;
        sync(&a, &b);
        b.edit(|list| list.find::<Todo>("y").unwrap().detach())?;
        let before = merged(&a, &b);
        assert_eq!([undo.undo()?, undo.undo()?].map(|outcome| (outcome.changed(), outcome.skipped().is_empty())), [(false, false); 2]);
        assert_eq!((titles(&before.archive), merged(&a, &b)), (vec!["x"], before.clone()));
    }

    fn undoing_a_get_or_create_keeps_what_a_peer_put_there(world) {
        let (a, b) = world.pair::<BTreeMap<String, Vec<u8>>>();
        let undo = a.undo_manager().start()?;
        a.edit(|lists| lists.get_or_create("shared")?.push(1).and_then(|()| lists.get_or_create("own")?.push(1)))?;
        b.edit(|lists| lists.get_or_create("shared")?.push(2))?;
        sync(&a, &b);
        undo.undo()?;
        assert_eq!(merged(&a, &b), [("shared".into(), vec![2])].into());
    }

    fn undo_of_counts_and_marks_takes_back_only_its_own(world) {
        let (a, b) = world.pair_with(TodoList { notes: "abc".into(), ..TodoList::default() });
        let undo = a.undo_manager().start()?;
        a.edit(|list| list.votes().set(5).and_then(|()| list.notes().mark(Chars(0)..Chars(3), "size", 1)))?;
        sync(&a, &b);
        b.edit(|list| list.votes().add(2).and_then(|()| list.notes().mark(Chars(1)..Chars(2), "size", 2)))?;
        sync(&a, &b);
        assert_eq!(undo.undo()?.skipped(), ["/notes"]);
        let list = merged(&a, &b);
        assert_eq!(list.votes, Counter(2));
        assert_eq!(json!(list.notes.to_delta()), json!([{ "insert": "a" }, { "insert": "b", "attributes": { "size": 2 } }, { "insert": "c" }]));
    }
}

#[test]
fn an_effects_edit_joins_the_step_that_woke_it() -> Result<()> {
    let store = Store::new(list_of(&[]))?;
    let writer = store.clone();
    let _count = store.reaction(
        |list| list.todos().len(),
        move |len, _| writer.edit(|list| list.set_number(len as i64)),
    );
    let undo = store.undo_manager().start()?;
    for id in ["x", "y"] {
        store.edit(|list| list.todos().push(todo(id)))?;
    }
    assert_eq!(undo_all(&store, &undo, |list| (list.todos.len(), list.number)), [(1, 1), (0, 0)]);
    undo.redo()?;
    assert_eq!((store.get().number, undo.can_redo()), (1, true));
    Ok(())
}

#[test]
fn a_group_that_removes_an_item_and_adds_it_again_is_undone_whole() -> Result<()> {
    let elsewhere = TodoList { archive: vec![todo("x")], ..list_of(&["y"]) };
    for end in [list_of(&["y", "x"]), elsewhere] {
        let store = Store::new(list_of(&["x", "y"]))?;
        let undo = store.undo_manager().start()?;
        let group = undo.group();
        store.apply(list_of(&["y"]))?;
        store.apply(end)?;
        drop(group);
        assert!(undo.undo()?.skipped().is_empty());
        assert_eq!(store.get(), list_of(&["x", "y"]));
    }
    Ok(())
}

#[test]
fn can_undo_stays_true_to_the_stacks_when_an_edit_around_it_fails() -> Result<()> {
    let store = Store::new(vec![1])?;
    let undo = store.undo_manager().start()?;
    store.edit(|numbers| numbers.push(2))?;
    let reader = undo.clone();
    let can_undo = store.runtime().computed(move || reader.can_undo());
    assert!(can_undo.get());
    store.edit(|numbers| undo.clear().and_then(|()| numbers.remove(9))).unwrap_err();
    assert!(!can_undo.get());
    Ok(())
}
