//! Traits and functions whose bounds turn a misused attribute into a clear compile error.

use std::fmt::Display;

use std::collections::{BTreeMap, HashMap};

use crate::model::{MapKey, Model};
use crate::schema::MapForm;
use crate::{Identified, Ref, Result};

pub const fn can_be_id<K: MapKey>() -> bool {
    true
}

/// The fields that `drop_dangling` can go on.
#[diagnostic::on_unimplemented(
    message = "`drop_dangling` needs an option, list or map of `Ref`s, not `{Self}`",
    label = "a reference here cannot be dropped"
)]
pub trait Droppable {}
impl<T, R> Droppable for Option<Ref<T, R>> {}
impl<T, R> Droppable for Vec<Ref<T, R>> {}
impl<K, T, R> Droppable for BTreeMap<K, Ref<T, R>> {}
impl<K, T, R, S> Droppable for HashMap<K, Ref<T, R>, S> {}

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

/// A struct with named fields.
#[diagnostic::on_unimplemented(
    message = "`flatten` needs a struct with `#[derive(Model)]` and named fields, not `{Self}`"
)]
pub trait Flat: Model {}

#[diagnostic::on_unimplemented(
    message = "`map = …` needs a `BTreeMap` or a `HashMap`, not `{Self}`"
)]
pub trait AnyMap {
    type Value;
}

impl<K, V> AnyMap for BTreeMap<K, V> {
    type Value = V;
}

impl<K, V, S> AnyMap for HashMap<K, V, S> {
    type Value = V;
}

pub const fn as_entries<F: AnyMap>() -> MapForm {
    MapForm::Entries
}

pub const fn by_id<F: AnyMap<Value: Identified>>() -> MapForm {
    MapForm::ById
}

/// A variant has the id of what it wraps only if that is a struct.
pub trait IdentifiedStruct {}
impl<T: IdentifiedStruct> IdentifiedStruct for Box<T> {}
