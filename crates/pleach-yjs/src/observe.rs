//! Turning the document's events into diffs. All of this runs under the document's lock.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;
use pleach::__binding::{
    ContainerId, Data, DeltaOp, Diff, Inbox, Kind, ListOp, Raw, VERSIONS_ROOT,
};
use pleach::Result;
use yrs::branch::{Branch, BranchPtr};
use yrs::types::{Change, Delta, EntryChange, Event};
use yrs::{BranchID, Origin, ReadTxn, TransactionMut, WriteTxn};

use crate::originals::Originals;
use crate::read;
use crate::roots::{Scope, read_root};
use crate::values::{container_id, find, to_marks};

pub(crate) struct Observer {
    pub scope: Scope,
    pub inbox: Inbox,
    /// The origin of the store's own transactions, and the key of its callbacks.
    pub own: Origin,
    /// The origin of a seed: ours, but the store learns of it from the events.
    pub seeding: Origin,
    /// A transaction ended with updates still waiting, which yrs may not try again by itself.
    pub left_waiting: AtomicBool,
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
    out_of_step: bool,
}

struct Root {
    kind: Kind,
    /// Content has confirmed the kind.
    confirmed: bool,
}

impl Observer {
    pub fn new(scope: Scope, inbox: Inbox) -> Arc<Self> {
        static BINDINGS: AtomicU64 = AtomicU64::new(0);
        // Up to eight bytes, yrs copies an origin without allocating.
        let number = BINDINGS.fetch_add(1, Ordering::Relaxed);
        Arc::new(Self {
            scope,
            inbox,
            own: format!("pleach{number:x}").into(),
            seeding: format!("pleach{number:x}-seed").into(),
            left_waiting: AtomicBool::new(false),
            wrote_original: AtomicBool::new(false),
            originals: Originals::default(),
            state: Mutex::default(),
        })
    }

    /// Starts to follow all that the scope covers now. Calling it again is harmless.
    pub fn follow(self: &Arc<Self>, txn: &mut TransactionMut<'_>) -> Result<()> {
        if let Scope::Nested(id) = &self.scope {
            self.follow_branch(find(txn, Some(id))?);
        }
        for (name, kind) in self.scope.roots(txn) {
            self.follow_root(txn, name, kind);
        }
        let observer = Arc::downgrade(self);
        txn.observe_after_transaction(self.own.clone(), move |txn| {
            observer.upgrade().iter().for_each(|observer| observer.finish(txn))
        });
        Ok(())
    }

    pub fn follow_root(self: &Arc<Self>, txn: &mut TransactionMut<'_>, name: Arc<str>, kind: Kind) {
        // yrs makes no events for a root until it has been given a type.
        let branch = match kind {
            Kind::Map => Some(BranchPtr::from(txn.get_or_insert_map(name.clone()).as_ref())),
            Kind::List => Some(BranchPtr::from(txn.get_or_insert_array(name.clone()).as_ref())),
            Kind::Text => Some(BranchPtr::from(AsRef::<Branch>::as_ref(
                &txn.get_or_insert_text(name.clone()),
            ))),
            _ => None,
        };
        branch.into_iter().for_each(|branch| self.follow_branch(branch));
        self.state.lock().roots.insert(name, Root { kind, confirmed: false });
    }

    fn follow_branch(self: &Arc<Self>, mut branch: BranchPtr) {
        let observer = Arc::downgrade(self);
        branch.observe_deep(self.own.clone(), move |txn, events| {
            let Some(observer) = observer.upgrade() else { return };
            let is_own = txn.origin() == Some(&observer.own);
            for event in events.iter() {
                if is_own { observer.note_own(txn, event) } else { observer.note(txn, event) }
            }
        });
    }

    pub fn stop(&self, txn: &TransactionMut<'_>) {
        let roots: Vec<_> = self.state.lock().roots.keys().cloned().map(BranchID::Root).collect();
        let nested = if let Scope::Nested(id) = &self.scope { Some(id) } else { None };
        for mut branch in roots.iter().chain(nested).filter_map(|id| id.get_branch(txn)) {
            branch.unobserve_deep(&self.own);
        }
        txn.unobserve_after_transaction(self.own.clone());
    }

    /// The store knows what it has changed. But a root that it has emptied is from then on of whatever
    /// other type a peer has filled it as.
    fn note_own(&self, txn: &TransactionMut<'_>, event: &Event) {
        let target = event.target();
        let Some(branch) = target.try_branch() else { return };
        let BranchID::Root(name) = branch.id() else { return };
        let mut state = self.state.lock();
        let Some(kind) = state.roots.get(&name).map(|root| root.kind) else { return };
        let may_have_changed = if kind == Kind::Map { branch.len() > 0 } else { branch.len() == 0 };
        if may_have_changed && self.scope.kind_of_root(txn, &name).is_some_and(|now| now != kind) {
            state.out_of_step = true;
        }
    }

    fn note(&self, txn: &TransactionMut<'_>, event: &Event) {
        let target = event.target();
        let Some(branch) = target.try_branch() else { return };
        let kind = read::kind_of(branch);
        let mut state = self.state.lock();
        if let BranchID::Root(name) = branch.id()
            && let Some(root) = state.roots.get_mut(&name)
        {
            // A list or text cannot turn into another kind while it has content.
            let unchanged = root.confirmed && root.kind != Kind::Map && branch.len() > 0;
            let now = if unchanged {
                root.kind
            } else {
                self.scope.kind_of_root(txn, &name).unwrap_or(root.kind)
            };
            root.confirmed = branch.len() > 0;
            if now != root.kind || kind != root.kind {
                state.out_of_step = true;
                return;
            }
        }
        let diff = diff(txn, event);
        if let Some(Diff::List(ops)) = &diff
            && ops.iter().any(is_character)
            && read::has_characters(txn, branch.into())
        {
            state.out_of_step = true;
        }
        state.changes.extend(diff.map(|diff| (container_id(branch, kind), diff)));
    }

    fn finish(self: &Arc<Self>, txn: &mut TransactionMut<'_>) {
        if !txn.has_changes() {
            return;
        }
        let own = txn.origin() == Some(&self.own);
        if !own && txn.has_missing_updates() {
            self.left_waiting.store(true, Ordering::SeqCst);
            self.inbox.wake();
        }
        if matches!(self.scope, Scope::AllRoots) && !own {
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
        let has_originals = !own || self.wrote_original.swap(false, Ordering::SeqCst);
        if self.inbox.wants_updates() {
            let local = own || txn.origin() == Some(&self.seeding);
            let origin = if local { pleach::Origin::Local } else { pleach::Origin::Remote };
            let update = if has_originals {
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

    fn discover_roots(self: &Arc<Self>, txn: &mut TransactionMut<'_>) {
        let state = self.state.lock();
        let names = txn
            .root_refs()
            .map(|(name, _)| name)
            .filter(|name| *name != VERSIONS_ROOT && !state.roots.contains_key(*name));
        let new: Vec<(Arc<str>, Kind)> = names
            .filter_map(|name| Some((name.into(), self.scope.kind_of_root(txn, name)?)))
            .collect();
        drop(state);
        for (name, kind) in new {
            self.follow_root(txn, name.clone(), kind);
            let entry = (name.clone().into(), Some(read_root(txn, name, kind).into()));
            self.state.lock().changes.push((ContainerId::Document, Diff::Map(vec![entry])));
        }
    }
}

/// Text that a peer has put into an array shows in its event as one item for each character.
fn is_character(op: &ListOp) -> bool {
    matches!(op, ListOp::Insert(Raw::Plain(Data::Str(text))) if text.chars().nth(1).is_none())
}

fn diff(txn: &TransactionMut<'_>, event: &Event) -> Option<Diff> {
    Some(match event {
        Event::Map(event) => {
            let entry = |(key, change): (&Arc<str>, &EntryChange)| match change {
                EntryChange::Inserted(new) | EntryChange::Updated(_, new) => {
                    (key.clone().into(), Some(read::value(txn, new)))
                }
                EntryChange::Removed(_) => (key.clone().into(), None),
            };
            let mut entries: Vec<(pleach::__binding::Key, _)> =
                event.keys(txn).iter().map(entry).collect();
            // yrs gives them in hash order, and patches should not depend on that.
            entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            Diff::Map(entries)
        }
        Event::Array(event) => {
            let mut ops = Vec::new();
            for change in event.delta(txn) {
                match change {
                    Change::Retain(len) => ops.push(ListOp::Retain(*len as usize)),
                    Change::Removed(len) => ops.push(ListOp::Delete(*len as usize)),
                    Change::Added(items) => {
                        ops.extend(items.iter().map(|item| ListOp::Insert(read::value(txn, item))))
                    }
                }
            }
            Diff::List(ops)
        }
        Event::Text(event) => {
            let op = |step: &Delta| match step {
                Delta::Retain(len, attributes) => {
                    DeltaOp::Retain(*len as usize, to_marks(attributes.as_deref()))
                }
                Delta::Deleted(len) => DeltaOp::Delete(*len as usize),
                Delta::Inserted(out, attributes) => {
                    DeltaOp::Insert(read::inserted(out, attributes.as_deref()))
                }
            };
            Diff::Text(event.delta(txn).iter().map(op).collect())
        }
        _ => return None,
    })
}
