//! Defaults, which must be the same on every peer.
//!
//! Each is evaluated once per process. `Id::new` gives placeholders meanwhile, and these become
//! ids derived from the place where the default is shown.

use std::sync::OnceLock;

use rustc_hash::FxHashMap;
use smol_str::format_smolstr;

use super::{Field, Form, Shape};
use crate::value::data::{Data, Digest, Key};
use crate::{Id, Result, Text};

const PLACEHOLDER: &str = "\0pleach-id:";

/// Where a field's default comes from.
pub struct Fallback {
    source: Option<fn() -> Result<Data>>,
    /// It was written out at the field, so it wins over an enclosing `Default` impl.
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
    /// A default that cannot be stored counts as none; `Shape::survey` reports it.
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
            Form::Record(_) => self.behaviours().first()?.empty?().ok(),
            _ => None,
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
            placeholder(data).is_some() || data.children().any(any_placeholder)
        }
        Self { has_placeholders: any_placeholder(&data), data }
    }

    pub fn from_default_impl(source: fn() -> Result<Data>, shape: &'static Shape) -> Result<Self> {
        with_placeholder_ids(|| with_explicit_defaults(&source()?, shape)).map(Self::new)
    }

    /// The value, with ids derived from `place` and from where in the value each first stands.
    pub fn derive_ids(&self, place: impl FnOnce() -> Digest) -> Data {
        fn fill(data: &Data, path: &Digest, ids: &mut FxHashMap<Key, Key>) -> Data {
            match placeholder(data) {
                Some(placeholder) => Data::Str(
                    ids.entry(placeholder.clone()).or_insert_with(|| path.to_id()).clone(),
                ),
                None => data
                    .map_children(|segment, child| fill(child, path.clone().bytes(segment), ids)),
            }
        }
        match self.has_placeholders {
            true => fill(&self.data, &place(), &mut FxHashMap::default()),
            false => self.data.clone(),
        }
    }
}

/// `#[derive(Default)]` knows nothing of `#[model(default = …)]`, so those are put in afterwards.
fn with_explicit_defaults(data: &Data, shape: &'static Shape) -> Result<Data> {
    let (Data::Object(members), Ok(layout)) = (data, shape.layout(|key| data.get(key))) else {
        return Ok(data.clone());
    };
    let complete = |(key, value): (&Key, &Data)| {
        let value = match layout.record.field_index(key).map(|index| &layout.record.fields[index]) {
            Some(Field {
                fallback: Fallback { source: Some(source), explicit: true, .. }, ..
            }) => source(),
            Some(field) => with_explicit_defaults(value, field.shape.get()),
            None => Ok(value.clone()),
        };
        Ok((key.clone(), value.map_err(|error| error.within(key))?))
    };
    members.iter().map(complete).collect::<Result<_>>().map(Data::Object)
}

pub(crate) fn with_placeholder_ids<R>(make: impl FnOnce() -> R) -> R {
    let mut count = 0_u64;
    let next = move || {
        count += 1;
        Id(format_smolstr!("{PLACEHOLDER}{count}"))
    };
    Id::with_generator(next, make)
}

/// A default that a user's value takes on becomes their own, with ids like any others.
pub(crate) fn with_new_ids(default: &Data) -> Data {
    fn fill(data: &Data, ids: &mut FxHashMap<Key, Id>) -> Data {
        match placeholder(data) {
            Some(placeholder) => Data::Str(ids.entry(placeholder.clone()).or_default().0.clone()),
            None => data.map_children(|_, child| fill(child, ids)),
        }
    }
    fill(default, &mut FxHashMap::default())
}

impl Data {
    /// Whether it stands for an id in a [`Template`].
    pub(crate) fn is_id_placeholder(&self) -> bool {
        placeholder(self).is_some()
    }

    /// Equality, taking any two placeholders for the same id.
    pub(crate) fn equals_but_for_new_ids(&self, other: &Self) -> bool {
        fn blank(data: &Data) -> Data {
            placeholder(data)
                .map_or_else(|| data.map_children(|_, child| blank(child)), |_| PLACEHOLDER.into())
        }
        blank(self) == blank(other)
    }
}

fn placeholder(data: &Data) -> Option<&Key> {
    match data {
        Data::Str(text) if text.starts_with(PLACEHOLDER) => Some(text),
        _ => None,
    }
}
