//! The types of item that a live view can hold.

use std::marker::PhantomData;

use crate::session::{Held, Session};
use crate::tree::{NodeId, Value, gone};
use crate::value::data::Key;
use crate::{MapKey, Model};

/// What a [`Live`](super::Live) view holds: a [`Model`], the entries of a map ([`Keyed`]), or the
/// results of a function ([`Mapped`]).
pub trait Element: sealed::Element {
    /// What the view's closures are given.
    type View<'a>;
    /// A plain copy of an item.
    type Value;

    #[doc(hidden)]
    fn __element_view<'a>(session: &Access<'a>, content: &Self::Content) -> Self::View<'a>;
    #[doc(hidden)]
    fn __element_value(session: &Access<'_>, content: &Self::Content) -> Self::Value;
    #[doc(hidden)]
    fn __element_node(_content: &Self::Content) -> Option<NodeId> {
        None
    }
}

pub(super) mod sealed {
    pub trait Element: 'static {
        type Content: crate::live::stage::Content;
    }
}

/// The store, held by this thread.
#[derive(Clone, Copy)]
pub struct Access<'a>(pub(super) &'a Session<'a>);

impl<'a> Access<'a> {
    fn hold(&self, value: &Value) -> Held<'a> {
        // One group's function may read another's rows just before those are brought up to date.
        if value.node().is_some_and(|node| self.0.tree().get(node).is_none()) {
            gone().raise();
        }
        self.0.top().hold(value.clone())
    }
}

/// The entries of a map from `K` to `V`, each seen as a pair.
#[derive(Debug)]
pub struct Keyed<K, V>(PhantomData<fn() -> (K, V)>);

/// Values that a function made.
#[derive(Debug)]
pub struct Mapped<V>(PhantomData<fn() -> V>);

impl<T: Model> sealed::Element for T {
    type Content = Value;
}

impl<T: Model> Element for T {
    type View<'a> = T::View<'a>;
    type Value = T;

    fn __element_view<'a>(access: &Access<'a>, value: &Value) -> T::View<'a> {
        T::__view(access.hold(value))
    }

    fn __element_value(access: &Access<'_>, value: &Value) -> T {
        access.hold(value).decode()
    }

    fn __element_node(value: &Value) -> Option<NodeId> {
        value.node()
    }
}

impl<K: MapKey, V: Model> sealed::Element for Keyed<K, V> {
    type Content = (Key, Value);
}

impl<K: MapKey, V: Model> Element for Keyed<K, V> {
    type View<'a> = (K, V::View<'a>);
    type Value = (K, V);

    fn __element_view<'a>(access: &Access<'a>, (key, value): &(Key, Value)) -> Self::View<'a> {
        (parse(key), V::__view(access.hold(value)))
    }

    fn __element_value(access: &Access<'_>, (key, value): &(Key, Value)) -> (K, V) {
        (parse(key), access.hold(value).decode())
    }

    fn __element_node((_, value): &(Key, Value)) -> Option<NodeId> {
        value.node()
    }
}

pub(super) fn parse<K: MapKey>(key: &str) -> K {
    K::from_key(key).expect("a map shows only keys of its own type")
}

impl<V: Clone + PartialEq + Send + 'static> sealed::Element for Mapped<V> {
    type Content = V;
}

impl<V: Clone + PartialEq + Send + 'static> Element for Mapped<V> {
    type View<'a> = V;
    type Value = V;

    fn __element_view<'a>(_: &Access<'a>, value: &V) -> V {
        value.clone()
    }

    fn __element_value(_: &Access<'_>, value: &V) -> V {
        value.clone()
    }
}
