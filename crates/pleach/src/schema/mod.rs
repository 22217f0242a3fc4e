//! What a model looks like at run time. One [`Shape`] is built per type, on first use.

mod behaviour;
mod callbacks;
mod conform;
mod defaults;
mod json_form;
mod leaf;
mod map_layouts;
mod survey;

use std::any::TypeId;
use std::sync::{LazyLock, OnceLock};

pub use behaviour::Behaviour;
pub(crate) use behaviour::Part;
pub(crate) use callbacks::{Check, RunAction};
pub(crate) use conform::{
    conform, conform_for_converter, conform_over, conform_stored, faults, missing,
};
pub use defaults::Fallback;
pub(crate) use defaults::{Template, with_new_ids, with_placeholder_ids};
pub use json_form::MapForm;
pub(crate) use json_form::{add_once, data_from_json, json_from_data, key_and_value, typed_key};
pub(crate) use leaf::{FROZEN, FROZEN_DATA, frozen};
pub use leaf::{Leaf, RefShape};
pub(crate) use map_layouts::{COUNTER_BASE, ORDER_KEY, counter_total};
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use crate::value::data::{Data, Key};
use crate::value::text::{Expand, MarkRules};
use crate::{Json, Result};

/// The key that holds a named model's name, as in mobx-keystone.
pub(crate) const MODEL_TYPE: &str = "$modelType";

/// The key of a wrapped value that is not a struct.
pub const WRAPPED: &str = "value";

/// The run-time description of one type.
pub struct Shape {
    pub(crate) form: Form,
    pub(crate) type_name: &'static str,
    root_default: OnceLock<Result<Template>>,
    surveyed: OnceLock<Result<(MarkRules, survey::Features)>>,
}

/// The kinds of shape.
#[allow(missing_docs)]
pub enum Form {
    /// One plain value, replaced whole.
    Leaf(Leaf),
    Option(Link),
    Record(Record),
    Union(Union),
    List {
        item: Link,
        movable: bool,
    },
    Map {
        key: TypeId,
        is_key: fn(&str) -> bool,
        value: Link,
    },
    Text,
    Counter,
    /// Anything at all.
    Any,
    /// The same as another type. No finished shape has this form.
    Alias(Link),
}

/// A shape that is looked up late, so that types can contain themselves.
pub struct Link {
    find: fn() -> &'static Shape,
    found: OnceLock<&'static Shape>,
}

/// A struct, or the fields of one variant.
#[allow(missing_docs)]
pub struct Record {
    pub name: Option<&'static str>,
    /// The `$modelType` that references to this model carry, for mobx-keystone.
    pub ref_name: Option<&'static str>,
    pub fields: Vec<Field>,
    /// The index of the id field.
    pub id: Option<usize>,
    pub check: Option<Check>,
    /// Its own, and then its parts'.
    pub behaviours: Vec<Behaviour>,
    pub parts: Vec<Part>,
}

/// One field of a [`Record`].
#[allow(missing_docs)]
pub struct Field {
    pub key: &'static str,
    /// Older keys that are still read, in order of preference.
    pub aliases: &'static [&'static str],
    pub shape: Link,
    pub is_id: bool,
    pub fallback: Fallback,
    pub check: Option<Check>,
    /// Reads a value of the field's former type.
    pub convert: Option<fn(&Data) -> Option<Data>>,
    pub drop_dangling: bool,
    pub marks: &'static [(&'static str, Expand)],
    pub meta: fn() -> Vec<(&'static str, Json)>,
    pub map_form: MapForm,
}

/// An enum with data.
#[allow(missing_docs)]
pub struct Union {
    pub tag: &'static str,
    pub variants: Vec<Variant>,
    pub behaviours: Vec<Behaviour>,
    /// JSON has no tag.
    pub untagged: bool,
    pub pick: Option<fn(&Json) -> Option<&'static str>>,
    pub check: Option<Check>,
}

/// One variant of a [`Union`].
#[allow(missing_docs)]
pub struct Variant {
    pub name: &'static str,
    pub renamed: bool,
    pub literal: Option<fn() -> Json>,
    pub aliases: &'static [&'static str],
    pub record: Record,
    /// `record` has one field, `value`. If that is a struct, its fields stand in for it.
    pub wraps: bool,
}

/// How one node of a record or union is laid out.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub record: &'static Record,
    pub variant: u16,
}

// A generic type cannot have a static of its own, so all shapes live in one table.
pub(crate) fn intern(id: TypeId, type_name: &'static str, form: fn() -> Form) -> &'static Shape {
    static SHAPES: LazyLock<RwLock<FxHashMap<TypeId, &'static Shape>>> =
        LazyLock::new(RwLock::default);
    if let Some(shape) = SHAPES.read().get(&id) {
        return shape;
    }
    let shape = match form() {
        Form::Alias(link) => link.get(),
        form => Box::leak(Box::new(Shape {
            form,
            type_name,
            root_default: OnceLock::new(),
            surveyed: OnceLock::new(),
        })),
    };
    SHAPES.write().entry(id).or_insert(shape)
}

/// The shape of what the model does not know.
pub(crate) fn any_shape() -> &'static Shape {
    static ANY: LazyLock<&'static Shape> =
        LazyLock::new(|| intern(TypeId::of::<Json>(), std::any::type_name::<Json>(), || Form::Any));
    *ANY
}

impl Link {
    pub(crate) fn new(find: fn() -> &'static Shape) -> Self {
        Self { find, found: OnceLock::new() }
    }

    #[inline]
    pub(crate) fn get(&self) -> &'static Shape {
        self.found.get_or_init(self.find)
    }
}

impl Shape {
    /// The shape of what an option holds, or this one.
    #[inline]
    pub(crate) fn inner(mut self: &'static Self) -> &'static Shape {
        while let Form::Option(inner) = &self.form {
            self = inner.get();
        }
        self
    }

    /// Whether `data` is a simple value that reads as just itself. Most are, and need no more work.
    #[inline]
    pub(crate) fn reads_as_is(&'static self, data: &Data) -> bool {
        match (&self.inner().form, data) {
            (Form::Leaf(Leaf::Bool), Data::Bool(_)) | (Form::Leaf(Leaf::Str), Data::Str(_)) => true,
            (Form::Leaf(Leaf::Int { min, max }), &Data::Int(number)) => {
                (*min..=*max).contains(&number.into())
            }
            (Form::Leaf(Leaf::Float { single: false }), Data::Float(number)) => number.is_finite(),
            (Form::Leaf(Leaf::Choice(variants)), Data::Str(name)) => {
                variants.iter().any(|names| names[0] == name)
            }
            (_, Data::Null) => matches!(self.form, Form::Option(_)),
            _ => false,
        }
    }

    /// The shape of a collection's items.
    pub(crate) fn item(&self) -> &'static Shape {
        match &self.form {
            Form::List { item, .. } | Form::Map { value: item, .. } => item.get(),
            _ => any_shape(),
        }
    }

    pub(crate) fn is_model(&self) -> bool {
        matches!(self.form, Form::Record(_) | Form::Union(_))
    }

    /// Whether a field of this shape holds one container for good, so that assigning changes it in
    /// place.
    pub(crate) fn is_permanent(&self) -> bool {
        matches!(
            self.form,
            Form::Record(_) | Form::List { .. } | Form::Map { .. } | Form::Text | Form::Counter
        )
    }

    pub(crate) fn is(&self, other: &Shape) -> bool {
        std::ptr::eq(self, other)
    }

    /// Whether both are collections with one type of view, as a `Vec` and a `MovableList` are.
    pub(crate) fn is_viewed_like(&self, other: &Shape) -> bool {
        let alike = match (&self.form, &other.form) {
            (Form::List { .. }, Form::List { .. }) => true,
            (Form::Map { key, .. }, Form::Map { key: other, .. }) => key == other,
            _ => false,
        };
        alike && self.item().is(other.item())
    }

    /// The layout of a model, given a way to read its tag.
    pub(crate) fn layout<'d>(
        &'static self,
        tag: impl FnOnce(&str) -> Option<&'d Data>,
    ) -> Result<Layout> {
        match &self.form {
            Form::Record(record) => Ok(Layout { record, variant: 0 }),
            Form::Union(union) => {
                let tag = tag(union.tag).unwrap_or(&Data::Null);
                let is_tagged = |variant: &Variant| {
                    tag.as_str().is_some_and(|tag| {
                        union.name_of(variant) == tag || variant.aliases.contains(&tag)
                    })
                };
                let Some(index) = union.variants.iter().position(is_tagged) else {
                    let names: Vec<_> =
                        union.variants.iter().map(|variant| union.name_of(variant)).collect();
                    return Err(tag.unexpected(format_args!("one of {names:?}")).within(union.tag));
                };
                Ok(Layout { record: union.variants[index].fields(), variant: index as u16 })
            }
            _ => Err(Data::Null.unexpected("a model")),
        }
    }

    /// The keys that say what a model is, with their values: the variant's, then the name's.
    pub(crate) fn tags(&self, layout: Layout) -> [Option<(&'static str, &'static str)>; 2] {
        let variant = match &self.form {
            Form::Union(union) => {
                Some((union.tag, union.name_of(&union.variants[usize::from(layout.variant)])))
            }
            _ => None,
        };
        let name = layout.record.name.filter(|_| variant.is_none_or(|(key, _)| key != MODEL_TYPE));
        [variant, name.map(|name| (MODEL_TYPE, name))]
    }

    /// The id in a value of this shape.
    pub(crate) fn id_in(&'static self, data: &Data) -> Option<Key> {
        let shape = self.inner();
        let record = shape.is_model().then(|| shape.layout(|key| data.get(key)).ok())??.record;
        data.get(record.fields[record.id?].key)?.to_id()
    }
}

impl Union {
    pub(crate) fn name_of(&self, variant: &Variant) -> &'static str {
        // mobx-keystone tells the members of a union apart by their model names.
        let model_name = variant.flattened().and_then(|record| record.name);
        model_name.filter(|_| self.tag == MODEL_TYPE && !variant.renamed).unwrap_or(variant.name)
    }
}

impl Variant {
    pub(crate) fn flattened(&self) -> Option<&'static Record> {
        match &self.record.fields.first().filter(|_| self.wraps)?.shape.get().form {
            Form::Record(record) => Some(record),
            _ => None,
        }
    }

    pub(crate) fn fields(&'static self) -> &'static Record {
        self.flattened().unwrap_or(&self.record)
    }
}

impl Record {
    /// The field that `key` names, now or formerly.
    pub(crate) fn field_index(&self, key: &str) -> Option<usize> {
        self.fields.iter().position(|field| field.key == key || field.aliases.contains(&key))
    }
}

impl Field {
    /// Whether its value is in one of the tree's indexes.
    #[inline]
    pub(crate) fn is_indexed(&self) -> bool {
        self.is_id || matches!(self.shape.get().inner().form, Form::Leaf(Leaf::Ref(_)))
    }

    /// The value under the first of its keys that has one, and which key that is.
    #[inline]
    pub(crate) fn find<T>(&self, get: impl Fn(&str) -> Option<T>) -> Option<(usize, T)> {
        match get(self.key) {
            Some(value) => Some((0, value)),
            None => (1..).zip(self.aliases).find_map(|(which, key)| Some((which, get(key)?))),
        }
    }

    /// Every key that the field is read from, the preferred one first.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &'static str> + use<> {
        std::iter::once(self.key).chain(self.aliases.iter().copied())
    }
}
