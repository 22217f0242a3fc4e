//! Moving a bound store to another document, with its handles and listeners.

use super::bind::load;
use super::{Session, Store};
use crate::schema::Template;
use crate::tree::Tree;
use crate::{Model, Origin, Result, Update};

/// Binds `ours` to the document of `theirs`, and drops whatever only its own had. Returns the number
/// of the update in which listeners are given the new document.
pub fn replace_document<T: Model + Default>(
    ours: &Store<T>,
    theirs: Store<T>,
    clears_undo: bool,
) -> Result<u64> {
    let default = crate::model::root_default::<T>()?;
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
            load(tree, root, default, profile);
        });
        self.change(Tree::lay_out_removed_nodes);
        self.hand_out(Update::replacing(whole, origin));
        self.start_following(link);
        Ok(())
    }
}
