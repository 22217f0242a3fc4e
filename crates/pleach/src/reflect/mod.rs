//! Looking at a model's type at run time.

mod json_schema;
mod validate;

use std::fmt;

pub use validate::validate;

use crate::model::shape_of;
use crate::schema::{
    Field, Form, Leaf, Record, Shape, Union, Variant, json_from_data, with_new_ids,
};
use crate::{AnyView, Json, Model};

/// The description of a model, for building forms, tables and validators from it.
///
/// ```
/// use pleach::prelude::*;
/// use pleach::{Schema, SchemaKind};
///
/// #[derive(Model)]
/// struct Plant {
///     #[model(meta(label = "Height", unit = "cm"), default = 10)]
///     height: u16,
/// }
///
/// let height = Schema::of::<Plant>().fields().next().unwrap();
/// assert_eq!((height.key(), height.schema().kind()), ("height", SchemaKind::Integer));
/// assert_eq!((height.meta("unit"), height.default()), (Some(json!("cm")), Some(json!(10))));
/// ```
#[derive(Clone, Copy)]
pub struct Schema(&'static Shape);

/// What sort of type a [`Schema`] is of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum SchemaKind {
    Bool,
    Integer,
    Float,
    String,
    Bytes,
    /// An enum without data.
    Choice,
    Tuple,
    Frozen,
    Ref,
    /// A type with a [`Codec`](crate::Codec).
    Coded,
    Option,
    Struct,
    /// An enum with data.
    Enum,
    List,
    Map,
    OrderedMap,
    Set,
    Text,
    Counter,
    Json,
}

/// One field of a struct or a variant.
#[derive(Clone, Copy)]
pub struct FieldSchema(&'static Field);

/// One variant of an enum.
#[derive(Clone, Copy)]
pub struct VariantSchema {
    name: &'static str,
    record: Option<&'static Record>,
}

impl Schema {
    /// The schema of `T`.
    pub fn of<T: Model>() -> Self {
        Self(shape_of::<T>())
    }

    /// The Rust type's name, as [`std::any::type_name`] gives it.
    pub fn type_name(self) -> &'static str {
        self.0.type_name
    }

    /// What sort of type it is.
    pub fn kind(self) -> SchemaKind {
        match &self.0.form {
            Form::Leaf(Leaf::Bool | Leaf::Member) => SchemaKind::Bool,
            Form::Leaf(Leaf::Int { .. }) => SchemaKind::Integer,
            Form::Leaf(Leaf::Float { .. }) => SchemaKind::Float,
            Form::Leaf(Leaf::Str) => SchemaKind::String,
            Form::Leaf(Leaf::Bytes) => SchemaKind::Bytes,
            Form::Leaf(Leaf::Choice(_)) => SchemaKind::Choice,
            Form::Leaf(Leaf::Tuple(_)) => SchemaKind::Tuple,
            Form::Leaf(Leaf::Frozen(_)) => SchemaKind::Frozen,
            Form::Leaf(Leaf::Ref(_)) => SchemaKind::Ref,
            Form::Leaf(Leaf::Coded { .. }) => SchemaKind::Coded,
            Form::Option(_) => SchemaKind::Option,
            Form::Record(_) if OrderedMap::of(self.0).is_some() => SchemaKind::OrderedMap,
            Form::Record(_) => SchemaKind::Struct,
            Form::Union(_) => SchemaKind::Enum,
            Form::List { .. } => SchemaKind::List,
            Form::Map { .. } if self.0.is_set() => SchemaKind::Set,
            Form::Map { .. } => SchemaKind::Map,
            Form::Text => SchemaKind::Text,
            Form::Counter => SchemaKind::Counter,
            Form::Any | Form::Alias(_) => SchemaKind::Json,
        }
    }

    /// What an option, a list or a map holds, what a reference points at, or what a codec stores.
    pub fn inner(self) -> Option<Self> {
        let inner = match &self.0.form {
            Form::Option(link) | Form::Leaf(Leaf::Coded { stored: link, .. }) => link.get(),
            Form::Leaf(Leaf::Ref(reference)) => reference.target.get(),
            Form::Map { .. } if self.0.is_set() => return None,
            Form::List { .. } | Form::Map { .. } => self.0.item(),
            Form::Record(_) => OrderedMap::of(self.0)?.value,
            Form::Leaf(_)
            | Form::Union(_)
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => return None,
        };
        Some(Self(inner))
    }

    /// A struct's stored fields: its own, and then those flattened into it.
    pub fn fields(self) -> impl ExactSizeIterator<Item = FieldSchema> {
        if let Form::Record(record) = &self.0.form
            && self.kind() == SchemaKind::Struct
        {
            return fields_of(Some(record));
        }
        fields_of(None)
    }

    /// An enum's variants.
    pub fn variants(self) -> impl ExactSizeIterator<Item = VariantSchema> {
        let variants: Vec<_> = match &self.0.form {
            Form::Union(union) => {
                union.variants.iter().map(|variant| VariantSchema::of(union, variant)).collect()
            }
            Form::Leaf(Leaf::Choice(names)) => {
                names.iter().map(|names| VariantSchema { name: names[0], record: None }).collect()
            }
            Form::Leaf(_)
            | Form::Option(_)
            | Form::Record(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => Vec::new(),
        };
        variants.into_iter()
    }

    /// The key under which an enum with data stores the name of its variant.
    pub fn tag(self) -> Option<&'static str> {
        if let Form::Union(union) = &self.0.form { Some(union.tag) } else { None }
    }

    /// The names of its [actions](crate::actions).
    pub fn actions(self) -> impl Iterator<Item = &'static str> {
        self.0
            .behaviours()
            .iter()
            .filter_map(|behaviour| behaviour.actions)
            .flat_map(|(names, _)| names)
            .copied()
    }

    /// A JSON Schema (2020-12) for the type's JSON. `from_json` reads whatever the schema allows,
    /// unless a check or a codec refuses it. The schema of a type that has its own `from_json` or
    /// `to_json` allows anything.
    pub fn to_json_schema(self) -> Json {
        json_schema::describe(self.0)
    }
}

fn fields_of(record: Option<&'static Record>) -> impl ExactSizeIterator<Item = FieldSchema> {
    record.map_or(&[][..], |record| &record.fields).iter().map(FieldSchema)
}

impl FieldSchema {
    /// The key that it is stored under.
    pub fn key(self) -> &'static str {
        self.0.key
    }

    /// The keys that it is also read from, in the order in which they are tried.
    pub fn aliases(self) -> impl ExactSizeIterator<Item = &'static str> {
        self.0.aliases.iter().copied()
    }

    /// The field's type.
    pub fn schema(self) -> Schema {
        Schema(self.0.shape.get())
    }

    /// Whether it is the model's id.
    pub fn is_id(self) -> bool {
        self.0.is_id
    }

    /// The field's value when JSON leaves it out. Any ids in the value are new on each call.
    pub fn default(self) -> Option<Json> {
        let default = with_new_ids(&self.0.default()?.data);
        Some(json_from_data(&default, self.0.shape.get()))
    }

    /// The value that `#[model(meta(name = …))]` gives the field.
    pub fn meta(self, name: &str) -> Option<Json> {
        (self.0.meta)().into_iter().find(|(own, _)| *own == name).map(|(_, value)| value)
    }
}

impl VariantSchema {
    fn of(union: &Union, variant: &'static Variant) -> Self {
        Self { name: union.name_of(variant), record: Some(variant.fields()) }
    }

    /// The name that it is stored under.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// Its fields, or those of the struct that it wraps.
    pub fn fields(self) -> impl ExactSizeIterator<Item = FieldSchema> {
        fields_of(self.record)
    }
}

impl AnyView<'_> {
    /// The type of the node.
    pub fn schema(self) -> Schema {
        Schema(self.session.tree()[self.node].shape)
    }
}

/// The inside of an `IndexMap`, which is stored as a struct.
struct OrderedMap {
    /// The map from each key to its numbered entry.
    entries: &'static Shape,
    value: &'static Shape,
}

impl OrderedMap {
    fn of(shape: &Shape) -> Option<Self> {
        let Form::Record(record) = &shape.form else { return None };
        // No other struct has an empty value.
        record.behaviours.first()?.empty?;
        let entries = record.fields.last()?.shape.get();
        let Form::Record(entry) = &entries.item().form else { return None };
        Some(Self { entries, value: entry.fields.last()?.shape.get() })
    }
}

impl PartialEq for Schema {
    fn eq(&self, other: &Self) -> bool {
        self.0.is(other.0)
    }
}

impl Eq for Schema {}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Schema").field(&self.type_name()).finish()
    }
}

impl fmt::Debug for FieldSchema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FieldSchema").field(&self.key()).finish()
    }
}

impl fmt::Debug for VariantSchema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VariantSchema").field(&self.name).finish()
    }
}
