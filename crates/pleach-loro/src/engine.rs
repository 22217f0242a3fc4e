//! A Loro document as a store's engine.

use std::ops::Range;

use loro::cursor::{Cursor, Side};
use loro::{
    ContainerID, ExportMode, Frontiers, LoroDoc, LoroValue, ValueOrContainer, VersionVector,
};
use pleach::__binding::{
    AuthoredChange, Container, ContainerId, CursorLookup, Engine, Seed, Setup, VERSIONS_ROOT,
    Writer,
};
use pleach::{Error, ErrorKind, Origin, Result};

use crate::connection::{self, Loro, commit_pending};
use crate::error::{catch_panic, gone, refused, unreadable};
use crate::validate::{Rules, validate};
use crate::values::{container_id, loro_id};
use crate::write::Commit;
use crate::{authored, roots, seed};

pub(crate) fn connect(doc: &LoroDoc, setup: Setup<ContainerID>) -> Result<Box<dyn Engine>> {
    Ok(Box::new(connection::open(doc, setup)?))
}

/// Runs a call that reads bytes from outside. `what` names them in an error.
fn decode<T, E>(what: &'static str, read: impl FnOnce() -> Result<T, E>) -> Result<T>
where
    E: std::error::Error + Send + Sync + 'static,
{
    catch_panic(what, || read().map_err(|error| unreadable(what, error)))
}

impl Loro {
    /// Runs a read that may panic on what an earlier bad update has left in the document.
    fn read_catching_panic<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let result = catch_panic("document", read);
        if result.is_err() {
            self.check_for_poison();
        }
        result
    }
}

impl Engine for Loro {
    fn kind(&self) -> pleach::Engine {
        pleach::Engine::Loro
    }

    fn read(&self) -> Result<Container> {
        self.read_all()
    }

    fn write(&self, write: &mut dyn FnMut(&mut dyn Writer) -> Result<()>) -> Result<()> {
        self.change_and_report(Origin::Local, || {
            let mut commit = Commit::new(self);
            let result = write(&mut commit);
            commit.finish()?;
            result
        })
    }

    fn import(&self, update: &[u8], origin: Origin) -> Result<()> {
        let summary = catch_panic("update", || validate(update, Rules::default()))?;
        self.change_and_report(origin, || {
            decode("update", || self.doc.import_validated(update, &summary, ""))?;
            Ok(())
        })
    }

    fn is_missing_updates(&self) -> Result<bool> {
        self.prepare()?;
        Ok(self.doc.export_pending_updates().map_err(refused)?.is_some())
    }

    fn export(&self, since: Option<&[u8]>) -> Result<Vec<u8>> {
        self.prepare()?;
        let mode = match since {
            Some(bytes) => {
                ExportMode::updates_owned(decode("version", || VersionVector::decode(bytes))?)
            }
            None => ExportMode::Snapshot,
        };
        self.read_catching_panic(|| self.doc.with_stack(|| self.doc.export(mode)).map_err(refused))
    }

    fn is_mergeable(&self, _: &ContainerId, _: &str, child: &ContainerId) -> bool {
        loro_id(child).is_ok_and(|id| id.is_mergeable())
    }

    fn version(&self) -> Result<Vec<u8>> {
        self.ensure_not_poisoned()?;
        Ok(self.doc.oplog_vv().encode())
    }

    fn author(&self) -> Result<u64> {
        self.ensure_not_poisoned()?;
        Ok(self.doc.peer_id())
    }

    fn next_clock(&self, author: u64) -> Result<u32> {
        self.prepare()?;
        Ok(self.doc.oplog_vv().get(&author).map_or(0, |counter| counter.cast_unsigned()))
    }

    fn changes_by(&self, author: u64, clocks: Range<u32>) -> Result<Vec<AuthoredChange>> {
        self.prepare()?;
        self.read_catching_panic(|| Ok(authored::changes_by(&self.doc, author, clocks)))
    }

    fn run_deferred_work(&self) -> Result<()> {
        self.ensure_not_poisoned()?;
        if self.observer.inbox.wants_updates() {
            self.lock_probe.ensure_unlocked(&self.doc)?;
        }
        self.observer.check_shrunk_roots(&self.doc);
        self.reporter.report(&self.doc, Origin::Remote)
    }

    fn seed_update(&self, seed: &mut Seed<'_>) -> Result<Vec<u8>> {
        self.ensure_not_poisoned()?;
        if self.doc.is_shallow() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "a document loaded from a shallow snapshot cannot take a seed",
            ));
        }
        seed::update(seed, self.marks)
    }

    fn encode_cursor(&self, text: &ContainerId, offset: usize) -> Result<Option<Vec<u8>>> {
        self.prepare()?;
        let text = self.doc.try_get_text(loro_id(text)?).ok_or_else(gone)?;
        let cursor = text.get_cursor(offset, Side::Left);
        if self.observer.inbox.has_changes() {
            return Ok(None);
        }
        match cursor {
            Some(cursor) => Ok(Some(cursor.encode())),
            None => Err(Error::new(ErrorKind::OutOfRange, "the cursor is past the end")),
        }
    }

    fn decode_cursor(&self, cursor: &[u8]) -> Result<CursorLookup> {
        self.prepare()?;
        let cursor = decode("cursor", || Cursor::decode(cursor))?;
        let is_text = cursor.container.container_type() == loro::ContainerType::Text
            && self.doc.has_container(&cursor.container);
        let has_arrived = cursor.id.is_none_or(|id| self.doc.oplog_vv().includes_id(id));
        let found =
            if is_text && has_arrived { self.doc.try_get_cursor_pos(&cursor).ok() } else { None };
        if self.observer.inbox.has_changes() {
            return Ok(CursorLookup::Behind);
        }
        let Some(found) = found else { return Ok(CursorLookup::Nowhere) };
        Ok(CursorLookup::At(container_id(&cursor.container), found.current.pos))
    }

    fn checkpoint(&self) -> Result<Vec<u8>> {
        self.prepare()?;
        Ok(self.doc.state_frontiers().encode())
    }

    fn read_at(&self, checkpoint: &[u8]) -> Result<Container> {
        let frontiers = decode("checkpoint", || Frontiers::decode(checkpoint))?;
        self.prepare()?;
        let present = self.doc.oplog_vv();
        if !frontiers.iter().all(|id| present.includes_id(id)) {
            return Err(Error::new(
                ErrorKind::NotFound,
                "this peer does not have all the changes up to that version",
            ));
        }
        self.doc.with_stack(|| {
            let past = self.doc.fork_at(&frontiers).map_err(refused)?;
            let (content, _) = roots::read_scope(&self.observer.scope, &past)?;
            Ok(content)
        })
    }

    fn name_checkpoint(&self, name: &str, checkpoint: Option<&[u8]>) -> Result<()> {
        self.change_and_report(Origin::Local, || {
            let versions = self.doc.get_map(VERSIONS_ROOT);
            match checkpoint {
                Some(bytes) => versions
                    .insert(name, LoroValue::Binary(bytes.to_vec().into()))
                    .map_err(refused)?,
                None if versions.get(name).is_some() => versions.delete(name).map_err(refused)?,
                None => {}
            }
            commit_pending(&self.doc);
            Ok(())
        })
    }

    fn named_checkpoints(&self) -> Result<Vec<(String, Vec<u8>)>> {
        self.ensure_not_poisoned()?;
        let mut named = Vec::new();
        // Asking Loro 1.17.1 for a root makes it appear in the document's JSON, so that is checked
        // first.
        if self.doc.get_value().as_map().is_some_and(|roots| roots.contains_key(VERSIONS_ROOT)) {
            self.doc.get_map(VERSIONS_ROOT).for_each(|name, value| {
                if let ValueOrContainer::Value(LoroValue::Binary(bytes)) = value {
                    named.push((name.to_owned(), bytes.to_vec()));
                }
            });
        }
        Ok(named)
    }
}
