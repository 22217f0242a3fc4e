//! Joining a document in which a peer has made ordinary containers where we made first writes.
//!
//! Merging would keep only one of each pair. Our changes have never been sent, so they are dropped,
//! and made again inside the peer's containers.

use super::bind::load;
use super::{Session, Store};
use crate::schema::{Template, shape_of};
use crate::tree::{Clash, Tree};
use crate::{Model, Origin, Result, Update};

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
    let default = shape_of::<T>().root_default::<T>()?;
    Session::run(&ours.shared, |ours| {
        let (theirs, merged) = (Session::open(&theirs.shared)?, Session::open(&merged.shared)?);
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

impl<T: Model + Default> Store<T> {
    /// Binds `ours` to the document of `theirs`, and drops whatever only its own had. Returns the number
    /// of the update in which listeners are given the new document.
    #[doc(hidden)]
    pub fn __replace_document(ours: &Store<T>, theirs: Store<T>, clears_undo: bool) -> Result<u64> {
        let default = shape_of::<T>().root_default::<T>()?;
        Session::run(&ours.shared, |ours| {
            ours.take_document_of(&Session::open(&theirs.shared)?, default, Origin::Remote)?;
            // The new document may lack a seed that the old one had.
            ours.state().seeds.borrow_mut().clear();
            if clears_undo {
                ours.clear_histories();
            }
            Ok(ours.state().tally.get().any)
        })
    }
}

impl Session<'_> {
    /// Listeners for updates are given the whole document, as one that replaces the rest.
    pub(super) fn take_document_of(
        &self,
        theirs: &Session<'_>,
        default: &'static Template,
        origin: Origin,
    ) -> Result<()> {
        let link = theirs.bound_link()?;
        let profile = theirs.tree().profile();
        let (root, whole) = self.call_engine(&link, |engine| {
            engine.tend()?;
            Ok((engine.read()?, engine.export(None)?))
        })?;
        theirs.state().link.take();
        link.inbox.set_wants_updates(!self.state().updates.borrow().is_empty());
        self.change(|tree| {
            tree.unbind();
            load(tree, root, default, profile)
        })?;
        self.change(Tree::lay_out_removed_nodes);
        self.hand_out(Update::replacing(whole, origin));
        self.start_following(link);
        Ok(())
    }
}
