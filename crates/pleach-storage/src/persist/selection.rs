//! Which parts of a state are saved, and how they meet the initial state again.

use std::collections::HashMap;

use pleach::{FieldSchema, Json, Path, Schema, SchemaKind, VariantSchema};

use crate::{Error, ErrorKind, Result};

/// What is left of each path, at some place in the state.
#[derive(Clone)]
pub(super) struct Selection {
    schema: Schema,
    /// Of an enum, if it is known.
    variant: Option<VariantSchema>,
    /// `None` once everything below is included.
    included: Option<Vec<Vec<String>>>,
    excluded: Vec<Vec<String>>,
}

fn unwrapped(schema: Schema) -> Schema {
    schema.inner().filter(|_| schema.kind() == SchemaKind::Option).map_or(schema, unwrapped)
}

fn fields(schema: Schema) -> impl Iterator<Item = FieldSchema> {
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
                pointer.parse().map_err(|error| Error::from_source(ErrorKind::Invalid, error))?;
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
        let selection = Self {
            schema: unwrapped(schema),
            variant: None,
            included: Some(included?).filter(|paths| !paths.is_empty()),
            excluded: excluded?,
        };
        selection.ensure_loadable(&Path::root(), schema.kind() != SchemaKind::Option)?;
        Ok(selection)
    }

    /// A field that is left out needs a default, unless the initial state is sure to have its value.
    fn ensure_loadable(&self, path: &Path, is_in_initial: bool) -> Result<()> {
        if self.is_everything() {
            return Ok(());
        }
        if self.schema.kind() == SchemaKind::Enum && self.variant.is_none() {
            return self.schema.variants().try_for_each(|variant| {
                Self { variant: Some(variant), ..self.clone() }.ensure_loadable(path, false)
            });
        }
        for field in self.fields() {
            let path = path.join(field.key());
            match self.within(field.key()) {
                Some(inner) => {
                    let is_sure = is_in_initial && field.schema().kind() != SchemaKind::Option;
                    inner.ensure_loadable(&path, is_sure)?
                }
                None if is_in_initial || field.default().is_some() => {}
                None => {
                    let cause = format_args!("{path} is not saved, so it needs a default");
                    return Err(Error::new(ErrorKind::Invalid, cause));
                }
            }
        }
        let is_collection = matches!(self.schema.kind(), SchemaKind::List | SchemaKind::Map);
        let paths = self.included.iter().flatten().chain(&self.excluded).filter(|_| is_collection);
        paths
            .filter_map(|named| Some((&named[0], self.within(&named[0])?)))
            .try_for_each(|(key, inner)| inner.ensure_loadable(&path.join(key), false))
    }

    fn is_everything(&self) -> bool {
        self.included.is_none() && self.excluded.is_empty()
    }

    fn fields(&self) -> Vec<FieldSchema> {
        self.variant.map_or_else(|| fields(self.schema).collect(), |own| own.fields().collect())
    }

    /// Two variants may have fields of one name and different types.
    fn for_value(&self, value: &Json) -> Self {
        let name = self.schema.tag().and_then(|tag| value.get(tag)?.as_str());
        let variant = self.schema.variants().find(|variant| Some(variant.name()) == name);
        Self { variant, ..self.clone() }
    }

    /// Moves what was saved under a field's old name to its new one, so that it is not missed there.
    pub fn rename_aliases(&self, state: &mut Json) {
        let whole = Self { included: None, excluded: Vec::new(), ..self.for_value(state) };
        let descend = |key: &str, child: &mut Json| {
            whole.within(key).into_iter().for_each(|inner| inner.rename_aliases(child))
        };
        match state {
            _ if self.schema.kind() == SchemaKind::Json => {}
            Json::Object(members) => {
                for field in whole.fields() {
                    if let Some(old) = field.aliases().find_map(|alias| members.remove(alias)) {
                        members.entry(field.key()).or_insert(old);
                    }
                }
                members.iter_mut().for_each(|(key, member)| descend(key, member));
            }
            Json::Array(items) => items.iter_mut().for_each(|item| descend("*", item)),
            _ => {}
        }
    }

    /// `None` if what is under `key` is not saved.
    fn within(&self, key: &str) -> Option<Self> {
        let field = self.fields().into_iter().find(|field| field.key() == key);
        let schema = match (self.schema.kind(), field) {
            (_, Some(field)) if !field.is_id() => field.schema(),
            (SchemaKind::List | SchemaKind::Map, _) => self.schema.inner()?,
            (SchemaKind::Json, _) => self.schema,
            // Ids and tags say what the rest belongs to.
            _ => {
                return Some(Self {
                    schema: Schema::of::<bool>(),
                    variant: None,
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
        let included = self.included.as_ref().map(advance);
        let excluded = advance(&self.excluded);
        let is_left_out =
            excluded.iter().any(Vec::is_empty) || included.as_ref().is_some_and(Vec::is_empty);
        let included = included.filter(|paths| !paths.iter().any(Vec::is_empty));
        (!is_left_out).then(|| Self {
            schema: unwrapped(schema),
            variant: None,
            included,
            excluded,
        })
    }

    /// Drops what is not saved.
    pub fn trim(&self, state: &mut Json) {
        if self.is_everything() {
            return;
        }
        let own = self.for_value(state);
        let keep = |key: &str, child: &mut Json| {
            own.within(key).map(|selection| selection.trim(child)).is_some()
        };
        match state {
            Json::Object(members) => members.retain(|key, member| keep(key, member)),
            Json::Array(items) => {
                // Inside `Json`, a path can name one item. The others keep their indexes.
                let mut len = 0;
                for (index, item) in items.iter_mut().enumerate() {
                    if keep(&index.to_string(), item) {
                        len = index + 1
                    } else {
                        *item = Json::Null
                    }
                }
                items.truncate(len);
            }
            _ => {}
        }
    }

    /// Gives `saved` what it lacks of `initial`: fields and what is not saved at any depth, and the
    /// entries of maps down to `levels`.
    pub fn fill(&self, saved: &mut Json, initial: &Json, levels: usize) {
        let own = self.for_value(initial);
        let kind = self.schema.kind();
        let is_other_variant = self
            .schema
            .tag()
            .is_some_and(|tag| saved.get(tag).is_some_and(|own| *own != initial[tag]));
        let is_model = matches!(kind, SchemaKind::Struct | SchemaKind::Enum);
        let has_entries = matches!(kind, SchemaKind::Map | SchemaKind::Set | SchemaKind::Json);
        match (saved, initial) {
            _ if is_other_variant => {}
            (Json::Object(saved), Json::Object(initial)) if is_model || has_entries => {
                for (key, initial) in initial {
                    match (saved.get_mut(key), own.within(key)) {
                        (Some(saved), Some(inner)) => {
                            inner.fill(saved, initial, levels.saturating_sub(1))
                        }
                        (None, Some(_)) if levels == 0 && !is_model => {}
                        _ => drop(saved.insert(key.clone(), initial.clone())),
                    }
                }
            }
            (Json::Array(saved), Json::Array(initial))
                if matches!(kind, SchemaKind::List | SchemaKind::Json) =>
            {
                self.fill_items(saved, initial)
            }
            _ => {}
        }
    }

    fn fill_items(&self, saved: &mut Vec<Json>, initial: &[Json]) {
        let id = self.within("*").and_then(|item| item.id_key());
        let by_id: HashMap<_, _> =
            initial.iter().filter_map(|item| Some((item.get(id?)?, item))).collect();
        for index in 0..saved.len().max(initial.len()) {
            match (self.within(&index.to_string()), initial.get(index)) {
                (Some(inner), at_index) if index < saved.len() => {
                    let twin = id.map_or(at_index, |id| by_id.get(&saved[index][id]).copied());
                    twin.into_iter().for_each(|twin| inner.fill(&mut saved[index], twin, 0));
                }
                (None, Some(item)) if index < saved.len() => saved[index] = item.clone(),
                (None, Some(item)) if index == saved.len() => saved.push(item.clone()),
                _ => {}
            }
        }
    }

    pub fn id_key(&self) -> Option<&'static str> {
        fields(self.schema).find(|field| field.is_id()).map(|field| field.key())
    }
}
