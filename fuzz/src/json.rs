//! JSON from outside is taken whole or not at all.

use pleach::__private::parse_json;
use pleach::{ActionCall, Engine, Json, Patch, Result, Store, validate};

use crate::model::{Board, Peer, sample};

/// On either engine, by the input's length.
fn attempt(input: &[u8], change: impl FnOnce(&Store<Board>) -> Result<()>) {
    let peer = Peer::new([Engine::Yjs, Engine::Loro][input.len() % 2], 1);
    peer.store.apply(sample()).unwrap();
    let before = (peer.store.snapshot(), peer.document.export(None).unwrap());
    if change(&peer.store).is_err() {
        assert_eq!((peer.store.snapshot(), peer.document.export(None).unwrap()), before);
    }
    peer.check();
}

pub fn patches(input: &[u8]) {
    let Ok(json) = parse_json(input) else { return };
    patch_board(input, &json);
    patch_json(&json);
}

/// The patches that a store reports make the same change to a copy, and their inverses undo it.
pub fn patch_board(input: &[u8], json: &Json) {
    let Ok(patches) = Patch::from_json_patch(json) else { return };
    attempt(input, |store| {
        let before = store.snapshot();
        let recorder = store.record_patches();
        store.apply_patches(&patches)?;
        let copy = Store::from_snapshot(&before).unwrap();
        copy.apply_patches(&recorder.patches()).unwrap_or_else(|error| panic!("{json}: {error}"));
        assert_eq!(copy.snapshot(), store.snapshot(), "{json}");
        copy.apply_patches(&recorder.inverse()).unwrap_or_else(|error| panic!("{json}: {error}"));
        assert_eq!(copy.snapshot(), before, "{json}");
        Ok(())
    });
}

/// With no model in the way, it is RFC 6902 as another crate has it.
pub fn patch_json(json: &Json) {
    let Ok(patches) = Patch::from_json_patch(json) else { return };
    let mut theirs = sample().any;
    let ours = Store::new(theirs.clone()).unwrap();
    if ours.apply_patches(&patches).is_ok()
        && let Ok(operations) = serde_json::from_value::<json_patch::Patch>(json.clone())
        && json_patch::patch_unsafe(&mut theirs, &operations).is_ok()
    {
        let theirs = pleach::Snapshot::<Json>::from_json(&theirs).unwrap();
        assert_eq!(ours.snapshot(), theirs, "{json}");
    }
}

pub fn snapshots(input: &[u8]) {
    let Ok(json) = parse_json(input) else { return };
    let read = Store::<Board>::from_json(&json);
    assert_eq!(read.as_ref().err().is_some(), !validate::<Board>(&json).is_empty(), "{read:?}");
    if let Ok(store) = read {
        assert_eq!(Store::<Board>::from_json(&store.to_json()).unwrap().to_json(), store.to_json());
        assert_eq!(Store::new(store.get()).unwrap().to_json(), store.to_json());
    }
    attempt(input, |store| store.apply_json(&json));
}

pub fn actions(input: &[u8]) {
    let Ok(calls) = serde_json::from_slice::<Vec<ActionCall>>(input) else { return };
    attempt(input, |store| {
        let log = store.record_actions();
        store.edit(|_| {
            for call in calls.iter() {
                store.apply_action(call)?;
            }
            Ok(())
        })?;
        let mut player = log.player().unwrap();
        player.seek(usize::MAX).unwrap();
        assert_eq!(player.store().snapshot(), store.snapshot());
        Ok(())
    });
}
