//! Subscribing to the document's events, and passing each transaction's diffs and update to the
//! store. All of this runs under the document's lock.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use pleach::__binding::{ContainerId, Diff, Inbox, Kind, VERSIONS_ROOT};
use pleach::Result;
use yrs::branch::{Branch, BranchPtr};
use yrs::types::Event;
use yrs::{BranchID, Origin, ReadTxn, TransactionMut, WriteTxn};

use crate::originals::Originals;
use crate::roots::{self, Scope, read_root};
use crate::values::{container_id, find};
use crate::{diff, read};

pub(crate) struct Observer {
    pub scope: Scope,
    pub inbox: Inbox,
    /// The origin of the store's own transactions, and the key of its callbacks.
    pub own_origin: Origin,
    /// The origin of an imported seed. A seed is a local change, but the store learns of it from
    /// the events.
    pub seed_origin: Origin,
    /// A transaction ended with updates still pending, which yrs 0.28.2 may not retry by itself.
    pub needs_retry: AtomicBool,
    /// The store's open transaction has written a value whose bytes are among the originals.
    pub wrote_original: AtomicBool,
    pub originals: Originals,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    roots: HashMap<Arc<str>, Root>,
    /// The open transaction's diffs, which reach the store together.
    changes: Vec<(ContainerId, Diff)>,
    /// The diffs do not describe the change, so the store must read the document again.
    out_of_step: bool,
}

struct Root {
    kind: Kind,
    /// The root had content at its last event, so `kind` is not just a guess.
    is_confirmed: bool,
}

impl Observer {
    pub fn new(scope: Scope, inbox: Inbox) -> Arc<Self> {
        static BINDINGS: AtomicU64 = AtomicU64::new(0);
        // The origin is kept short, because yrs copies one of up to eight bytes without allocating.
        let number = BINDINGS.fetch_add(1, Ordering::Relaxed);
        Arc::new(Self {
            scope,
            inbox,
            own_origin: format!("pleach{number:x}").into(),
            seed_origin: format!("pleach{number:x}-seed").into(),
            needs_retry: AtomicBool::new(false),
            wrote_original: AtomicBool::new(false),
            originals: Originals::default(),
            state: Mutex::default(),
        })
    }

    /// Subscribes to every container that the scope covers now. Calling it again is harmless.
    pub fn subscribe(self: &Arc<Self>, txn: &mut TransactionMut<'_>) -> Result<()> {
        if let Scope::Nested(id) = &self.scope {
            self.subscribe_to_branch(find(txn, Some(id))?);
        }
        for (name, kind) in roots::covered_roots(&self.scope, txn) {
            self.subscribe_to_root(txn, name, kind);
        }
        let observer = Arc::downgrade(self);
        txn.observe_after_transaction(self.own_origin.clone(), move |txn| {
            if let Some(observer) = observer.upgrade() {
                observer.after_transaction(txn);
            }
        });
        Ok(())
    }

    pub fn subscribe_to_root(
        self: &Arc<Self>,
        txn: &mut TransactionMut<'_>,
        name: Arc<str>,
        kind: Kind,
    ) {
        // yrs 0.28.2 makes no events for a root until it has been given a type.
        match kind {
            Kind::Map => {
                self.subscribe_to_branch(txn.get_or_insert_map(name.clone()).as_ref().into())
            }
            Kind::List => {
                self.subscribe_to_branch(txn.get_or_insert_array(name.clone()).as_ref().into())
            }
            Kind::Text => {
                let text = txn.get_or_insert_text(name.clone());
                self.subscribe_to_branch(AsRef::<Branch>::as_ref(&text).into());
            }
            Kind::MovableList | Kind::Counter | Kind::Other => {}
        }
        self.state.lock().roots.insert(name, Root { kind, is_confirmed: false });
    }

    fn subscribe_to_branch(self: &Arc<Self>, mut branch: BranchPtr) {
        let observer = Arc::downgrade(self);
        branch.observe_deep(self.own_origin.clone(), move |txn, events| {
            let Some(observer) = observer.upgrade() else { return };
            let is_own = txn.origin() == Some(&observer.own_origin);
            for event in events.iter() {
                if is_own {
                    observer.on_own_event(txn, event);
                } else {
                    observer.on_event(txn, event);
                }
            }
        });
    }

    pub fn unsubscribe(&self, txn: &TransactionMut<'_>) {
        let roots: Vec<_> = self.state.lock().roots.keys().cloned().map(BranchID::Root).collect();
        let nested = if let Scope::Nested(id) = &self.scope { Some(id) } else { None };
        for mut branch in roots.iter().chain(nested).filter_map(|id| id.get_branch(txn)) {
            branch.unobserve_deep(&self.own_origin);
        }
        txn.unobserve_after_transaction(self.own_origin.clone());
    }

    /// The store needs no diff of its own change. But a peer may have filled the same root as
    /// another type, and once the store has emptied the root, it reads as that type.
    fn on_own_event(&self, txn: &TransactionMut<'_>, event: &Event) {
        let target = event.target();
        let Some(branch) = target.try_branch() else { return };
        let BranchID::Root(name) = branch.id() else { return };
        let mut state = self.state.lock();
        let Some(kind) = state.roots.get(&name).map(|root| root.kind) else { return };
        // The length of a branch counts its items and characters, and not its map entries.
        let may_have_changed = match kind {
            Kind::Map => branch.len() > 0,
            Kind::List | Kind::MovableList | Kind::Text | Kind::Counter | Kind::Other => {
                branch.len() == 0
            }
        };
        if may_have_changed
            && roots::kind_of_root(&self.scope, txn, &name).is_some_and(|now| now != kind)
        {
            state.out_of_step = true;
        }
    }

    fn on_event(&self, txn: &TransactionMut<'_>, event: &Event) {
        let target = event.target();
        let Some(branch) = target.try_branch() else { return };
        let kind = read::kind_of(branch);
        let mut state = self.state.lock();
        if let BranchID::Root(name) = branch.id()
            && let Some(root) = state.roots.get_mut(&name)
        {
            let keeps_its_kind =
                root.is_confirmed && is_fixed_by_content(root.kind) && branch.len() > 0;
            let now = if keeps_its_kind {
                root.kind
            } else {
                roots::kind_of_root(&self.scope, txn, &name).unwrap_or(root.kind)
            };
            root.is_confirmed = branch.len() > 0;
            if now != root.kind || kind != root.kind {
                state.out_of_step = true;
                return;
            }
        }
        let Some(diff) = diff::from_event(txn, event) else { return };
        if diff::may_put_text_in_array(&diff) && read::has_characters(txn, branch.into()) {
            state.out_of_step = true;
        }
        state.changes.push((container_id(branch, kind), diff));
    }

    fn after_transaction(self: &Arc<Self>, txn: &mut TransactionMut<'_>) {
        if !txn.has_changes() {
            return;
        }
        let is_own = txn.origin() == Some(&self.own_origin);
        if !is_own && txn.has_missing_updates() {
            self.needs_retry.store(true, Ordering::SeqCst);
            self.inbox.wake();
        }
        if matches!(self.scope, Scope::AllRoots) && !is_own {
            self.discover_roots(txn);
        }
        let mut state = self.state.lock();
        let changes = std::mem::take(&mut state.changes);
        let out_of_step = std::mem::take(&mut state.out_of_step);
        drop(state);
        if out_of_step {
            self.inbox.push_out_of_step();
        } else {
            self.inbox.push_changes(changes);
        }
        let may_have_originals = !is_own || self.wrote_original.swap(false, Ordering::SeqCst);
        if self.inbox.wants_updates() {
            let is_local = is_own || txn.origin() == Some(&self.seed_origin);
            let origin = if is_local { pleach::Origin::Local } else { pleach::Origin::Remote };
            let update = if may_have_originals {
                self.update_with_originals(txn)
            } else {
                txn.encode_update_v1()
            };
            self.inbox.push_update(update, origin);
        }
    }

    /// The transaction's update, with each value in the bytes in which it was imported.
    fn update_with_originals(&self, txn: &TransactionMut<'_>) -> Vec<u8> {
        // A provider can apply an update straight to the `Doc` that our own reader refuses.
        self.originals
            .restore(txn, txn.encode_update_v1())
            .unwrap_or_else(|_| txn.encode_update_v1())
    }

    /// Subscribes to the roots that have just got their first content, and reports each as new.
    fn discover_roots(self: &Arc<Self>, txn: &mut TransactionMut<'_>) {
        let state = self.state.lock();
        let mut new = Vec::<(Arc<str>, Kind)>::new();
        for (name, _) in txn.root_refs() {
            if name == VERSIONS_ROOT || state.roots.contains_key(name) {
                continue;
            }
            if let Some(kind) = roots::kind_of_root(&self.scope, txn, name) {
                new.push((name.into(), kind));
            }
        }
        drop(state);
        for (name, kind) in new {
            self.subscribe_to_root(txn, name.clone(), kind);
            let entry = (name.clone().into(), Some(read_root(txn, name, kind).into()));
            self.state.lock().changes.push((ContainerId::Document, Diff::Map(vec![entry])));
        }
    }
}

/// Whether a root of this kind stays of that kind for as long as it has items or characters.
fn is_fixed_by_content(kind: Kind) -> bool {
    match kind {
        Kind::Map => false,
        Kind::List | Kind::MovableList | Kind::Text | Kind::Counter | Kind::Other => true,
    }
}
