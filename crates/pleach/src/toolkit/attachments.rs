//! Values that are attached to a node and count for all that is under it: middleware, guards and
//! context providers.

use std::cell::RefCell;
use std::sync::{Arc, Weak};

use pleach_reactive::Subscription;
use rustc_hash::FxHashMap;

use crate::session::{AnyView, Extension, OnDrop, Session, Shared};
use crate::tree::{Facet, NodeId, Pin};

/// The `T`s that are attached in one store.
struct Attachments<T> {
    by_node: RefCell<FxHashMap<NodeId, Vec<Attached<T>>>>,
}

struct Attached<T> {
    value: Arc<T>,
    /// Removing a value waits for the store to be free, so this says whether it still counts.
    token: Weak<()>,
}

/// The value stays attached until this is dropped.
pub(super) struct Attachment {
    on_drop: OnDrop,
    token: Arc<()>,
}

impl<T> Default for Attachments<T> {
    fn default() -> Self {
        Self { by_node: RefCell::default() }
    }
}

impl<T: Send + Sync + 'static> Extension for Attachments<T> {}

/// The readers of `wakes` run again when the value is attached, and when it is removed.
pub(super) fn attach<T: Send + Sync + 'static>(
    view: AnyView<'_>,
    value: Arc<T>,
    wakes: Option<Facet>,
) -> Attachment {
    let AnyView { session, node } = view;
    // A pinned node is the same node again if a peer or an undo brings it back.
    session.tree_mut().pin(Pin::Node(node));
    let token = Arc::new(());
    let attached = Attached { value: value.clone(), token: Arc::downgrade(&token) };
    let attachments = session.extension::<Attachments<T>>();
    attachments.by_node.borrow_mut().entry(node).or_default().push(attached);
    if let Some(facet) = wakes {
        session.invalidate(facet);
    }
    session.scope.keep_topics();

    let on_drop = OnDrop::new(session.shared, move |session| {
        session.extension::<Attachments<T>>().remove(node, &value);
        session.tree_mut().unpin(Pin::Node(node));
        if let Some(facet) = wakes {
            session.invalidate(facet);
            session.scope.keep_topics();
            session.shared.runtime.flush_later();
        }
    });
    Attachment { on_drop, token }
}

/// Whether a `T` is attached anywhere in the store.
#[inline]
pub(super) fn has_any<T: Send + Sync + 'static>(session: &Session<'_>) -> bool {
    session.find_extension::<Attachments<T>>().is_some_and(|all| !all.by_node.borrow().is_empty())
}

/// The `T`s on a node or above it: the nearest first, and on one node the latest.
pub(super) fn covering<T: Send + Sync + 'static>(view: AnyView<'_>) -> Vec<Arc<T>> {
    let Some(all) = view.session.find_extension::<Attachments<T>>() else { return Vec::new() };
    let by_node = all.by_node.borrow();
    let tree = view.session.tree();
    let mut found = Vec::new();
    let mut next = Some(view.node);
    while let Some(node) = next {
        for attached in by_node.get(&node).into_iter().flatten().rev() {
            if attached.token.strong_count() > 0 {
                found.push(attached.value.clone());
            }
        }
        next = tree[node].parent.as_ref().map(|place| place.node);
    }
    found
}

impl<T> Attachments<T> {
    fn remove(&self, node: NodeId, value: &Arc<T>) {
        let mut by_node = self.by_node.borrow_mut();
        let on_node = by_node.entry(node).or_default();
        on_node.retain(|attached| !Arc::ptr_eq(&attached.value, value));
        if on_node.is_empty() {
            by_node.remove(&node);
        }
    }
}

impl Attachment {
    pub fn shared(&self) -> &Arc<Shared> {
        self.on_drop.shared()
    }

    pub fn into_subscription(self) -> Subscription {
        self.on_drop.into_subscription().__with_token(Some(self.token))
    }
}
