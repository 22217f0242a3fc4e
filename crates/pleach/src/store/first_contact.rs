//! Joining a document in which a peer has made ordinary containers where we made first writes.
//!
//! Merging would keep only one of each pair. Our changes have never been sent, so they are dropped,
//! and made again inside the peer's containers.

use crate::model::root_default;
use crate::session::Session;
use crate::tree::{Conflict, Editor, Transaction, find_conflicts, unite};
use crate::{Model, Origin, Result, Store};

fn conflicts(ours: &Session<'_>, theirs: &Session<'_>) -> Result<Vec<Conflict>> {
    let link = ours.bound_link()?;
    Ok(find_conflicts(&ours.tree(), &theirs.tree(), |parent, key, child| {
        link.engine.is_mergeable(parent, key, child)
    }))
}

/// Whether merging the two stores' documents would displace a container.
pub fn would_displace<T: Model>(ours: &Store<T>, theirs: &Store<T>) -> Result<bool> {
    let ours = Session::open(&ours.shared)?;
    let theirs = Session::open(&theirs.shared)?;
    Ok(!conflicts(&ours, &theirs)?.is_empty())
}

/// Binds `ours` to the document of `theirs`, after writing there what `merged` shows, with nothing
/// displaced. Listeners for updates are given that whole document, as one that replaces the rest.
pub fn move_onto<T: Model + Default>(
    ours: &Store<T>,
    theirs: Store<T>,
    merged: Store<T>,
) -> Result<()> {
    let default = root_default::<T>()?;
    Session::run(&ours.shared, |ours| {
        let theirs = Session::open(&theirs.shared)?;
        let merged = Session::open(&merged.shared)?;
        // `merged` is only read afterwards, so this transaction is never committed.
        let mut transaction = Transaction::default();
        for conflict in conflicts(ours, &theirs)? {
            let union = unite(&mut ours.tree_mut(), &mut theirs.tree_mut(), &conflict);
            let mut tree = merged.tree_mut();
            if let Some(parent) = tree.node_for(&conflict.parent)
                && tree.is_live(parent)
            {
                Editor::new(&mut tree, &mut transaction)
                    .reconcile(&parent.at(conflict.slot), &union)?;
            }
        }
        let wanted = merged.root().node().data();
        theirs.edit(|| theirs.write(|editor| editor.become_merged(wanted)))?;
        ours.take_document_of(&theirs, default, Origin::Local)
    })
}
