//! Defaults, which must be the same on every peer.
//!
//! Each is evaluated once per process. `Id::new` gives placeholders meanwhile, and these become
//! ids derived from the place where the default is shown.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::{Field, Form, Layout, Shape};
use crate::value::data::{Data, Digest, Key, id_placeholder};
use crate::{Id, Result, Text};

/// Where a field's default comes from.
pub struct Fallback {
    source: Option<fn() -> Result<Data>>,
    /// Whether the field's attribute gives the default, which then wins over an enclosing
    /// `Default` impl.
    explicit: bool,
    evaluated: OnceLock<Result<Option<Template>>>,
}

/// A value that may have placeholders for ids.
#[derive(Clone)]
pub(crate) struct Template {
    pub data: Data,
    pub has_placeholders: bool,
}

#[allow(missing_docs)]
impl Fallback {
    pub fn none() -> Self {
        Self { source: None, explicit: false, evaluated: OnceLock::new() }
    }

    pub(crate) fn from_default_impl(source: fn() -> Result<Data>) -> Self {
        Self { source: Some(source), ..Self::none() }
    }

    pub fn explicit(source: fn() -> Result<Data>) -> Self {
        Self { source: Some(source), explicit: true, ..Self::none() }
    }
}

impl Field {
    /// The field's default. One that cannot be stored counts as none, and [`Shape::check_types`]
    /// reports it.
    pub(crate) fn default(&self) -> Option<&Template> {
        self.try_default().as_ref().ok()?.as_ref()
    }

    pub(super) fn try_default(&self) -> &Result<Option<Template>> {
        self.fallback.evaluated.get_or_init(|| {
            let shape = self.shape.get();
            Ok(match self.fallback.source {
                Some(source) if self.fallback.explicit => {
                    Some(Template::new(with_placeholder_ids(source)?))
                }
                Some(source) => Some(Template::from_default_impl(source, shape)?),
                None => shape.empty().map(Template::new),
            })
        })
    }
}

impl Shape {
    /// The default that a type has without being given one.
    pub(crate) fn empty(&self) -> Option<Data> {
        match self.form {
            Form::Option(_) | Form::Any => Some(Data::Null),
            Form::List { .. } => Some(Data::Array([].into_iter().collect())),
            Form::Map { .. } => Some(Data::Object([].into_iter().collect())),
            Form::Text => Some(Data::Text(Text::new())),
            Form::Counter => Some(Data::Int(0)),
            Form::Record(_) => {
                let make_empty = self.behaviours().first()?.empty?;
                make_empty().ok()
            }
            Form::Leaf(_) | Form::Union(_) | Form::Alias(_) => None,
        }
    }

    /// What an empty document reads as.
    pub(crate) fn root_default(
        &'static self,
        evaluate: fn() -> Result<Template>,
    ) -> Result<&'static Template> {
        let default = self.root_default.get_or_init(evaluate);
        default.as_ref().map_err(Clone::clone)
    }
}

impl Template {
    pub fn new(data: Data) -> Self {
        fn any_placeholder(data: &Data) -> bool {
            data.is_id_placeholder() || data.children().any(any_placeholder)
        }
        Self { has_placeholders: any_placeholder(&data), data }
    }

    pub fn from_default_impl(source: fn() -> Result<Data>, shape: &'static Shape) -> Result<Self> {
        with_placeholder_ids(|| with_explicit_defaults(&source()?, shape)).map(Self::new)
    }

    /// The value with an id for each placeholder. The id is derived from `place` and from the path
    /// of the placeholder's first use.
    pub fn derive_ids(&self, place: impl FnOnce() -> Digest) -> Data {
        fn fill(data: &Data, path: &Digest, ids: &mut FxHashMap<Key, Key>) -> Data {
            match data.as_id_placeholder() {
                Some(placeholder) => Data::Str(
                    ids.entry(placeholder.clone()).or_insert_with(|| path.to_id()).clone(),
                ),
                None => data
                    .map_children(|segment, child| fill(child, path.clone().bytes(segment), ids)),
            }
        }
        if !self.has_placeholders {
            return self.data.clone();
        }
        fill(&self.data, &place(), &mut FxHashMap::default())
    }
}

/// `#[derive(Default)]` knows nothing of `#[model(default = …)]`, so those are put in afterwards.
fn with_explicit_defaults(data: &Data, shape: &'static Shape) -> Result<Data> {
    let Data::Object(members) = data else { return Ok(data.clone()) };
    let Some(Layout { record, .. }) = shape.layout_of(data) else { return Ok(data.clone()) };
    let mut complete = Vec::with_capacity(members.len());
    for (key, value) in members.iter() {
        let field = record.field_index(key).map(|index| &record.fields[index]);
        let value = match field {
            Some(field) => match field.fallback.source {
                Some(source) if field.fallback.explicit => source(),
                _ => with_explicit_defaults(value, field.shape.get()),
            },
            None => Ok(value.clone()),
        };
        complete.push((key.clone(), value.map_err(|error| error.within(key))?));
    }
    Ok(Data::Object(complete.into_iter().collect()))
}

/// Runs `make`, in which `Id::new` gives placeholders.
pub(crate) fn with_placeholder_ids<R>(make: impl FnOnce() -> R) -> R {
    let mut count = 0_u64;
    let next = move || {
        count += 1;
        Id(id_placeholder(count))
    };
    Id::with_generator(next, make)
}

/// Replaces each placeholder by a new id, for a default that becomes part of a user's value.
pub(crate) fn with_new_ids(default: &Data) -> Data {
    fn fill(data: &Data, ids: &mut FxHashMap<Key, Id>) -> Data {
        match data.as_id_placeholder() {
            Some(placeholder) => Data::Str(ids.entry(placeholder.clone()).or_default().0.clone()),
            None => data.map_children(|_, child| fill(child, ids)),
        }
    }
    fill(default, &mut FxHashMap::default())
}
