//! What the macros' output calls, so that it can stay thin.

#![allow(missing_docs)]

mod access;
mod bounds;
mod computed;
mod encoding;
mod records;

pub use access::*;
pub use bounds::*;
pub use computed::*;
pub use encoding::*;
pub use records::*;

pub use crate::schema::WRAPPED;
use crate::schema::{Form, Shape, Variant};

fn variant(shape: &'static Shape, index: usize) -> Option<&'static Variant> {
    let Form::Union(union) = &shape.form else { return None };
    union.variants.get(index)
}
