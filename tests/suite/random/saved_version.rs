//! A version and a cursor, taken during a run and checked on another peer at its end.

use pleach::prelude::*;
use pleach::{Checkpoint, Cursor, ErrorKind, Snapshot};

use super::board::Board;
use crate::support::assert_same;

pub struct SavedVersion {
    version: Checkpoint,
    snapshot: Snapshot<Board>,
    cursor: Cursor,
}

impl SavedVersion {
    /// `None` while Yjs lacks an update from the middle of an author's.
    pub fn new(store: &Store<Board>) -> Option<Self> {
        let version = store
            .history()
            .checkpoint()
            .inspect_err(|error| assert_eq!(error.kind(), ErrorKind::NotFound))
            .ok()?;
        let cursor =
            store.read(|board| board.notes().cursor(Chars(board.notes().len::<Chars>().0 / 2)));
        Some(Self { version, snapshot: store.snapshot(), cursor: cursor.unwrap() })
    }

    pub fn check(&self, other: &Store<Board>) {
        let history = other.history();
        assert_same(&history.read(&self.version).unwrap(), &self.snapshot, "an old version");
        let untyped = Store::from_snapshot(&self.snapshot.at("").unwrap()).unwrap();
        untyped
            .apply_patches(&history.patches(&self.version, &history.checkpoint().unwrap()).unwrap())
            .unwrap();
        assert_eq!(untyped.to_json(), other.to_json(), "the patches since an old version");

        if let Some(position) = self.cursor.position::<Chars>() {
            let theirs = other.cursor(&self.cursor.share().unwrap()).unwrap();
            assert_eq!(
                theirs.and_then(|cursor| cursor.position()),
                Some(position),
                "a shared cursor"
            );
        }
    }
}
