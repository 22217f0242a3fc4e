//! Tracks which kinds of change in a client's document were made by that client. A server's refusal is
//! shown to the user only if it can be a refusal of those.

use pleach::Update;
use pleach_storage::Log;

use crate::Result;
use crate::status::Progress;

/// The variants are in rising order. The storage keeps their numbers, so those must never change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum OwnChanges {
    /// The whole document came from others.
    Nothing = 0,
    /// The client wrote only seeds, and the first writes that made their places.
    Seeds = 1,
    /// The client made edits. They count even once they are saved, because a server that is restored
    /// from a backup may have lost them.
    Edits = 2,
}

impl OwnChanges {
    /// Returns `None` if the storage has no record, as for a document from an earlier format.
    pub async fn read(log: &Log) -> Result<Option<Self>> {
        Ok(log.__own_changes().await?.map(|number| match number {
            0 => Self::Nothing,
            1 => Self::Seeds,
            _ => Self::Edits,
        }))
    }

    pub async fn write(self, log: &Log, in_place_of: Option<Self>) -> Result<()> {
        Ok(log.__set_own_changes(self as i16, in_place_of.map(|old| old as i16)).await?)
    }
}

/// The own changes as of one of the store's updates.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Authorship {
    changes: OwnChanges,
    /// The number of the latest update that was made here.
    pub latest_own: u64,
    /// The number of the latest update from anyone.
    pub latest: u64,
}

impl Authorship {
    pub fn new(changes: OwnChanges) -> Self {
        Self { changes, latest_own: 0, latest: 0 }
    }

    pub fn note(&mut self, update: &Update) {
        let trace = update.__trace();
        self.latest = trace.number;
        if !trace.is_own {
            if trace.replaces {
                self.changes = OwnChanges::Nothing;
            }
            return;
        }
        self.latest_own = trace.number;
        let added = if trace.is_seed { OwnChanges::Seeds } else { OwnChanges::Edits };
        self.changes = self.changes.max(added);
    }

    /// A seed that the server has confirmed no longer counts as this client's own.
    pub fn own_changes(&self, progress: &Progress) -> OwnChanges {
        let is_confirmed = progress.has_server && progress.saved >= Some(self.latest_own);
        match self.changes {
            OwnChanges::Seeds if is_confirmed => OwnChanges::Nothing,
            changes => changes,
        }
    }
}
