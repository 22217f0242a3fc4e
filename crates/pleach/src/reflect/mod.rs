//! Looking at a model's type at run time.

mod json_schema;

use std::fmt;

use crate::model::shape_of;
use crate::schema::{
    Field, Form, Leaf, Record, Shape, Union, Variant, data_from_json, faults, json_from_data,
};
use crate::{AnyView, Error, ErrorKind, Json, Model, ProblemKind, Runtime, Snapshot, Store};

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
            Form::Record(_) if self.0.ordered_entries().is_some() => SchemaKind::OrderedMap,
            Form::Record(_) => SchemaKind::Struct,
            Form::Union(_) => SchemaKind::Enum,
            Form::List { .. } => SchemaKind::List,
            Form::Map { .. } if matches!(self.0.item().form, Form::Leaf(Leaf::Member)) => {
                SchemaKind::Set
            }
            Form::Map { .. } => SchemaKind::Map,
            Form::Text => SchemaKind::Text,
            Form::Counter => SchemaKind::Counter,
            Form::Any | Form::Alias(_) => SchemaKind::Json,
        }
    }

    /// What an option, a list or a map holds, what a reference points at, or what a codec stores.
    pub fn inner(self) -> Option<Self> {
        Some(Self(match &self.0.form {
            Form::Option(link) | Form::Leaf(Leaf::Coded { stored: link, .. }) => link.get(),
            Form::Leaf(Leaf::Ref(reference)) => reference.target.get(),
            Form::List { .. } | Form::Map { .. } if self.kind() != SchemaKind::Set => self.0.item(),
            _ => self.0.ordered_entries()?.1,
        }))
    }

    /// A struct's stored fields: its own, and then those flattened into it.
    pub fn fields(self) -> impl ExactSizeIterator<Item = FieldSchema> {
        fields_of(match &self.0.form {
            Form::Record(record) if self.kind() == SchemaKind::Struct => Some(record),
            _ => None,
        })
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
            _ => Vec::new(),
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

    /// A JSON Schema (2020-12) of the JSON that it is written as. What it allows, `from_json` reads,
    /// unless a check or a codec refuses it. A type with a `from_json` or `to_json` of its own
    /// allows anything.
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

    /// Its type.
    pub fn schema(self) -> Schema {
        Schema(self.0.shape.get())
    }

    /// Whether it is the model's id.
    pub fn is_id(self) -> bool {
        self.0.is_id
    }

    /// What it is when JSON leaves it out. Ids in that are new each time.
    pub fn default(self) -> Option<Json> {
        Some(json_from_data(
            &crate::schema::with_new_ids(&self.0.default()?.data),
            self.0.shape.get(),
        ))
    }

    /// What `#[model(meta(name = …))]` says of it.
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

/// Every reason why `json` is not a `T`, each with its path. Checks need a whole value, so they and
/// repeated ids are looked at only once the types are right.
///
/// ```
/// let errors = pleach::validate::<Vec<(u8, bool)>>(&pleach::json!([[1, true], 2, [3, 4]]));
/// assert_eq!(
///     errors.iter().map(ToString::to_string).collect::<Vec<_>>(),
///     ["at /1: expected a list of 2, found 2", "at /2/1: expected true or false, found 4"],
/// );
/// ```
pub fn validate<T: Model>(json: &Json) -> Vec<Error> {
    let data = data_from_json(json, shape_of::<T>())
        .map_err(|error| vec![error])
        .and_then(|data| faults(&data, shape_of::<T>()));
    let store = data.and_then(|data| {
        Store::<T>::copy_of(&Runtime::new(), &Snapshot::new(data)).map_err(|error| vec![error])
    });
    let error = |problem: crate::Problem| {
        let kind = if problem.kind() == ProblemKind::DuplicateId {
            ErrorKind::DuplicateId
        } else {
            ErrorKind::CheckFailed
        };
        Error::new(kind, problem.message()).under(problem.path())
    };
    store.map_or_else(
        |errors| errors,
        |store| pleach_reactive::untracked(|| store.problems()).into_iter().map(error).collect(),
    )
}

impl Shape {
    /// For an `IndexMap`: the map inside it, and the type of its values.
    fn ordered_entries(&self) -> Option<(&'static Self, &'static Self)> {
        let Form::Record(record) = &self.form else { return None };
        record.behaviours.first()?.empty?;
        let entries = record.fields.last()?.shape.get();
        let Form::Record(entry) = &entries.item().form else { return None };
        Some((entries, entry.fields.last()?.shape.get()))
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
