//! Following the document.
//!
//! A diff that keeps a node's type is applied where it lands. Anything odder, such as a new variant
//! or a required field going bad, has the node read again from the mirror.

mod adopt;
mod reread;

use std::ops::Deref;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::build;
use crate::document::{ContainerId, Diff, Kind, ListOp, Raw};
use crate::schema::Layout;
use crate::tree::apply::{Applier, Mutator};
use crate::tree::arena::{Body, Entry, Node, NodeId, Place, Reason, Slot};
use crate::tree::change::Cause;
use crate::tree::kinds::{counter, list, map, record, text};
use crate::tree::node_tree::NodeTree;
use crate::tree::read::interpret::Found;
use crate::value::data::Key;
use crate::{Origin, Result};

/// Makes a tree follow its document, for one batch of diffs. Its changes are in no journal and make
/// no operations. It derefs to the tree, for reading.
pub(crate) struct Receiver<'a> {
    tree: &'a mut NodeTree,
    /// During a rebase, the entries that the edit made with a get-or-create.
    created: Option<&'a FxHashMap<Place, NodeId>>,
}

impl<'a> Receiver<'a> {
    #[inline]
    pub fn new(tree: &'a mut NodeTree) -> Self {
        Self { tree, created: None }
    }

    /// If a peer has made one of the `created` entries too, our node takes on the peer's container.
    pub(in crate::tree) fn during_rebase(
        tree: &'a mut NodeTree,
        created: &'a FxHashMap<Place, NodeId>,
    ) -> Self {
        Self { tree, created: Some(created) }
    }

    /// Makes the tree mirror `root`, keeping every node that it can.
    pub fn load(&mut self, root: &Raw) {
        self.tree.reserve_for(root);
        self.receive_entry(&self.root(), Some(root));
        self.tree.set_out_of_step(false);
        self.reread_pending();
    }

    /// Loads `root`, and tells listeners of the differences as one remote change.
    pub fn load_and_publish(&mut self, root: &Raw) {
        self.load(root);
        self.publish(Origin::Remote);
    }

    /// Applies one transaction of the document.
    pub fn receive_changes(&mut self, mut changes: Vec<(ContainerId, Diff)>) {
        // Removals go first, so that a node that moves to another container is free to be reused.
        changes.sort_by_key(|(_, diff)| may_add_nodes(diff));
        let mut changed = SmallVec::<[ContainerId; 2]>::new();
        for (container, diff) in changes {
            if !self.is_out_of_step() && self.receive_diff(&container, diff).is_err() {
                self.mark_out_of_step();
            }
            changed.push(container);
        }
        // This comes last, since a later diff may have moved what an earlier one changed.
        for container in &changed {
            self.reread_later_if_hidden(container);
        }
        self.reread_pending();
    }

    /// Hands the patches of what has been received to their listeners.
    pub fn publish(&mut self, origin: Origin) {
        self.tree.publish(origin);
    }

    /// Asks for the whole document to be read again.
    pub fn mark_out_of_step(&mut self) {
        self.tree.set_out_of_step(true);
    }

    fn receive_diff(&mut self, container: &ContainerId, diff: Diff) -> Result<(), Mismatch> {
        // An unknown container lies inside something opaque, or has been removed.
        let Some(node) = self.node_for(container) else { return Ok(()) };
        let Node { body, kind, .. } = &self[node];
        if matches!(body, Body::Opaque) {
            return Ok(());
        }
        match diff {
            Diff::Map(entries) if *kind == Kind::Map => {
                for (key, raw) in entries {
                    // The node is looked up each time, because a key may have had it rebuilt.
                    if let Some(node) = self.node_for(container) {
                        self.receive_key(node, &key, raw);
                    }
                }
                Ok(())
            }
            Diff::List(ops) if matches!(body, Body::List(_)) && *kind != Kind::Map => {
                list::receive_ops(self, node, &ops)
            }
            Diff::Text(ops) if matches!(body, Body::Text { .. }) => {
                text::receive_ops(self, node, &ops)
            }
            Diff::Counter(amount) if matches!(body, Body::Counter(_)) => {
                counter::receive_addition(self, node, amount);
                Ok(())
            }
            Diff::Map(_) | Diff::List(_) | Diff::Text(_) | Diff::Counter(_) => Err(Mismatch),
        }
    }

    /// One key has changed in a container that is a map, whatever kind of node mirrors it.
    fn receive_key(&mut self, node: NodeId, key: &Key, raw: Option<Raw>) {
        match self[node].body {
            Body::Record { record, variant, .. } => {
                record::receive_key(self, node, Layout { record, variant }, key, raw);
            }
            Body::Counter(_) => counter::receive_share(self, node, key, raw.as_ref()),
            Body::Map { .. } | Body::List(_) | Body::Text { .. } | Body::Top(_) | Body::Opaque => {
                self.receive_entry(&node.key(key), raw.as_ref());
            }
        }
    }

    /// Sets what the document has at `place`.
    pub(in crate::tree) fn receive_entry(&mut self, place: &Place, raw: Option<&Raw>) {
        let node = place.node;
        let depth = self.depth(place);
        let is_unread = match self[node].body {
            Body::List(_) => return list::receive_entry(self, place, raw, depth),
            Body::Record { .. } | Body::Counter(_) => matches!(place.slot, Slot::Key(_)),
            Body::Top(_) | Body::Map { .. } | Body::Text { .. } | Body::Opaque => false,
        };
        if is_unread {
            let entry = build::unread_entry(self, place, raw, Reason::Unknown, depth);
            return self.put_entry(place.clone(), entry);
        }
        match build::entry_for(self, place, raw, depth) {
            Some(entry) => {
                self.put_entry(place.clone(), map::masked_if_empty_root(self, place, entry))
            }
            None => self.reread_with_key(node, &self.stored_key(place), raw.cloned()),
        }
    }

    /// Replaces an entry, as a change that readers hear of.
    pub(in crate::tree) fn put_entry(&mut self, place: Place, entry: Entry) {
        self.put(place, entry, Cause::Bookkeeping);
    }
}

/// A diff does not match the mirror.
pub(crate) struct Mismatch;

fn may_add_nodes(diff: &Diff) -> bool {
    match diff {
        Diff::Map(entries) => entries.iter().any(|(_, raw)| matches!(raw, Some(Raw::Container(_)))),
        Diff::List(ops) => ops.iter().any(|op| matches!(op, ListOp::Insert(_))),
        Diff::Text(_) | Diff::Counter(_) => false,
    }
}

impl Mutator for Receiver<'_> {
    #[inline]
    fn applier(&mut self) -> Applier<'_> {
        Applier::new(self.tree, None)
    }

    fn reuse_node(&mut self, place: &Place, found: &Found<'_>, depth: usize) -> Option<NodeId> {
        let node = self.find_reusable(place, found)?;
        self.tree.arena.node_mut(node).parent = Some(place.clone());
        self.adopt(node, found, depth);
        Some(node)
    }
}

impl Deref for Receiver<'_> {
    type Target = NodeTree;

    #[inline]
    fn deref(&self) -> &NodeTree {
        self.tree
    }
}
