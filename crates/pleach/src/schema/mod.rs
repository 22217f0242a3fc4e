//! What a model looks like at run time. One [`Shape`] is built per type, on first use.

mod behaviour;
mod callbacks;
mod conform;
mod defaults;
mod json_form;
mod leaf;
mod map_layouts;
mod type_check;

use std::any::TypeId;
use std::sync::{LazyLock, OnceLock};

pub use behaviour::Behaviour;
pub(crate) use behaviour::Part;
pub(crate) use callbacks::{Check, RunAction};
pub(crate) use conform::{
    conform, conform_for_converter, conform_over, conform_stored, conform_with_all_errors, missing,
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
use crate::value::text::Expand;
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
    summary: OnceLock<Result<type_check::TypeSummary>>,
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
    /// Any JSON value.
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
    /// The struct's own behaviour, and then those of the structs flattened into it.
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
    /// Whether the JSON form leaves out the tag.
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
    /// Whether the variant wraps one value, which is then the field `value` of `record`. If that
    /// value is a struct, the struct's own fields are stored instead.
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
    let form = form();
    let shape = if let Form::Alias(link) = &form {
        link.get()
    } else {
        let shape =
            Shape { form, type_name, root_default: OnceLock::new(), summary: OnceLock::new() };
        Box::leak(Box::new(shape))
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

    /// Whether `data` is a simple value that needs no conversion to be read. Most values are.
    #[inline]
    pub(crate) fn reads_as_is(&'static self, data: &Data) -> bool {
        let Form::Leaf(leaf) = &self.inner().form else {
            return data.is_null() && self.is_option();
        };
        match (leaf, data) {
            (Leaf::Bool, Data::Bool(_)) | (Leaf::Str, Data::Str(_)) => true,
            (Leaf::Int { min, max }, &Data::Int(number)) => (*min..=*max).contains(&number.into()),
            (Leaf::Float { single: false }, Data::Float(number)) => number.is_finite(),
            (Leaf::Choice(variants), Data::Str(name)) => {
                variants.iter().any(|names| names[0] == name)
            }
            (_, Data::Null) => self.is_option(),
            _ => false,
        }
    }

    /// The shape of a collection's items. What any other shape holds is untyped.
    pub(crate) fn item(&self) -> &'static Shape {
        match &self.form {
            Form::List { item, .. } | Form::Map { value: item, .. } => item.get(),
            Form::Leaf(_)
            | Form::Option(_)
            | Form::Record(_)
            | Form::Union(_)
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => any_shape(),
        }
    }

    /// The behaviours of the type itself, without those of its variants.
    pub(crate) fn behaviours(&self) -> &[Behaviour] {
        match &self.form {
            Form::Record(record) => &record.behaviours,
            Form::Union(union) => &union.behaviours,
            Form::Leaf(_)
            | Form::Option(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => &[],
        }
    }

    #[inline]
    pub(crate) fn is_option(&self) -> bool {
        matches!(self.form, Form::Option(_))
    }

    /// Whether it is a struct, or an enum with data.
    pub(crate) fn is_model(&self) -> bool {
        match self.form {
            Form::Record(_) | Form::Union(_) => true,
            Form::Leaf(_)
            | Form::Option(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => false,
        }
    }

    pub(crate) fn is_set(&self) -> bool {
        let Form::Map { value, .. } = &self.form else { return false };
        matches!(value.get().form, Form::Leaf(Leaf::Member))
    }

    pub(crate) fn has_integer_keys(&self) -> bool {
        // A key is a string or an integer, and only a string key can be a word.
        matches!(self.form, Form::Map { is_key, .. } if !is_key("name"))
    }

    /// Whether a field of this shape always keeps the same container, so that assigning to the
    /// field changes that container in place.
    pub(crate) fn is_permanent(&self) -> bool {
        match self.form {
            Form::Record(_) | Form::List { .. } | Form::Map { .. } | Form::Text | Form::Counter => {
                true
            }
            Form::Leaf(_) | Form::Option(_) | Form::Union(_) | Form::Any | Form::Alias(_) => false,
        }
    }

    pub(crate) fn is(&self, other: &Shape) -> bool {
        std::ptr::eq(self, other)
    }

    /// Whether both are collections with one type of view, as a `Vec` and a `MovableList` are.
    pub(crate) fn is_viewed_like(&self, other: &Shape) -> bool {
        let is_same_collection = match &self.form {
            Form::List { .. } => matches!(other.form, Form::List { .. }),
            Form::Map { key, .. } => {
                matches!(&other.form, Form::Map { key: other_key, .. } if key == other_key)
            }
            Form::Leaf(_)
            | Form::Option(_)
            | Form::Record(_)
            | Form::Union(_)
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => false,
        };
        is_same_collection && self.item().is(other.item())
    }

    /// The layout of a model, given a way to read its tag.
    pub(crate) fn layout<'d>(
        &'static self,
        tag: impl FnOnce(&str) -> Option<&'d Data>,
    ) -> Result<Layout> {
        match &self.form {
            Form::Record(record) => Ok(Layout { record, variant: 0 }),
            Form::Union(union) => union.layout(tag(union.tag).unwrap_or(&Data::Null)),
            Form::Leaf(_)
            | Form::Option(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => Err(Data::Null.unexpected("a model")),
        }
    }

    /// The layout of `data`, if this is the shape of a model and `data` is one of its variants.
    pub(crate) fn layout_of(&'static self, data: &Data) -> Option<Layout> {
        if !self.is_model() {
            return None;
        }
        self.layout(|key| data.get(key)).ok()
    }

    /// Whether `data`, a value of this shape, is the variant that `layout` is for.
    pub(crate) fn has_layout(&'static self, data: &Data, layout: Layout) -> bool {
        self.layout_of(data).is_some_and(|other| other.variant == layout.variant)
    }

    /// The keys that say what a model is, with their values. The first names the variant, and the
    /// second names the model.
    pub(crate) fn tags(&self, layout: Layout) -> [Option<(&'static str, &'static str)>; 2] {
        let name_tag = layout.record.name.map(|name| (MODEL_TYPE, name));
        let Form::Union(union) = &self.form else { return [None, name_tag] };
        let variant = &union.variants[usize::from(layout.variant)];
        let variant_tag = Some((union.tag, union.name_of(variant)));
        if union.tag == MODEL_TYPE { [variant_tag, None] } else { [variant_tag, name_tag] }
    }

    /// The id in a value of this shape.
    pub(crate) fn id_in(&'static self, data: &Data) -> Option<Key> {
        let record = self.inner().layout_of(data)?.record;
        let id_field = &record.fields[record.id?];
        data.get(id_field.key)?.to_id()
    }
}

impl Union {
    /// The name that `variant` is stored under.
    pub(crate) fn name_of(&self, variant: &Variant) -> &'static str {
        // mobx-keystone tells the members of a union apart by their model names.
        if let Some(record) = variant.flattened()
            && let Some(model_name) = record.name
            && self.tag == MODEL_TYPE
            && !variant.renamed
        {
            return model_name;
        }
        variant.name
    }

    /// The layout of the variant that `tag` names.
    fn layout(&'static self, tag: &Data) -> Result<Layout> {
        if let Some(name) = tag.as_str() {
            for (index, variant) in self.variants.iter().enumerate() {
                if self.name_of(variant) == name || variant.aliases.contains(&name) {
                    return Ok(Layout { record: variant.fields(), variant: index as u16 });
                }
            }
        }
        let names: Vec<_> = self.variants.iter().map(|variant| self.name_of(variant)).collect();
        Err(tag.unexpected(format_args!("one of {names:?}")).within(self.tag))
    }
}

impl Variant {
    /// The struct that it wraps, if it wraps one.
    pub(crate) fn flattened(&self) -> Option<&'static Record> {
        if !self.wraps {
            return None;
        }
        let wrapped = self.record.fields.first()?.shape.get();
        if let Form::Record(record) = &wrapped.form { Some(record) } else { None }
    }

    /// The shape of what it wraps, if that is not a struct.
    pub(crate) fn wrapped_value(&self) -> Option<&'static Shape> {
        if !self.wraps || self.flattened().is_some() {
            return None;
        }
        Some(self.record.fields[0].shape.get())
    }

    /// The fields that are stored for it.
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

    /// The first of the field's [keys](Self::keys) that has a value, as its index and that value.
    #[inline]
    pub(crate) fn find<T>(&self, get: impl Fn(&str) -> Option<T>) -> Option<(usize, T)> {
        if let Some(value) = get(self.key) {
            return Some((0, value));
        }
        for (index, alias) in self.aliases.iter().enumerate() {
            if let Some(value) = get(alias) {
                return Some((index + 1, value));
            }
        }
        None
    }

    /// Every key that the field is read from, the preferred one first.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &'static str> + use<> {
        std::iter::once(self.key).chain(self.aliases.iter().copied())
    }
}
