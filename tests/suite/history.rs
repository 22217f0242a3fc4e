//! Named versions.

use pleach::prelude::*;
use pleach::{Checkpoint, ErrorKind, Patch};

use crate::support::models::*;
use crate::support::*;

on_both_engines! {
    fn versions_are_named_read_compared_and_restored_on_any_peer(world) {
        let [a, b] = [0, 1].map(|peer| Peer::<TodoList>::on(world.doc_with(peer, true)));
        let empty = a.history().checkpoint()?;
        let first = TodoList { notes: "draft".into(), votes: Counter(1), ..list_of(&["x", "y", "z"]) };
        a.apply(first.clone())?;
        let saved = a.history().save("first")?;
        assert_eq!(b.history().read(&Checkpoint::from_bytes(saved.as_bytes())).unwrap_err().kind(), ErrorKind::NotFound);

        sync(&a, &b);
        b.edit(|list| {
            list.todos().remove(0)?;
            list.todos().try_get(0)?.set_done(true)?;
            list.notes().push_str(" two")?;
            list.votes().add(1)
        })?;
        let history = b.history();
        let second = history.save("second")?;
        let latest = merged(&a, &b);
        assert_eq!(a.history().names()?, ["first", "second"]);
        assert_eq!((history.read(&empty)?.to_value(), history.read(&history.named("first")?)?.to_value()), (TodoList::default(), first.clone()));

        let forwards = history.patches(&saved, &second)?;
        assert_eq!(Patch::to_json_patch(&forwards), json!([
            { "op": "remove", "path": "/todos/0" },
            { "op": "replace", "path": "/todos/0/done", "value": true },
            { "op": "replace", "path": "/notes", "value": "draft two" },
            { "op": "replace", "path": "/votes", "value": 2 },
        ]));
        let replay = Store::new(latest.clone())?;
        replay.apply_patches(&history.patches(&second, &saved)?)?;
        assert_eq!(replay.get(), first);

        let undo = b.undo_manager().start()?;
        history.restore(&saved)?;
        assert_eq!((merged(&a, &b), a.history().read(&second)?.to_value()), (first, latest.clone()));
        undo.undo()?;
        history.forget("first")?;
        assert_eq!((merged(&a, &b), a.history().named("first").unwrap_err().kind()), (latest, ErrorKind::NotFound));
        assert_eq!(a.doc.bind_whole::<Json>()?.get().as_object().unwrap().keys().collect::<Vec<_>>(), [ROOT]);
    }
}

#[test]
fn history_needs_a_document_that_keeps_it() {
    let collected = World { engine: Engine::Yjs, flipped: false }.peer::<TodoList>(0);
    let refusal = collected.history().save("v1").unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "history needs a Yjs document with garbage collection off: set `skip_gc`"
    );
    assert_eq!(
        Store::new(0).unwrap().history().checkpoint().unwrap_err().kind(),
        ErrorKind::Unbound
    );
}

#[test]
fn a_yjs_version_cannot_be_named_across_a_gap() -> pleach::Result<()> {
    let world = World { engine: Engine::Yjs, flipped: false };
    let [a, b] = [0, 1].map(|peer| world.doc_with(peer, true).bind::<Json>(ROOT).unwrap());
    let (sender, updates) = std::sync::mpsc::channel();
    let _listener = a.replica().on_update(move |update| sender.send(update))?;
    a.apply(json!({ "x": 1 }))?;
    a.apply(json!({ "x": 1, "y": 2 }))?;
    let [first, second] = [(); 2].map(|()| updates.recv().unwrap());

    b.replica().import(second.bytes())?;
    assert_eq!(b.history().checkpoint().unwrap_err().kind(), pleach::ErrorKind::NotFound);
    b.replica().import(first.bytes())?;
    assert_eq!(b.history().read(&b.history().checkpoint()?)?.to_json(), a.to_json());
    Ok(())
}
