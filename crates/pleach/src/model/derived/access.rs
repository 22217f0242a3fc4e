//! Reading and writing a derived model through its view.

use std::any::TypeId;

use super::variant;
use crate::model::Assign;
use crate::model::view::assign;
use crate::schema::Variant;
use crate::session::{AnyView, Held};
use crate::tree::{Facet, Slot};
use crate::{NodeMut, Result};

/// Reads a field of `M`, which is the node's own type or a struct that is flattened into it.
#[inline]
pub fn field<M: 'static>(model: AnyView<'_>, index: usize) -> Held<'_> {
    field_at(model, model.field_index(TypeId::of::<M>(), index))
}

fn field_at(model: AnyView<'_>, index: usize) -> Held<'_> {
    model
        .child(Slot::Field(index), Facet::Field(index))
        .expect("every field of a model has a value")
}

pub fn set_field<M: 'static, F>(
    model: AnyView<'_>,
    index: usize,
    value: impl Assign<F>,
) -> Result<()> {
    assign(model, Slot::Field(model.field_index(TypeId::of::<M>(), index)), value)
}

/// Boxes the value that an `attached` hook returned, which is dropped when the node is detached.
pub fn clean_up<G: Send + 'static>(returned: Result<G>) -> Result<Box<dyn Send>> {
    Ok(Box::new(returned?))
}

pub fn target_of<'a, E: NodeMut<'a>>(edit: &E) -> AnyView<'a> {
    edit.as_any()
}

pub fn held(model: AnyView<'_>) -> Held<'_> {
    model.held()
}

pub fn variant_of(model: AnyView<'_>) -> usize {
    model
        .read_tracked(|tree, _| tree[model.node].layout().map_or(0, |layout| layout.variant.into()))
}

/// The value that the model's variant wraps.
pub fn wrapped(model: AnyView<'_>) -> Held<'_> {
    let shape = model.read_tracked(|tree, _| tree[model.node].shape);
    if variant(shape, variant_of(model)).and_then(Variant::flattened).is_some() {
        model.held()
    } else {
        field_at(model, 0)
    }
}
