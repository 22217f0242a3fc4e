//! Joining a document in which a peer has made ordinary containers where we made first writes.
//!
//! Merging would keep only one of each pair. Our changes have never been sent, so they are dropped,
//! and made again inside the peer's containers.

use super::{Session, Store};
use crate::tree::Clash;
use crate::{Model, Origin, Result};

fn clashes(ours: &Session<'_>, theirs: &Session<'_>) -> Result<Vec<Clash>> {
    let link = ours.bound_link()?;
    Ok(ours.tree().clashes_with(&theirs.tree(), |parent, key, child| {
        link.engine.is_mergeable(parent, key, child)
    }))
}

/// Whether merging the two stores' documents would displace a container.
pub fn would_displace<T: Model>(ours: &Store<T>, theirs: &Store<T>) -> Result<bool> {
    Ok(!clashes(&Session::open(&ours.shared)?, &Session::open(&theirs.shared)?)?.is_empty())
}

/// Binds `ours` to the document of `theirs`, after writing there what `merged` shows, with nothing
/// displaced. Listeners for updates are given that whole document, as one that replaces the rest.
pub fn move_onto<T: Model + Default>(
    ours: &Store<T>,
    theirs: Store<T>,
    merged: Store<T>,
) -> Result<()> {
    let default = crate::model::root_default::<T>()?;
    Session::run(&ours.shared, |ours| {
        let theirs = Session::open(&theirs.shared)?;
        let merged = Session::open(&merged.shared)?;
        for clash in clashes(ours, &theirs)? {
            let union = ours.tree_mut().unite(&mut theirs.tree_mut(), &clash);
            let mut tree = merged.tree_mut();
            if let Some(parent) =
                tree.node_for(&clash.parent).filter(|&parent| tree.is_live(parent))
            {
                tree.reconcile(&parent.at(clash.slot), &union)?;
            }
        }
        let wanted = merged.root().node().data();
        theirs.edit(|| theirs.write(|tree| tree.become_merged(wanted)))?;
        ours.take_document_of(&theirs, default, Origin::Local)
    })
}
