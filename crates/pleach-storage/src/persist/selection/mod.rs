//! Which parts of a state are saved.

mod restore;
mod validate;

use pleach::{FieldSchema, Json, Path, Schema, SchemaKind, VariantSchema};

use crate::Result;

/// The segments of a path, in which `*` stands for any key. It is never empty.
type Pattern = Vec<String>;

/// The included and excluded paths, relative to one value in the state.
#[derive(Clone)]
pub(super) struct Selection {
    schema: Schema,
    /// The value's variant, if it is an enum and that is known.
    variant: Option<VariantSchema>,
    /// This is `None` once everything below the value is included.
    included: Option<Vec<Pattern>>,
    excluded: Vec<Pattern>,
}

impl Selection {
    pub fn new(schema: Schema, included: &[String], excluded: &[String]) -> Result<Self> {
        let included = validate::parse_patterns(schema, included)?;
        let excluded = validate::parse_patterns(schema, excluded)?;
        let selection = Self {
            schema: without_option(schema),
            variant: None,
            included: if included.is_empty() { None } else { Some(included) },
            excluded,
        };
        selection.ensure_loadable(&Path::root(), schema.kind() != SchemaKind::Option)?;
        Ok(selection)
    }

    /// Removes from `state` what is not saved.
    pub fn trim(&self, state: &mut Json) {
        if self.is_everything() {
            return;
        }
        let selection = self.for_value(state);
        match state {
            Json::Object(members) => members.retain(|key, member| {
                let Some(child) = selection.child(key) else { return false };
                child.trim(member);
                true
            }),
            Json::Array(items) => selection.trim_items(items),
            _ => {}
        }
    }

    /// Inside `Json`, a path can name one item. An item that is not saved becomes `null`, so that
    /// those after it keep their indexes.
    fn trim_items(&self, items: &mut Vec<Json>) {
        let mut len = 0;
        for (index, item) in items.iter_mut().enumerate() {
            match self.child(&index.to_string()) {
                Some(child) => {
                    child.trim(item);
                    len = index + 1;
                }
                None => *item = Json::Null,
            }
        }
        items.truncate(len);
    }

    /// The key of the model's id, if it has one.
    pub fn id_key(&self) -> Option<&'static str> {
        all_fields(self.schema).find(|field| field.is_id()).map(|field| field.key())
    }

    fn everything(schema: Schema) -> Self {
        Self { schema, variant: None, included: None, excluded: Vec::new() }
    }

    fn is_everything(&self) -> bool {
        self.included.is_none() && self.excluded.is_empty()
    }

    fn fields(&self) -> Vec<FieldSchema> {
        match self.variant {
            Some(variant) => variant.fields().collect(),
            None => all_fields(self.schema).collect(),
        }
    }

    /// Narrows an enum to the variant of `value`, since two variants may have fields of one name
    /// and different types.
    fn for_value(&self, value: &Json) -> Self {
        let name = self.schema.tag().and_then(|tag| value.get(tag)?.as_str());
        let variant = self.schema.variants().find(|variant| Some(variant.name()) == name);
        Self { variant, ..self.clone() }
    }

    /// The selection for the value under `key`, or `None` if that value is not saved.
    fn child(&self, key: &str) -> Option<Self> {
        let field = self.fields().into_iter().find(|field| field.key() == key);
        let schema = match (self.schema.kind(), field) {
            (_, Some(field)) if !field.is_id() => field.schema(),
            (SchemaKind::List | SchemaKind::Map, _) => self.schema.inner()?,
            (SchemaKind::Json, _) => self.schema,
            // Ids and tags say what the rest belongs to, so they are always saved. Any schema with
            // no children will do for them.
            _ => return Some(Self::everything(Schema::of::<bool>())),
        };

        let excluded = patterns_below(&self.excluded, key);
        if excluded.iter().any(Vec::is_empty) {
            return None;
        }
        let mut included = None;
        if let Some(patterns) = &self.included {
            let patterns = patterns_below(patterns, key);
            if patterns.is_empty() {
                return None;
            }
            // A pattern that ends at `key` includes everything below it.
            if !patterns.iter().any(Vec::is_empty) {
                included = Some(patterns);
            }
        }
        Some(Self { schema: without_option(schema), variant: None, included, excluded })
    }
}

/// The remaining segments of each pattern that starts with `key`.
fn patterns_below(patterns: &[Pattern], key: &str) -> Vec<Vec<String>> {
    let matching = patterns.iter().filter(|pattern| segment_matches(&pattern[0], key));
    matching.map(|pattern| pattern[1..].to_vec()).collect()
}

fn segment_matches(segment: &str, key: &str) -> bool {
    segment == key || segment == "*"
}

fn without_option(mut schema: Schema) -> Schema {
    while schema.kind() == SchemaKind::Option
        && let Some(inner) = schema.inner()
    {
        schema = inner;
    }
    schema
}

/// The fields of a struct, or those of all the variants of an enum.
fn all_fields(schema: Schema) -> impl Iterator<Item = FieldSchema> {
    schema.fields().chain(schema.variants().flat_map(|variant| variant.fields()))
}
