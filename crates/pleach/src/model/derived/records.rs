//! Building the [`Record`] of a derived struct or variant.

use std::any::TypeId;

use super::Flat;
use crate::Identified;
use crate::schema::{Fallback, Field, Form, Link, MapForm, Record};

pub fn flatten<P: Flat>(record: Record) -> Record {
    let Form::Record(part) = P::__form() else { unreachable!("only a struct is `Flat`") };
    record.flatten(TypeId::of::<P>(), Link::to::<P>(), part)
}

pub fn flatten_with_id<P: Flat + Identified>(record: Record) -> Record {
    flatten::<P>(record)
}

/// The fields of a tuple variant.
pub fn unnamed<const N: usize>(members: [(&'static str, Link); N]) -> Record {
    let field = |(key, shape)| Field {
        key,
        aliases: &[],
        shape,
        is_id: false,
        fallback: Fallback::none(),
        check: None,
        convert: None,
        drop_dangling: false,
        marks: &[],
        meta: Vec::new,
        map_form: MapForm::Object,
    };
    Record {
        name: None,
        ref_name: None,
        fields: members.map(field).into(),
        id: None,
        check: None,
        behaviours: Vec::new(),
        parts: Vec::new(),
    }
}
