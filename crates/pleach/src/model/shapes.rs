//! From a model's type to its shape and its default.

use std::any::{TypeId, type_name};

use crate::schema::{Fallback, Link, Shape, Template, intern};
use crate::{Model, Result};

pub(crate) fn shape_of<T: Model>() -> &'static Shape {
    intern(TypeId::of::<T>(), type_name::<T>(), T::__form)
}

/// `T::default()`, with placeholders for the ids that it makes.
pub(crate) fn template_of<T: Model + Default>() -> Result<Template> {
    Template::from_default_impl(|| T::default().__encode(), shape_of::<T>())
}

/// What an empty document reads as. It is evaluated once for each type.
pub(crate) fn root_default<T: Model + Default>() -> Result<&'static Template> {
    shape_of::<T>().root_default(template_of::<T>)
}

impl Link {
    /// A link to the shape of `T`.
    pub fn to<T: Model>() -> Self {
        Self::new(shape_of::<T>)
    }
}

impl Fallback {
    /// The field's default is that of its type.
    pub fn of_type<T: Model + Default>() -> Self {
        Self::from_default_impl(|| T::default().__encode())
    }
}
