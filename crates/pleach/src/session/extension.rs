//! How the layers above keep state in a store, and hear of what happens in it.

use std::any::Any;

use elsa::FrozenVec;

use super::Session;
use crate::Result;
use crate::tree::{FeedId, NodeId, RecordedChange, RollbackPoint};

/// State that is kept with a store, one value of each type. Get it with [`Session::extension`].
///
/// No method is called with the tree borrowed, except for `node_freed`.
pub(crate) trait Extension: Any + Send {
    /// An outermost edit is about to begin.
    fn before_edit(&self, _session: &Session<'_>) {}

    /// One step of an edit has made the changes since `start`. An error takes them back.
    fn check_write(&self, _session: &Session<'_>, _start: RollbackPoint) -> Result<()> {
        Ok(())
    }

    /// An outermost edit has succeeded. Its journal is still there to read.
    fn before_publish(&self, _session: &Session<'_>) {}

    /// An outermost edit has ended. The owner of each feed of records takes its own out of `records`.
    fn after_edit(
        &self,
        _session: &Session<'_>,
        _records: &mut Vec<(FeedId, Vec<RecordedChange>)>,
    ) {
    }

    /// The store's earlier edits are no longer in its document.
    fn forget_edits(&self, _session: &Session<'_>) {}

    /// A node has been freed, so what is kept for it can go.
    fn node_freed(&self, _node: NodeId) {}
}

/// It only ever grows, so an extension can be borrowed while another is added.
#[derive(Default)]
pub(super) struct Extensions(FrozenVec<Box<dyn Extension>>);

impl Extensions {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &dyn Extension> {
        self.0.iter()
    }

    #[inline]
    pub fn get<E: Extension>(&self) -> Option<&E> {
        self.iter().find_map(|extension| (extension as &dyn Any).downcast_ref())
    }

    pub fn get_or_insert<E: Extension + Default>(&self) -> &E {
        self.get().unwrap_or_else(|| {
            let added: &dyn Any = self.0.push_get(Box::new(E::default()));
            added.downcast_ref().expect("it was made as this type")
        })
    }

    pub fn node_freed(&self, node: NodeId) {
        for extension in self.iter() {
            extension.node_freed(node);
        }
    }
}
