//! A Loro document as a store's engine.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use loro::cursor::{Cursor, Side};
use loro::{
    ExpandType, ExportMode, Frontiers, LoroDoc, LoroValue, StyleConfig, Subscription,
    ValueOrContainer, VersionVector,
};
use parking_lot::Mutex;
use pleach::__binding::{
    Container, ContainerId, CursorLookup, Engine, Expand, MarkRules, Seed, Setup, VERSIONS_ROOT,
    Writer,
};
use pleach::{Error, ErrorKind, Origin, Result};

use crate::Target;
use crate::blob::whole_history_of;
use crate::gate::Gate;
use crate::held::HeldDoc;
use crate::observe::Observer;
use crate::report::Reporter;
use crate::roots::Scope;
use crate::screen::{Rules, screen};
use crate::values::{container_id, gone, loro_id, refused};
use crate::write::Commit;

/// How often to read a document that another thread keeps changing, before giving up.
const READ_ATTEMPTS: usize = 20;

pub(crate) struct Loro {
    pub doc: HeldDoc,
    pub observer: Arc<Observer>,
    pub marks: &'static MarkRules,
    pub reporter: Reporter,
    gate: Gate,
    is_poisoned: AtomicBool,
    _subscription: Subscription,
}

pub(crate) fn connect(doc: &LoroDoc, target: Target, setup: Setup) -> Result<Box<dyn Engine>> {
    static BINDINGS: AtomicU64 = AtomicU64::new(0);
    let observer = Arc::new(Observer {
        scope: Scope::new(target, &setup)?,
        inbox: setup.inbox,
        own: format!("pleach-{}", BINDINGS.fetch_add(1, Ordering::Relaxed)),
        roots: Mutex::default(),
        committed: AtomicBool::new(false),
    });
    configure_marks(doc, setup.marks);
    commit_pending(doc);
    let subscriber = observer.clone();
    let _subscription = doc.subscribe_root(Arc::new(move |event| subscriber.note(&event)));
    Ok(Box::new(Loro {
        doc: doc.clone().into(),
        is_poisoned: AtomicBool::new(false),
        reporter: Reporter::new(doc, observer.inbox.clone()),
        observer,
        marks: setup.marks,
        gate: Gate::new(doc),
        _subscription,
    }))
}

pub(crate) fn configure_marks(doc: &LoroDoc, marks: &MarkRules) {
    let mut styles = doc.config().text_style_config().read().clone();
    // No style has an empty name, so this finds the default if there is one.
    let has_default = styles.get(&"".into()).is_some();
    for (name, expand) in &marks.0 {
        let expand = match expand {
            Expand::None => ExpandType::None,
            Expand::Before => ExpandType::Before,
            Expand::After => ExpandType::After,
            Expand::Both => ExpandType::Both,
        };
        styles.insert((*name).into(), StyleConfig { expand });
    }
    doc.config_text_style(styles);
    if !has_default {
        doc.config_default_text_style(Some(StyleConfig { expand: ExpandType::After }));
    }
}

/// Commits what the user has written straight to the document. An empty commit would clear the
/// message that they may have set for the next one.
fn commit_pending(doc: &LoroDoc) {
    if doc.get_pending_txn_len() > 0 {
        doc.commit();
    }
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

impl Loro {
    pub fn lend<R>(&self, run: impl FnOnce(&LoroDoc) -> R) -> Result<R> {
        self.reporting(Origin::Remote, || {
            let result = run(&self.doc);
            commit_pending(&self.doc);
            Ok(result)
        })
    }

    /// For after a failure, which may have been a panic.
    fn has_been_poisoned(&self) -> bool {
        let is_poisoned = self.doc.is_poisoned();
        self.is_poisoned.store(is_poisoned, Ordering::Relaxed);
        is_poisoned
    }

    fn ensure_sound(&self) -> Result<()> {
        if self.is_poisoned.load(Ordering::Relaxed) {
            let cause = "a bad update has broken the Loro document; `unbind` keeps the tree";
            return Err(Error::new(ErrorKind::Unsupported, cause));
        }
        Ok(())
    }

    fn enter(&self) -> Result<()> {
        self.ensure_sound()?;
        self.gate.pass(&self.doc).map(|()| commit_pending(&self.doc))
    }

    /// Runs `change`, and reports the update that it made apart from any that came before.
    fn reporting<R>(&self, origin: Origin, change: impl FnOnce() -> Result<R>) -> Result<R> {
        self.enter()?;
        let wanted = self.observer.inbox.wants_updates();
        let report = |origin| if wanted { self.reporter.report(&self.doc, origin) } else { Ok(()) };
        report(Origin::Remote)?;
        let result = change();
        if result.is_err() && self.has_been_poisoned() {
            return result;
        }
        self.gate.reopen(&self.doc);
        report(origin).and(result)
    }
}

impl Engine for Loro {
    fn kind(&self) -> pleach::Engine {
        pleach::Engine::Loro
    }

    fn read(&self) -> Result<Container> {
        for _ in 0..READ_ATTEMPTS {
            self.enter()?;
            self.observer.inbox.forget_changes();
            let before = self.doc.state_frontiers();
            let (content, roots) = self.observer.scope.read(&self.doc)?;
            *self.observer.roots.lock() = roots;
            if self.doc.get_pending_txn_len() == 0
                && self.doc.state_frontiers() == before
                && !self.observer.inbox.has_changes()
            {
                return Ok(content);
            }
        }
        self.observer.inbox.push_out_of_step();
        Err(Error::new(
            ErrorKind::Busy,
            "another thread kept changing the document while it was being read",
        ))
    }

    fn write(&self, write: &mut dyn FnMut(&mut dyn Writer) -> Result<()>) -> Result<()> {
        self.reporting(Origin::Local, || {
            let mut commit = Commit::new(self);
            let result = write(&mut commit);
            commit.finish().and(result)
        })
    }

    fn import(&self, update: &[u8], origin: Origin) -> Result<()> {
        let history = decoded("snapshot", || Ok::<_, Error>(whole_history_of(update)))??;
        screen(history.as_deref().unwrap_or(update), Rules::default())?;
        self.reporting(origin, || decoded("update", || self.doc.import(update)).map(drop))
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
        let export = || Ok::<_, Error>(self.doc.export(mode).map_err(refused));
        decoded("document", export).inspect_err(|_| _ = self.has_been_poisoned())?
    }

    fn is_mergeable(&self, _: &ContainerId, _: &str, child: &ContainerId) -> bool {
        loro_id(child).is_ok_and(|id| id.is_mergeable())
    }

    fn version(&self) -> Result<Vec<u8>> {
        self.ensure_sound().map(|()| self.doc.oplog_vv().encode())
    }

    fn tend(&self) -> Result<()> {
        self.ensure_sound()?;
        if self.observer.inbox.wants_updates() {
            self.gate.pass(&self.doc)?;
        }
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
        Ok(self.observer.scope.read(&self.doc.fork_at(&frontiers).map_err(refused)?)?.0)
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
