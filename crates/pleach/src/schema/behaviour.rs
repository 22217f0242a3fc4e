//! What a model has besides its fields: actions, hooks, flattened parts and its own form in JSON.

#![allow(missing_docs)]

use std::any::TypeId;

use super::callbacks::{ChildHook, DetachedHook, Hook, RunAction};
use super::{Check, Form, Link, Record, Shape};
use crate::value::data::Data;
use crate::{Json, Result};

#[derive(Default)]
pub struct Behaviour {
    pub actions: Option<(&'static [&'static str], RunAction)>,
    pub created: Option<Hook<()>>,
    pub attached: Option<Hook<Box<dyn Send>>>,
    pub detached: Option<DetachedHook>,
    pub child_attached: Option<ChildHook>,
    pub from_json: Option<fn(Json) -> Result<Json>>,
    pub to_json: Option<fn(Json) -> Json>,
    /// Gives the empty value of a collection that is built as a struct, which is its default.
    pub empty: Option<fn() -> Result<Data>>,
}

/// A struct that is flattened into another, so that its fields are stored among the other's.
pub struct Part {
    pub(crate) model: TypeId,
    pub(crate) shape: Link,
    pub(crate) first_field: usize,
    pub(crate) check: Option<Check>,
}

impl Behaviour {
    pub(crate) fn has_own_hooks(&self) -> bool {
        self.created.is_some() || self.attached.is_some() || self.detached.is_some()
    }
}

impl Record {
    /// Adds the fields of `part`, which is the struct `model`, after those that it has.
    pub(crate) fn flatten(mut self, model: TypeId, shape: Link, part: Record) -> Self {
        let first_field = self.fields.len();
        self.parts.push(Part { model, shape, first_field, check: part.check });
        for nested in part.parts {
            self.parts.push(Part { first_field: first_field + nested.first_field, ..nested });
        }
        self.id = self.id.or(part.id.map(|index| first_field + index));
        self.fields.extend(part.fields);
        self.behaviours.extend(part.behaviours);
        self
    }

    pub(crate) fn checks(&self) -> impl Iterator<Item = Check> {
        self.parts.iter().filter_map(|part| part.check).chain(self.check)
    }

    /// The index of the first field of `model`, which is this struct or one of its parts.
    pub(crate) fn first_field_of(&self, model: TypeId) -> usize {
        self.parts.iter().find(|part| part.model == model).map_or(0, |part| part.first_field)
    }

    /// Whether it is the struct `shape`, or has that flattened into it.
    pub(crate) fn is_or_has(&self, shape: &Shape) -> bool {
        matches!(&shape.form, Form::Record(other) if std::ptr::eq(self, other))
            || self.has_part(shape)
    }

    pub(crate) fn has_part(&self, shape: &Shape) -> bool {
        self.parts.iter().any(|part| part.shape.get().is(shape))
    }
}
