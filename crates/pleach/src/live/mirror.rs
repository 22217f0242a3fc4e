//! Keeping outside things in step with nodes.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_reactive::{Signal, Subscription, untracked};

use super::element::Access;
use super::order::Order;
use super::{Element, Live, LiveChange};
use crate::session::{Session, Shared};
use crate::tree::Value;
use crate::{Handle, Model};

struct Callbacks<C, U, D> {
    shared: Arc<Shared>,
    create: Mutex<C>,
    update: Mutex<U>,
    destroy: Arc<Mutex<D>>,
}

/// One item's entity and the effect that updates it. Dropping the row destroys the entity.
struct Row<S> {
    content: Signal<S>,
    _updates: Subscription,
    _entity: Arc<dyn Send + Sync>,
}

struct Entity<X, D: FnMut(X)> {
    value: Mutex<Option<X>>,
    destroy: Arc<Mutex<D>>,
    shared: Arc<Shared>,
}

impl<X, D: FnMut(X)> Drop for Entity<X, D> {
    fn drop(&mut self) {
        if let Some(entity) = self.value.get_mut().take() {
            self.shared.runtime.run_reporting(|| self.destroy.lock()(entity));
        }
    }
}

impl<C, U, D> Callbacks<C, U, D> {
    fn new(shared: &Arc<Shared>, create: C, update: U, destroy: D) -> Arc<Self> {
        Arc::new(Self {
            shared: shared.clone(),
            create: create.into(),
            update: update.into(),
            destroy: Arc::new(destroy.into()),
        })
    }

    fn row<E: Element, X: Send + 'static>(
        self: &Arc<Self>,
        session: &Session<'_>,
        content: E::Content,
    ) -> Row<E::Content>
    where
        C: for<'a> FnMut(E::View<'a>) -> X + Send + 'static,
        U: for<'a> FnMut(E::View<'a>, &mut X) + Send + 'static,
        D: FnMut(X) + Send + 'static,
    {
        let runtime = &self.shared.runtime;
        let mut created = None;
        runtime.run_reporting(|| {
            created = Some(self.create.lock()(E::__element_view(&Access(session), &content)))
        });
        let entity = Arc::new(Entity {
            value: Mutex::new(created),
            destroy: self.destroy.clone(),
            shared: self.shared.clone(),
        });
        let content = runtime.signal(content);
        let callbacks = self.clone();
        let weak = Arc::downgrade(&entity);
        let current = content.clone();
        let _updates = runtime.effect().autorun(move || {
            let session = Session::open_or_raise(&callbacks.shared);
            let content = current.get();
            // The node may have been changed and then removed, so that its entity is about to go.
            let is_gone =
                E::__element_node(&content).is_some_and(|node| !session.tree().is_live(node));
            if let Some(entity) = weak.upgrade()
                && !is_gone
                && let Some(value) = &mut *entity.value.lock()
            {
                callbacks.update.lock()(E::__element_view(&Access(&session), &content), value);
            }
        });
        Row { content, _updates, _entity: entity }
    }
}

impl<E: Element> Live<E> {
    /// Keeps one entity, such as a marker or a widget, for each item. For a whole list or map, start
    /// from its `live()`.
    ///
    /// `update` is called after `create`, and again for that entity alone when something that it read
    /// has changed. A move destroys nothing. Dropping the subscription destroys every entity.
    ///
    /// ```
    /// use pleach::prelude::*;
    /// use std::sync::mpsc;
    ///
    /// let store = Store::new(vec![Text::from("ash"), Text::from("elm")])?;
    /// let (screen, drawn) = mpsc::channel();
    /// let labels = store.read(|names| names.live()).mirror(
    ///     move |_| screen.clone(),
    ///     |name, label| drop(label.send(name.to_string())),
    ///     |label| drop(label.send("gone".into())),
    /// );
    /// store.edit(|names| {
    ///     names.try_get(1)?.push_str("!")?;
    ///     names.move_item(1, 0)
    /// })?;
    /// drop(labels);
    /// assert_eq!(drawn.try_iter().collect::<Vec<_>>(), ["ash", "elm", "elm!", "gone", "gone"]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn mirror<X: Send + 'static>(
        &self,
        create: impl for<'a> FnMut(E::View<'a>) -> X + Send + 'static,
        update: impl for<'a> FnMut(E::View<'a>, &mut X) + Send + 'static,
        destroy: impl FnMut(X) + Send + 'static,
    ) -> Subscription {
        let callbacks = Callbacks::new(&self.0.shared, create, update, destroy);
        let mut order = Order::new(self.0.stage.clone());
        let mut changes = Vec::new();
        let mut rows = Vec::<Row<E::Content>>::new();
        self.0.shared.runtime.effect().autorun(move || {
            let session = Session::open_or_raise(&callbacks.shared);
            order.update(&session, &mut |change| changes.push(change.map(Clone::clone)))?;
            for change in changes.drain(..) {
                untracked(|| match change {
                    LiveChange::Update { index, item }
                        if E::__element_node(&item)
                            == E::__element_node(&rows[index].content.get()) =>
                    {
                        rows[index].content.set(item)
                    }
                    change => {
                        change.map(|item| callbacks.row::<E, X>(&session, item)).apply(&mut rows)
                    }
                });
            }
            Ok::<_, pleach_reactive::Error>(())
        })
    }
}

impl<T: Model> Handle<T> {
    /// [`Live::mirror`], for this one node. There is an entity while the node is in the tree.
    pub fn mirror<X: Send + 'static>(
        &self,
        create: impl for<'a> FnMut(T::View<'a>) -> X + Send + 'static,
        update: impl for<'a> FnMut(T::View<'a>, &mut X) + Send + 'static,
        destroy: impl FnMut(X) + Send + 'static,
    ) -> Subscription {
        let callbacks = Callbacks::new(&self.shared, create, update, destroy);
        let handle = self.clone();
        let mut row = None;
        let find = move || {
            handle.locate(&Session::open_or_raise(&handle.shared)).map(|found| found.node).ok()
        };
        self.shared.runtime.effect().watch(find, move |node| {
            drop(row.take());
            row = node.map(|node| {
                callbacks.row::<T, X>(&Session::open_or_raise(&callbacks.shared), Value::Node(node))
            });
        })
    }
}
