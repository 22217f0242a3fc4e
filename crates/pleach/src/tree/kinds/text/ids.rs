//! Giving a text's characters ids, for as long as undo, a cursor or a rebase needs them.

use super::changes::MarkedIds;
use crate::tree::arena::{Arena, Body, NodeId};
use crate::tree::change::Change;
use crate::tree::edit::Editor;
use crate::tree::node_tree::NodeTree;
use crate::tree::transaction::Transaction;
use crate::value::text::Track;

/// The ids of a text's characters. They last while the text is pinned. If they are made now, the open
/// edit's changes to the text get theirs too, so that it can still be rolled back.
pub(crate) fn character_ids<'t>(
    tree: &'t mut NodeTree,
    transaction: Option<&mut Transaction>,
    node: NodeId,
) -> &'t mut Track {
    if matches!(tree[node].body, Body::Text { track: None, .. }) {
        // They are dropped again unless the text has been pinned by then.
        tree.arena.pending_free().add_node(node);
    }
    let Body::Text { text, track } = &mut tree.arena.node_mut(node).body else {
        unreachable!("only a text has characters")
    };
    track.get_or_insert_with(|| {
        let journal = transaction.map(Transaction::journal_mut).unwrap_or_default();
        let changes = journal.iter_mut().map(|record| &mut record.change);
        let changes = changes.filter(|change| change.node() == node).collect();
        Box::new(identify_through(text.char_count(), changes))
    })
}

pub(in crate::tree) fn forget_character_ids(arena: &mut Arena, node: NodeId) {
    if let Body::Text { track, .. } = &mut arena.node_mut(node).body {
        *track = None;
    }
}

/// Gives ids to the characters of each text that the edit has changed, so that it can be replayed.
pub(in crate::tree) fn identify_edited_characters(editor: &mut Editor<'_>) {
    for index in 0..editor.journal().len() {
        let change = &editor.journal()[index].change;
        if matches!(change, Change::Splice(_) | Change::Mark(_)) {
            editor.character_ids(change.node());
        }
    }
}

/// The ids for a text that has `len` characters after `changes`, which are given their ids too.
fn identify_through(mut len: usize, changes: Vec<&mut Change>) -> Track {
    for change in changes.iter().rev() {
        if let Change::Splice(splice) = change {
            len = len + splice.removed.text.char_count() - splice.inserted.text.char_count();
        }
    }
    let mut track = Track::new(len);
    for change in changes {
        match change {
            Change::Splice(splice) => {
                splice.removed.ids = track.ids_in(splice.removed_range());
                splice.inserted.ids = track.reserve(splice.at, splice.inserted.text.char_count());
                track.set_present(&splice.removed.ids, false);
                track.set_present(&splice.inserted.ids, true);
            }
            Change::Mark(mark) => mark.ids = MarkedIds::new(&track, mark.range.clone()),
            Change::Put { .. } | Change::Move(_) | Change::Add(_) | Change::Tags(_) => {}
        }
    }
    track
}
