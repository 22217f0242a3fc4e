//! Undo and the toolkit, for one node and those inside it.

use pleach_reactive::Subscription;

use crate::toolkit::action::middleware::{self, Middleware};
use crate::{
    Action, Context, Draft, Handle, Json, Model, PatchRecorder, ReadOnly, Result, UndoBuilder,
};

impl<T: Model> Handle<T> {
    /// Starts to set up undo for the changes inside this node.
    pub fn undo_manager(&self) -> UndoBuilder {
        UndoBuilder::of_node(self.clone())
    }

    /// [`Store::provide`](crate::Store::provide), for this node and those inside it.
    pub fn provide<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        value: V,
    ) -> Result<Subscription> {
        self.provide_computed(context, move |_| value.clone())
    }

    /// [`Store::provide_computed`](crate::Store::provide_computed), for this node and those
    /// inside it.
    pub fn provide_computed<V: Clone + PartialEq + Send + Sync>(
        &self,
        context: &'static Context<V>,
        compute: impl for<'a> FnMut(T::View<'a>) -> V + Send + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|node| context.provide(node, self.computed(compute)))
    }

    /// A draft of this node, in time linear in its size.
    pub fn draft(&self) -> Result<Draft<T>> {
        self.with_untracked(Draft::of)?
    }

    /// Makes this node read-only.
    pub fn read_only(&self) -> Result<ReadOnly> {
        self.with_untracked(ReadOnly::of)
    }

    /// Starts to record the patches inside this node. Their paths start at it.
    pub fn record_patches(&self) -> Result<PatchRecorder> {
        self.with_untracked(PatchRecorder::of)
    }

    /// [`Store::before_action`](crate::Store::before_action), for actions on this node and those
    /// inside it.
    pub fn before_action(
        &self,
        listener: impl Fn(&Action) -> Result<()> + Send + Sync + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|node| middleware::add(node, Middleware::Before(Box::new(listener))))
    }

    /// [`Store::after_action`](crate::Store::after_action), for actions on this node and those
    /// inside it.
    pub fn after_action(
        &self,
        listener: impl Fn(&Action, &mut Result<Json>) + Send + Sync + 'static,
    ) -> Result<Subscription> {
        self.with_untracked(|node| middleware::add(node, Middleware::After(Box::new(listener))))
    }
}
