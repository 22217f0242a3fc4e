//! Which parts of a state are saved, and how they meet the initial state again.

use pleach::{Json, Path, Schema, SchemaKind};

use crate::{Error, ErrorKind, Result};

/// What is left of each path, at some place in the state.
#[derive(Clone)]
pub(super) struct Selection {
    schema: Schema,
    /// `None` once everything below is included.
    included: Option<Vec<Vec<String>>>,
    excluded: Vec<Vec<String>>,
}

fn unwrapped(schema: Schema) -> Schema {
    schema.inner().filter(|_| schema.kind() == SchemaKind::Option).map_or(schema, unwrapped)
}

fn fields(schema: Schema) -> impl Iterator<Item = pleach::FieldSchema> {
    schema.fields().chain(schema.variants().flat_map(|variant| variant.fields()))
}

/// A path that names nothing is refused: a mistyped one would let a secret be saved.
fn leads_somewhere(schema: Schema, path: &[String]) -> bool {
    let (schema, Some((first, rest))) = (unwrapped(schema), path.split_first()) else {
        return true;
    };
    match schema.kind() {
        SchemaKind::Struct | SchemaKind::Enum => fields(schema).any(|field| {
            [field.key(), "*"].contains(&first.as_str()) && leads_somewhere(field.schema(), rest)
        }),
        SchemaKind::List if first != "*" => false,
        SchemaKind::List | SchemaKind::Map => {
            schema.inner().is_some_and(|inner| leads_somewhere(inner, rest))
        }
        kind => kind == SchemaKind::Json,
    }
}

impl Selection {
    pub fn new(schema: Schema, included: &[String], excluded: &[String]) -> Result<Self> {
        let parse = |pointer: &String| {
            let path: Path =
                pointer.parse().map_err(|error| Error::new(ErrorKind::Invalid, error))?;
            let segments: Vec<_> = path.segments().map(String::from).collect();
            let nothing = || {
                Error::new(
                    ErrorKind::Invalid,
                    format_args!("the path {pointer:?} names nothing in {}", schema.type_name()),
                )
            };
            (!segments.is_empty() && leads_somewhere(schema, &segments))
                .then_some(segments)
                .ok_or_else(nothing)
        };
        let [included, excluded] =
            [included, excluded].map(|paths| paths.iter().map(parse).collect::<Result<Vec<_>>>());
        Ok(Self {
            schema: unwrapped(schema),
            included: Some(included?).filter(|paths| !paths.is_empty()),
            excluded: excluded?,
        })
    }

    /// `None` if what is under `key` is not saved.
    fn within(&self, key: &str) -> Option<Self> {
        let field = fields(self.schema).find(|field| field.key() == key);
        let schema = match (self.schema.kind(), field) {
            (_, Some(field)) if !field.is_id() => field.schema(),
            (SchemaKind::List | SchemaKind::Map, _) => self.schema.inner()?,
            (SchemaKind::Json, _) => self.schema,
            // Ids and tags say what the rest belongs to.
            _ => {
                return Some(Self {
                    schema: Schema::of::<bool>(),
                    included: None,
                    excluded: Vec::new(),
                });
            }
        };
        let advance = |paths: &Vec<Vec<String>>| -> Vec<Vec<String>> {
            paths
                .iter()
                .filter(|path| [key, "*"].contains(&path[0].as_str()))
                .map(|path| path[1..].to_vec())
                .collect()
        };
        let (included, excluded) = (self.included.as_ref().map(advance), advance(&self.excluded));
        let is_left_out =
            excluded.iter().any(Vec::is_empty) || included.as_ref().is_some_and(Vec::is_empty);
        let included = included.filter(|paths| !paths.iter().any(Vec::is_empty));
        (!is_left_out).then(|| Self { schema: unwrapped(schema), included, excluded })
    }

    /// Drops what is not saved.
    pub fn trim(&self, state: &mut Json) {
        let keep = |key: &str, child: &mut Json| {
            self.within(key).map(|selection| selection.trim(child)).is_some()
        };
        match state {
            _ if self.included.is_none() && self.excluded.is_empty() => {}
            Json::Object(members) => members.retain(|key, member| keep(key, member)),
            Json::Array(items) => items.retain_mut(|item| keep("*", item)),
            _ => {}
        }
    }

    /// Gives `saved` what it lacks of `initial`: fields and what is not saved at any depth, and the
    /// entries of maps down to `levels`.
    pub fn fill(&self, saved: &mut Json, initial: &Json, levels: usize) {
        let below = levels.saturating_sub(1);
        match (self.schema.kind(), saved, initial) {
            (SchemaKind::Enum, Json::Object(saved), Json::Object(initial))
                if saved.iter().any(|(key, tag)| {
                    fields(self.schema).all(|field| field.key() != key)
                        && initial.get(key) != Some(tag)
                }) => {}
            (
                kind @ (SchemaKind::Struct
                | SchemaKind::Enum
                | SchemaKind::Map
                | SchemaKind::Set
                | SchemaKind::Json),
                Json::Object(saved),
                Json::Object(initial),
            ) => {
                for (key, initial) in initial {
                    match (saved.get_mut(key), self.within(key)) {
                        (Some(saved), Some(selection)) => selection.fill(saved, initial, below),
                        (None, Some(_))
                            if levels == 0
                                && !matches!(kind, SchemaKind::Struct | SchemaKind::Enum) => {}
                        _ => drop(saved.insert(key.clone(), initial.clone())),
                    }
                }
            }
            (SchemaKind::List | SchemaKind::Json, Json::Array(saved), Json::Array(initial)) => {
                let Some(selection) = self.within("*") else { return saved.clone_from(initial) };
                let id = selection.id_key();
                let by_id: std::collections::HashMap<_, _> =
                    initial.iter().filter_map(|item| Some((item.get(id?)?, item))).collect();
                for (index, item) in saved.iter_mut().enumerate() {
                    let twin = id.map_or(initial.get(index), |id| by_id.get(&item[id]).copied());
                    twin.into_iter().for_each(|twin| selection.fill(item, twin, 0));
                }
            }
            _ => {}
        }
    }

    pub fn id_key(&self) -> Option<&'static str> {
        fields(self.schema).find(|field| field.is_id()).map(|field| field.key())
    }
}
