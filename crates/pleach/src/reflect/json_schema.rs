//! A model as a JSON Schema.

use serde_json::Map;

use crate::schema::{Field, Form, Leaf, MODEL_TYPE, MapForm, Record, Shape, Union, Variant};
use crate::value::data::MAX_EXACT;
use crate::{Json, json};

pub(super) fn describe(shape: &'static Shape) -> Json {
    let mut writer = Writer::default();
    let mut schema = writer.shape(shape);
    schema["$schema"] = "https://json-schema.org/draft/2020-12/schema".into();
    if !writer.definitions.is_empty() {
        schema["$defs"] = writer.definitions.into();
    }
    schema
}

#[derive(Default)]
struct Writer {
    named: Vec<(&'static Shape, String)>,
    definitions: Map<String, Json>,
}

fn tuple(members: Vec<Json>) -> Json {
    json!({ "type": "array", "minItems": members.len(), "items": false, "prefixItems": members })
}

fn has_own_form(behaviours: &[crate::schema::Behaviour]) -> bool {
    behaviours.iter().any(|own| own.from_json.is_some() || own.to_json.is_some())
}

impl Writer {
    fn shape(&mut self, shape: &'static Shape) -> Json {
        match &shape.form {
            Form::Leaf(leaf) => self.leaf(leaf),
            Form::Option(inner) => {
                json!({ "anyOf": [self.shape(inner.get()), { "type": "null" }] })
            }
            Form::Record(_) if let Some((map, value)) = shape.ordered_entries() => {
                self.entries(map, value)
            }
            Form::Record(_) | Form::Union(_) => self.reference(shape),
            Form::List { .. } => json!({ "type": "array", "items": self.shape(shape.item()) }),
            Form::Map { is_key, .. } => {
                let mut map =
                    json!({ "type": "object", "additionalProperties": self.shape(shape.item()) });
                if shape.has_integer_keys() {
                    map["propertyNames"] = json!({ "pattern": if is_key("-1") { "^(0|-?[1-9][0-9]*)$" } else { "^(0|[1-9][0-9]*)$" } });
                }
                map
            }
            Form::Text => json!({ "type": "string" }),
            Form::Counter => {
                json!({ "type": "integer", "minimum": -MAX_EXACT, "maximum": MAX_EXACT })
            }
            Form::Any | Form::Alias(_) => json!({}),
        }
    }

    fn leaf(&mut self, leaf: &'static Leaf) -> Json {
        match leaf {
            Leaf::Bool => json!({ "type": "boolean" }),
            Leaf::Member => json!({ "const": true }),
            Leaf::Int { min, max } => {
                json!({ "type": "integer", "minimum": *min as i64, "maximum": *max as u64 })
            }
            Leaf::Float { .. } => json!({ "type": "number" }),
            Leaf::Str => json!({ "type": "string" }),
            Leaf::Bytes => json!({ "type": "string", "contentEncoding": "base64" }),
            Leaf::Choice(variants) => {
                json!({ "enum": variants.iter().map(|names| names[0]).collect::<Vec<_>>() })
            }
            Leaf::Frozen(_) => {
                json!({ "type": "object", "properties": { "$frozen": { "const": true }, "data": {} }, "required": ["$frozen", "data"] })
            }
            Leaf::Tuple(members) => {
                tuple(members.iter().map(|member| self.shape(member.get())).collect())
            }
            Leaf::Ref(reference) if matches!(&reference.target.get().form, Form::Record(record) if record.ref_name.is_some()) =>
            {
                json!({ "type": "object", "properties": { "id": { "type": "string" } }, "required": ["id"] })
            }
            Leaf::Ref(_) => json!({ "type": "string" }),
            Leaf::Coded { stored, .. } => self.shape(stored.get()),
        }
    }

    fn entries(&mut self, map: &Shape, value: &'static Shape) -> Json {
        let key = json!({ "type": if map.has_integer_keys() { "integer" } else { "string" } });
        json!({ "type": "array", "items": tuple(vec![key, self.shape(value)]) })
    }

    /// Models are defined once and referred to, since they can contain themselves.
    fn reference(&mut self, shape: &'static Shape) -> Json {
        let known = self.named.iter().find(|(own, _)| own.is(shape)).map(|(_, name)| name.clone());
        let name = known.unwrap_or_else(|| {
            let stem = shape.type_name.split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or_default();
            let mut names = [stem.to_owned()].into_iter().chain((2..).map(|number| format!("{stem}{number}")));
            let name = names.find(|name| self.named.iter().all(|(_, taken)| taken != name)).unwrap_or_default();
            self.named.push((shape, name.clone()));
            let definition = match &shape.form {
                _ if has_own_form(shape.behaviours()) => json!({}),
                Form::Union(union) => json!({ "anyOf": union.variants.iter().map(|variant| self.variant(union, variant)).collect::<Vec<_>>() }),
                Form::Record(record) => self.record(record, None),
                _ => json!({}),
            };
            self.definitions.insert(name.clone(), definition);
            name
        });
        json!({ "$ref": format!("#/$defs/{name}") })
    }

    fn variant(&mut self, union: &Union, variant: &'static Variant) -> Json {
        match variant.wrapped_value() {
            _ if has_own_form(&variant.fields().behaviours) => json!({}),
            _ if !union.untagged => {
                self.record(variant.fields(), Some((union.tag, union.literal(variant))))
            }
            Some(wrapped) => self.shape(wrapped),
            None if variant.fields().fields.is_empty() => {
                json!({ "const": union.literal(variant) })
            }
            None => self.record(variant.fields(), None),
        }
    }

    fn record(&mut self, record: &'static Record, tag: Option<(&str, Json)>) -> Json {
        let is_generated =
            |field: &Field| field.is_id && matches!(field.shape.get().form, Form::Leaf(Leaf::Str));
        let required =
            record.fields.iter().filter(|field| field.default().is_none() && !is_generated(field));
        let required: Vec<_> =
            tag.iter().map(|(key, _)| *key).chain(required.map(|field| field.key)).collect();
        let tags = record.name.map(|name| (MODEL_TYPE, name.into())).into_iter().chain(tag.clone());
        let mut properties: Map<_, _> = tags
            .map(|(key, value): (&str, Json)| (key.into(), json!({ "const": value })))
            .collect();
        for field in &record.fields {
            let shape = field.shape.get();
            let property = match field.map_form {
                MapForm::Object => self.shape(shape),
                MapForm::Entries => self.entries(shape, shape.item()),
                MapForm::ById => json!({ "type": "array", "items": self.shape(shape.item()) }),
            };
            properties.insert(field.key.into(), property);
        }
        json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
    }
}
