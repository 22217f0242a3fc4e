//! What the macros' output calls, so that it can stay thin.

#![allow(missing_docs)]

use std::any::TypeId;
use std::fmt::Display;
use std::hash::Hash;

use super::{Assign, MapKey, Model};
use crate::model::shape_of;
use crate::model::view::{AnyView, Held};
pub use crate::schema::WRAPPED;
use crate::schema::{
    Fallback, Field, Form, Layout, Link, MapForm, Record, Shape, Variant, conform_for_converter,
};
use crate::store::Session;
use crate::tree::{Facet, Input, Slot};
use crate::value::data::{Data, Key};
use crate::{Node, Result};

fn variant(shape: &'static Shape, index: usize) -> Option<&'static Variant> {
    match &shape.form {
        Form::Union(union) => union.variants.get(index),
        _ => None,
    }
}

/// A struct or a variant, from its fields in order.
pub fn encode_model<T: Model>(variant: usize, fields: Vec<Result<Data>>) -> Result<Data> {
    encode_fields(shape_of::<T>(), variant, fields)
}

fn encode_fields(shape: &'static Shape, index: usize, fields: Vec<Result<Data>>) -> Result<Data> {
    let record = match (&shape.form, variant(shape, index)) {
        (Form::Record(record), _) => record,
        (_, Some(variant)) => variant.flattened().unwrap_or(&variant.record),
        _ => unreachable!("the derive encodes only structs and enums this way"),
    };
    let mut members = Vec::with_capacity(fields.len() + 2);
    for (field, data) in record.fields.iter().zip(fields) {
        members.push((Key::new_static(field.key), data.map_err(|error| error.within(field.key))?));
    }
    let tags = shape.tags(Layout { record, variant: index as u16 }).into_iter().flatten();
    members
        .extend(tags.map(|(key, name)| (Key::new_static(key), Data::Str(Key::new_static(name)))));
    Ok(Data::Object(members.into_iter().collect()))
}

/// A variant that wraps one value.
pub fn encode_wrapped<T: Model>(index: usize, inner: Result<Data>) -> Result<Data> {
    let shape = shape_of::<T>();
    let Some(record) = variant(shape, index).and_then(Variant::flattened) else {
        return encode_fields(shape, index, vec![inner]);
    };
    let inner = inner?;
    encode_fields(
        shape,
        index,
        record
            .fields
            .iter()
            .map(|field| Ok(inner.get(field.key).cloned().unwrap_or_default()))
            .collect(),
    )
}

pub fn decode_wrapped<T: Model, Inner: Model>(data: &Data, index: usize) -> Option<Inner> {
    let flattened = variant(shape_of::<T>(), index)?.flattened().is_some();
    Inner::__decode(if flattened { data } else { data.get(WRAPPED)? })
}

pub fn decode_variant<T: Model>(data: &Data) -> Option<usize> {
    shape_of::<T>().layout(|key| data.get(key)).ok().map(|layout| layout.variant.into())
}

pub fn decode_field<F: Model>(data: &Data, key: &str) -> Option<F> {
    F::__decode(data.get(key)?)
}

pub fn encode_choice(name: &'static str) -> Result<Data> {
    Ok(Data::Str(Key::new_static(name)))
}

pub fn decode_choice(data: &Data) -> Option<&str> {
    data.as_str()
}

pub fn encode_tuple<const N: usize>(members: [Result<Data>; N]) -> Result<Data> {
    let members = members
        .into_iter()
        .enumerate()
        .map(|(index, data)| data.map_err(|error| error.within(index)));
    members.collect::<Result<_>>().map(|members| Data::Array(members).into_plain())
}

pub fn decode_tuple<F: Model>(data: &Data, index: usize) -> Option<F> {
    let Data::Array(members) = data else { return None };
    F::__decode(members.get(index)?)
}

pub fn encode_default<F: Model>(default: impl Assign<F>) -> Result<Data> {
    match default.__input(None)? {
        Input::Data(data) | Input::Plain(data) => Ok(data),
        Input::Taken(_) => unreachable!("a taken node needs a destination"),
    }
}

pub fn convert<Old: Model, New: Model>(
    stored: &Data,
    convert: impl FnOnce(Old) -> Option<New>,
) -> Option<Data> {
    convert(Old::__decode(&conform_for_converter(stored, shape_of::<Old>()).ok()?)?)?
        .__encode()
        .ok()
}

pub const fn can_be_id<K: MapKey>() -> bool {
    true
}

/// The fields that `drop_dangling` can go on.
#[diagnostic::on_unimplemented(
    message = "`drop_dangling` needs an option, list or map of `Ref`s, not `{Self}`",
    label = "a reference here cannot be dropped"
)]
pub trait Droppable {}
impl<T, R> Droppable for Option<crate::Ref<T, R>> {}
impl<T, R> Droppable for Vec<crate::Ref<T, R>> {}
impl<K, T, R> Droppable for std::collections::BTreeMap<K, crate::Ref<T, R>> {}
impl<K, T, R, S> Droppable for std::collections::HashMap<K, crate::Ref<T, R>, S> {}

pub const fn can_drop<F: Droppable>() -> bool {
    true
}

/// What a check can return.
#[diagnostic::on_unimplemented(
    message = "a check returns `bool` or `Result<(), impl Display>`, not `{Self}`"
)]
pub trait Verdict {
    fn into_result(self, check: &str) -> Result<(), String>;
}

impl Verdict for bool {
    fn into_result(self, check: &str) -> Result<(), String> {
        if self { Ok(()) } else { Err(format!("the check `{check}` failed")) }
    }
}

impl<E: Display> Verdict for Result<(), E> {
    fn into_result(self, _: &str) -> Result<(), String> {
        self.map_err(|error| error.to_string())
    }
}

/// `M` declares the field, and may have been flattened into the node's own type.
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
    model.assign(Slot::Field(model.field_index(TypeId::of::<M>(), index)), value)
}

/// A struct with named fields.
#[diagnostic::on_unimplemented(
    message = "`flatten` needs a struct with `#[derive(Model)]` and named fields, not `{Self}`"
)]
pub trait Flat: Model {}

pub fn flatten<P: Flat>(record: Record) -> Record {
    let Form::Record(part) = P::__form() else { unreachable!("only a struct is `Flat`") };
    record.flatten(TypeId::of::<P>(), Link::to::<P>(), part)
}

pub fn flatten_with_id<P: Flat + crate::Identified>(record: Record) -> Record {
    flatten::<P>(record)
}

/// Adds the fields of a flattened struct to those of its owner.
pub fn with_part<P: Model>(
    mut fields: Vec<Result<Data>>,
    part: Result<Data>,
) -> Result<Vec<Result<Data>>> {
    let part = part?;
    let layout = shape_of::<P>().layout(|_| None)?;
    fields.extend(
        layout
            .record
            .fields
            .iter()
            .map(|field| Ok(part.get(field.key).cloned().unwrap_or_default())),
    );
    Ok(fields)
}

#[diagnostic::on_unimplemented(
    message = "`map = …` needs a `BTreeMap` or a `HashMap`, not `{Self}`"
)]
pub trait AnyMap {
    type Value;
}

impl<K, V> AnyMap for std::collections::BTreeMap<K, V> {
    type Value = V;
}

impl<K, V, S> AnyMap for std::collections::HashMap<K, V, S> {
    type Value = V;
}

pub const fn as_entries<F: AnyMap>() -> MapForm {
    MapForm::Entries
}

pub const fn by_id<F: AnyMap<Value: crate::Identified>>() -> MapForm {
    MapForm::ById
}

pub fn clean_up<G: Send + 'static>(returned: Result<G>) -> Result<Box<dyn Send>> {
    Ok(Box::new(returned?))
}

pub fn target_of<'a, E: crate::NodeMut<'a>>(edit: &E) -> AnyView<'a> {
    edit.as_any()
}

pub fn held(model: AnyView<'_>) -> Held<'_> {
    model.held()
}

pub fn variant_of(model: AnyView<'_>) -> usize {
    model.look(|tree, _| tree[model.node].layout().map_or(0, |layout| layout.variant.into()))
}

/// The value that the model's variant wraps.
pub fn wrapped(model: AnyView<'_>) -> Held<'_> {
    let shape = model.look(|tree, _| tree[model.node].shape);
    if variant(shape, variant_of(model)).and_then(Variant::flattened).is_some() {
        model.held()
    } else {
        field_at(model, 0)
    }
}

/// The fields of a tuple variant.
pub fn unnamed<const N: usize>(members: [(&'static str, Link); N]) -> Record {
    let field = |(key, shape)| Field {
        key,
        aliases: &[],
        shape,
        is_id: false,
        fallback: Fallback::none(),
        check: None,
        convert: None,
        drop_dangling: false,
        marks: &[],
        meta: Vec::new,
        map_form: MapForm::Object,
    };
    Record {
        name: None,
        ref_name: None,
        fields: members.map(field).into(),
        id: None,
        check: None,
        behaviours: Vec::new(),
        parts: Vec::new(),
    }
}

/// A variant has the id of what it wraps only if that is a struct.
pub trait IdentifiedStruct {}
impl<T: IdentifiedStruct> IdentifiedStruct for Box<T> {}

/// Makes a view again for a later session.
#[diagnostic::on_unimplemented(
    message = "`#[computed]` goes on a method of a model's view, and `{Self}` is not one"
)]
pub trait Rebuild {
    type At<'a>;
    fn rebuild(node: AnyView<'_>) -> Self::At<'_>;
}

/// Calls a `#[computed]` method, or takes its result from the cache.
#[track_caller]
pub fn computed<'a, V, A, R, F>(view: &V, arguments: A, method: F) -> R
where
    V: Node<'a> + Rebuild,
    A: Clone + Eq + Hash + Send + 'static,
    R: Clone + PartialEq + Send + 'static,
    F: for<'b> Fn(V::At<'b>, A) -> R + Send + 'static,
{
    let AnyView { session, node } = view.as_any();
    // Each closure has a type of its own, which tells the methods apart.
    let key = (TypeId::of::<F>(), session.shared.address(), node, arguments);
    let result = session.scope.memo(key, |(.., arguments)| {
        let shared = session.shared.clone();
        let arguments = arguments.clone();
        move || {
            let session = Session::open_or_raise(&shared);
            if session.tree().get(node).is_none() {
                crate::tree::gone().raise();
            }
            method(V::rebuild(AnyView { session: &session, node }), arguments.clone())
        }
    });
    match result {
        Ok(value) => value,
        Err(error) => pleach_reactive::__host::raise(error),
    }
}
