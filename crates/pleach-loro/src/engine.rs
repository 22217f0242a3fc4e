//! A Loro document as a store's engine.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use loro::cursor::{Cursor, Side};
use loro::{ExportMode, Frontiers, LoroDoc, LoroValue, ValueOrContainer, VersionVector};
use pleach::__binding::{
    AuthoredChange, Container, ContainerId, CursorLookup, Engine, Seed, Setup, VERSIONS_ROOT,
    Writer,
};
use pleach::{Error, ErrorKind, Origin, Result};

use crate::Target;
use crate::connection::{self, Loro, commit_pending};
use crate::screen::{Rules, screen};
use crate::values::{container_id, gone, loro_id, refused};
use crate::write::Commit;

pub(crate) fn connect(doc: &LoroDoc, target: Target, setup: Setup) -> Result<Box<dyn Engine>> {
    Ok(Box::new(connection::open(doc, target, setup)?))
}

fn decoded<T, E: std::fmt::Display>(
    what: &str,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    let invalid = |cause: &dyn std::fmt::Display| {
        Error::new(ErrorKind::InvalidBytes, format!("not a Loro {what}: {cause}"))
    };
    catch_unwind(AssertUnwindSafe(decode))
        .map_err(|_| invalid(&"reading it caused a panic"))?
        .map_err(|error| invalid(&error))
}

impl Engine for Loro {
    fn kind(&self) -> pleach::Engine {
        pleach::Engine::Loro
    }

    fn read(&self) -> Result<Container> {
        self.read_all()
    }

    fn write(&self, write: &mut dyn FnMut(&mut dyn Writer) -> Result<()>) -> Result<()> {
        self.reporting(Origin::Local, || {
            let mut commit = Commit::new(self);
            let result = write(&mut commit);
            commit.finish().and(result)
        })
    }

    fn import(&self, update: &[u8], origin: Origin) -> Result<()> {
        let summary = decoded("update", || Ok::<_, Error>(screen(update, Rules::default())))??;
        let import = || self.doc.import_screened(update, &summary, "");
        self.reporting(origin, || decoded("update", import).map(drop))
    }

    fn is_missing_updates(&self) -> Result<bool> {
        self.enter()?;
        Ok(self.doc.export_pending_updates().map_err(refused)?.is_some())
    }

    fn export(&self, since: Option<&[u8]>) -> Result<Vec<u8>> {
        self.enter()?;
        let mode = match since {
            Some(bytes) => {
                ExportMode::updates_owned(decoded("version", || VersionVector::decode(bytes))?)
            }
            None => ExportMode::Snapshot,
        };
        let export =
            || Ok::<_, Error>(self.doc.with_stack(|| self.doc.export(mode)).map_err(refused));
        decoded("document", export).inspect_err(|_| _ = self.has_been_poisoned())?
    }

    fn is_mergeable(&self, _: &ContainerId, _: &str, child: &ContainerId) -> bool {
        loro_id(child).is_ok_and(|id| id.is_mergeable())
    }

    fn version(&self) -> Result<Vec<u8>> {
        self.ensure_sound().map(|()| self.doc.oplog_vv().encode())
    }

    fn author(&self) -> Result<u64> {
        self.ensure_sound().map(|()| self.doc.peer_id())
    }

    fn next_clock(&self, author: u64) -> Result<u32> {
        self.enter()?;
        Ok(self.doc.oplog_vv().get(&author).map_or(0, |counter| counter.cast_unsigned()))
    }

    fn changes_by(&self, author: u64, clocks: Range<u32>) -> Result<Vec<AuthoredChange>> {
        self.enter()?;
        let read = || Ok::<_, Error>(crate::authored::changes_by(&self.doc, author, clocks));
        decoded("document", read).inspect_err(|_| _ = self.has_been_poisoned())
    }

    fn tend(&self) -> Result<()> {
        self.ensure_sound()?;
        if self.observer.inbox.wants_updates() {
            self.gate.pass(&self.doc)?;
        }
        self.observer.check_shrunk_roots(&self.doc);
        self.reporter.report(&self.doc, Origin::Remote)
    }

    fn seed_update(&self, seed: &mut Seed<'_>) -> Result<Vec<u8>> {
        self.ensure_sound()?;
        if self.doc.is_shallow() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "a document loaded from a shallow snapshot cannot take a seed",
            ));
        }
        crate::seed::update(seed, self.marks)
    }

    fn encode_cursor(&self, text: &ContainerId, offset: usize) -> Result<Option<Vec<u8>>> {
        self.enter()?;
        let cursor =
            self.doc.try_get_text(loro_id(text)?).ok_or_else(gone)?.get_cursor(offset, Side::Left);
        if self.observer.inbox.has_changes() {
            return Ok(None);
        }
        cursor
            .map(|cursor| Some(cursor.encode()))
            .ok_or_else(|| Error::new(ErrorKind::OutOfRange, "the cursor is past the end"))
    }

    fn decode_cursor(&self, cursor: &[u8]) -> Result<CursorLookup> {
        self.enter()?;
        let cursor = decoded("cursor", || Cursor::decode(cursor))?;
        let is_text = cursor.container.container_type() == loro::ContainerType::Text
            && self.doc.has_container(&cursor.container);
        let arrived = cursor.id.is_none_or(|id| self.doc.oplog_vv().includes_id(id));
        let found =
            (is_text && arrived).then(|| self.doc.try_get_cursor_pos(&cursor).ok()).flatten();
        Ok(match found {
            _ if self.observer.inbox.has_changes() => CursorLookup::Behind,
            Some(found) => CursorLookup::At(container_id(&cursor.container), found.current.pos),
            None => CursorLookup::Nowhere,
        })
    }

    fn checkpoint(&self) -> Result<Vec<u8>> {
        self.enter()?;
        Ok(self.doc.state_frontiers().encode())
    }

    fn read_at(&self, checkpoint: &[u8]) -> Result<Container> {
        let frontiers = decoded("checkpoint", || Frontiers::decode(checkpoint))?;
        self.enter()?;
        let present = self.doc.oplog_vv();
        if !frontiers.iter().all(|id| present.includes_id(id)) {
            return Err(Error::new(
                ErrorKind::NotFound,
                "this peer does not have all the changes up to that version",
            ));
        }
        self.doc.with_stack(|| {
            let past = self.doc.fork_at(&frontiers).map_err(refused)?;
            Ok(self.observer.scope.read(&past)?.0)
        })
    }

    fn name_checkpoint(&self, name: &str, checkpoint: Option<&[u8]>) -> Result<()> {
        self.reporting(Origin::Local, || {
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
        self.ensure_sound()?;
        let mut named = Vec::new();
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
