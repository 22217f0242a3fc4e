//! A store's connection to a Loro document that other code may use too, and the steps that come
//! before and after each call on that document.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use loro::{ContainerID, LoroDoc, Subscription};
use parking_lot::Mutex;
use pleach::__binding::{Container, MarkRules, Setup};
use pleach::{Error, ErrorKind, Origin, Result};

use crate::guarded_doc::GuardedDoc;
use crate::lock_probe::LockProbe;
use crate::marks::configure_marks;
use crate::observe::Observer;
use crate::report::Reporter;
use crate::roots;

/// How often to read a document that another thread keeps changing, before giving up.
const READ_ATTEMPTS: usize = 20;

pub(crate) struct Loro {
    pub doc: GuardedDoc,
    pub observer: Arc<Observer>,
    pub marks: &'static MarkRules,
    pub reporter: Reporter,
    pub lock_probe: LockProbe,
    is_poisoned: AtomicBool,
    _subscription: Subscription,
}

pub(crate) fn open(doc: &LoroDoc, setup: Setup<ContainerID>) -> Result<Loro> {
    static BINDINGS: AtomicU64 = AtomicU64::new(0);
    roots::check_names(&setup.scope)?;
    let observer = Arc::new(Observer {
        scope: setup.scope,
        inbox: setup.inbox,
        own_origin: format!("pleach-{}", BINDINGS.fetch_add(1, Ordering::Relaxed)),
        roots: Mutex::default(),
        committed: AtomicBool::new(false),
        awaits_late_event: AtomicBool::new(false),
        shrunk_roots: Mutex::default(),
    });
    configure_marks(doc, setup.marks);
    commit_pending(doc);
    let subscriber = observer.clone();
    let _subscription = doc.subscribe_root(Arc::new(move |event| subscriber.on_event(&event)));
    Ok(Loro {
        doc: doc.clone().into(),
        is_poisoned: AtomicBool::new(false),
        reporter: Reporter::new(doc, observer.inbox.clone()),
        observer,
        marks: setup.marks,
        lock_probe: LockProbe::new(doc),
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
    pub fn with_doc<R>(&self, run: impl FnOnce(&LoroDoc) -> R) -> Result<R> {
        self.change_and_report(Origin::Remote, || {
            let result = self.doc.with_user_code(run);
            commit_pending(&self.doc);
            Ok(result)
        })
    }

    /// Reads all that is bound. Loro 1.17.1 has no read transaction, so the read is repeated if
    /// another thread changed the document meanwhile.
    pub fn read_all(&self) -> Result<Container> {
        for _ in 0..READ_ATTEMPTS {
            self.prepare()?;
            self.observer.inbox.forget_changes();
            let before = self.doc.state_frontiers();
            let (content, roots) =
                self.doc.with_stack(|| roots::read_scope(&self.observer.scope, &self.doc))?;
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

    /// Finds out whether a failed call was a panic that poisoned the document, and remembers the
    /// answer.
    pub fn check_for_poison(&self) -> bool {
        let is_poisoned = self.doc.is_poisoned();
        self.is_poisoned.store(is_poisoned, Ordering::Relaxed);
        is_poisoned
    }

    pub fn ensure_not_poisoned(&self) -> Result<()> {
        if self.is_poisoned.load(Ordering::Relaxed) {
            let cause = "a bad update has broken the Loro document; `unbind` keeps the tree";
            return Err(Error::new(ErrorKind::Unsupported, cause));
        }
        Ok(())
    }

    /// Checks that this thread can use the document, and commits what the user has left
    /// uncommitted.
    pub fn prepare(&self) -> Result<()> {
        self.ensure_not_poisoned()?;
        self.lock_probe.ensure_unlocked(&self.doc)?;
        commit_pending(&self.doc);
        Ok(())
    }

    /// Runs `change`, and reports the update that it made apart from any that came before.
    pub fn change_and_report<R>(
        &self,
        origin: Origin,
        change: impl FnOnce() -> Result<R>,
    ) -> Result<R> {
        self.prepare()?;
        let wants_updates = self.observer.inbox.wants_updates();
        if wants_updates {
            self.reporter.report(&self.doc, Origin::Remote)?;
        }
        let result = change();
        if result.is_err() && self.check_for_poison() {
            return result;
        }
        self.lock_probe.mark_unlocked(&self.doc);
        self.observer.check_shrunk_roots(&self.doc);
        if wants_updates {
            self.reporter.report(&self.doc, origin)?;
        }
        result
    }
}
