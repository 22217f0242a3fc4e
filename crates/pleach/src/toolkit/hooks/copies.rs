//! Telling a new node from a copy of one that the same edit took out. Only a new one's hooks may write.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::schema::Behaviour;
use crate::session::Session;
use crate::tree::{NodeId, NodeTree, PresenceChange, Source};
use crate::value::data::Digest;

/// At the end of an edit, corrects the source of the new nodes that are copies: those with the id of a
/// removed node, and of those with no id, the ones that are inside a copy or have the same content.
pub(super) fn mark_copied_moves(session: &Session<'_>) {
    let mut tree = session.tree_mut();
    if tree.presence_log().len() == 0 || !has_removed_nodes(session) {
        return;
    }
    let mut seen = FxHashSet::default();
    let mut removed = FxHashSet::default();
    let mut arrivals = Vec::new();
    for (index, &change) in tree.presence_log().changes().iter().enumerate() {
        // A node's first change says where it is from.
        if !seen.insert(change.node) {
            continue;
        }
        let Some(node) = tree.get(change.node) else { continue };
        let was_made_here = change.is_arrival && change.source == Source::New;
        if node.live && was_made_here {
            arrivals.push((index, change));
        } else if !node.live && !was_made_here {
            removed.insert(change.node);
        }
    }
    if !arrivals.is_empty() {
        mark_copies(&mut tree, &arrivals, &removed);
    }
}

fn has_removed_nodes(session: &Session<'_>) -> bool {
    let Ok(transaction) = session.transaction() else { return false };
    transaction.journal().iter().any(|record| record.removed_node().is_some())
}

/// Each of `arrivals` comes with its index in the presence log.
fn mark_copies(
    tree: &mut NodeTree,
    arrivals: &[(usize, PresenceChange)],
    removed: &FxHashSet<NodeId>,
) {
    let removed_contents: FxHashSet<_> =
        removed.iter().filter_map(|&node| content_hash(tree, node)).collect();
    let mut subtree_of_copy = FxHashMap::default();
    for &(index, PresenceChange { node, subtree, .. }) in arrivals {
        let is_in_copy =
            tree.owner_of(node).is_some_and(|owner| subtree_of_copy.get(&owner) == Some(&subtree));
        let is_copy = if tree[node].id().is_some() {
            tree.others_with_id_of(node).any(|other| removed.contains(&other))
        } else {
            is_in_copy
                || content_hash(tree, node).is_some_and(|hash| removed_contents.contains(&hash))
        };
        if is_copy {
            // Only the top of a moved subtree has a new owner to tell.
            let source = if is_in_copy { Source::Existing } else { Source::Moved };
            tree.presence_log_mut().set_source(index..index + 1, source);
            subtree_of_copy.insert(node, subtree);
        }
    }
}

/// A hash of the type and content of a model that has hooks and no id.
fn content_hash(tree: &mut NodeTree, node: NodeId) -> Option<u64> {
    let has_hooks = tree[node].behaviours().any(Behaviour::has_own_hooks);
    if !has_hooks || tree[node].id().is_some() {
        return None;
    }
    let content = tree.snapshot_of(node);
    Some(Digest::default().bytes(tree[node].shape.type_name).data(&content).finish())
}
