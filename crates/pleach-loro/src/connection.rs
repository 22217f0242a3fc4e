//! A store's hold on a Loro document, which others may use too.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use loro::{LoroDoc, Subscription};
use parking_lot::Mutex;
use pleach::__binding::{Container, MarkRules, Setup};
use pleach::{Error, ErrorKind, Origin, Result};

use crate::Target;
use crate::gate::Gate;
use crate::held::HeldDoc;
use crate::marks::configure_marks;
use crate::observe::Observer;
use crate::report::Reporter;
use crate::roots::Scope;

/// How often to read a document that another thread keeps changing, before giving up.
const READ_ATTEMPTS: usize = 20;

pub(crate) struct Loro {
    pub doc: HeldDoc,
    pub observer: Arc<Observer>,
    pub marks: &'static MarkRules,
    pub reporter: Reporter,
    pub gate: Gate,
    is_poisoned: AtomicBool,
    _subscription: Subscription,
}

pub(crate) fn open(doc: &LoroDoc, target: Target, setup: Setup) -> Result<Loro> {
    static BINDINGS: AtomicU64 = AtomicU64::new(0);
    let observer = Arc::new(Observer {
        scope: Scope::new(target, &setup)?,
        inbox: setup.inbox,
        own: format!("pleach-{}", BINDINGS.fetch_add(1, Ordering::Relaxed)),
        roots: Mutex::default(),
        committed: AtomicBool::new(false),
        shrunk_roots: Mutex::default(),
    });
    configure_marks(doc, setup.marks);
    commit_pending(doc);
    let subscriber = observer.clone();
    let _subscription = doc.subscribe_root(Arc::new(move |event| subscriber.note(&event)));
    Ok(Loro {
        doc: doc.clone().into(),
        is_poisoned: AtomicBool::new(false),
        reporter: Reporter::new(doc, observer.inbox.clone()),
        observer,
        marks: setup.marks,
        gate: Gate::new(doc),
        _subscription,
    })
}

/// Commits what the user has written straight to the document. An empty commit would clear the
/// message that they may have set for the next one.
pub(crate) fn commit_pending(doc: &LoroDoc) {
    if doc.get_pending_txn_len() > 0 {
        doc.commit();
    }
}

impl Loro {
    pub fn lend<R>(&self, run: impl FnOnce(&LoroDoc) -> R) -> Result<R> {
        self.reporting(Origin::Remote, || {
            let result = self.doc.lend(run);
            commit_pending(&self.doc);
            Ok(result)
        })
    }

    pub fn read_all(&self) -> Result<Container> {
        for _ in 0..READ_ATTEMPTS {
            self.enter()?;
            self.observer.inbox.forget_changes();
            let before = self.doc.state_frontiers();
            let (content, roots) = self.doc.with_stack(|| self.observer.scope.read(&self.doc))?;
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

    /// For after a failure, which may have been a panic.
    pub fn has_been_poisoned(&self) -> bool {
        let is_poisoned = self.doc.is_poisoned();
        self.is_poisoned.store(is_poisoned, Ordering::Relaxed);
        is_poisoned
    }

    pub fn ensure_sound(&self) -> Result<()> {
        if self.is_poisoned.load(Ordering::Relaxed) {
            let cause = "a bad update has broken the Loro document; `unbind` keeps the tree";
            return Err(Error::new(ErrorKind::Unsupported, cause));
        }
        Ok(())
    }

    pub fn enter(&self) -> Result<()> {
        self.ensure_sound()?;
        self.gate.pass(&self.doc).map(|()| commit_pending(&self.doc))
    }

    /// Runs `change`, and reports the update that it made apart from any that came before.
    pub fn reporting<R>(&self, origin: Origin, change: impl FnOnce() -> Result<R>) -> Result<R> {
        self.enter()?;
        let wanted = self.observer.inbox.wants_updates();
        let report = |origin| if wanted { self.reporter.report(&self.doc, origin) } else { Ok(()) };
        report(Origin::Remote)?;
        let result = change();
        if result.is_err() && self.has_been_poisoned() {
            return result;
        }
        self.gate.reopen(&self.doc);
        self.observer.check_shrunk_roots(&self.doc);
        report(origin).and(result)
    }
}
