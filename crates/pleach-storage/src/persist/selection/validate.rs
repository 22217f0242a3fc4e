//! Refusing paths that name nothing, or that would save a state that cannot be loaded.

use pleach::{Path, Schema, SchemaKind};

use super::{Pattern, Selection, all_fields, segment_matches, without_option};
use crate::{Error, ErrorKind, Result};

/// Parses JSON Pointers. One that names nothing is refused, since a mistyped exclusion would let a
/// secret be saved.
pub(super) fn parse_patterns(schema: Schema, pointers: &[String]) -> Result<Vec<Pattern>> {
    let mut patterns = Vec::new();
    for pointer in pointers {
        let path: Path =
            pointer.parse().map_err(|error| Error::from_source(ErrorKind::Invalid, error))?;
        let pattern: Pattern = path.segments().map(String::from).collect();
        if pattern.is_empty() || !exists_in(schema, &pattern) {
            let message = format!("the path {pointer:?} names nothing in {}", schema.type_name());
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        patterns.push(pattern);
    }
    Ok(patterns)
}

fn exists_in(schema: Schema, segments: &[String]) -> bool {
    let Some((first, rest)) = segments.split_first() else { return true };
    let schema = without_option(schema);
    match schema.kind() {
        SchemaKind::Struct | SchemaKind::Enum => all_fields(schema)
            .any(|field| segment_matches(first, field.key()) && exists_in(field.schema(), rest)),
        SchemaKind::List if first != "*" => false,
        SchemaKind::List | SchemaKind::Map => {
            schema.inner().is_some_and(|inner| exists_in(inner, rest))
        }
        kind => kind == SchemaKind::Json,
    }
}

impl Selection {
    /// Checks that each field that is not saved can be filled in on loading. It needs a default,
    /// unless the initial state is sure to have a value at `path`, which `is_in_initial` says.
    pub(super) fn ensure_loadable(&self, path: &Path, is_in_initial: bool) -> Result<()> {
        if self.is_everything() {
            return Ok(());
        }
        if self.schema.kind() == SchemaKind::Enum && self.variant.is_none() {
            for variant in self.schema.variants() {
                let selection = Self { variant: Some(variant), ..self.clone() };
                selection.ensure_loadable(path, false)?;
            }
            return Ok(());
        }
        for field in self.fields() {
            let path = path.join(field.key());
            if let Some(child) = self.child(field.key()) {
                let is_optional = field.schema().kind() == SchemaKind::Option;
                child.ensure_loadable(&path, is_in_initial && !is_optional)?;
            } else if !is_in_initial && field.default().is_none() {
                let message = format!("{path} is not saved, so it needs a default");
                return Err(Error::new(ErrorKind::Invalid, message));
            }
        }
        if matches!(self.schema.kind(), SchemaKind::List | SchemaKind::Map) {
            for pattern in self.included.iter().flatten().chain(&self.excluded) {
                let key = &pattern[0];
                if let Some(child) = self.child(key) {
                    child.ensure_loadable(&path.join(key), false)?;
                }
            }
        }
        Ok(())
    }
}
