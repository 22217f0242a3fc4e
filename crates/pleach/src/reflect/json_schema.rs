//! A model as a JSON Schema.

use serde_json::Map;

use super::OrderedMap;
use crate::schema::{
    Behaviour, Field, Form, Leaf, MODEL_TYPE, MapForm, Record, Shape, Union, Variant,
};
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

fn has_custom_json(behaviours: &[Behaviour]) -> bool {
    behaviours.iter().any(|own| own.from_json.is_some() || own.to_json.is_some())
}

impl Writer {
    fn shape(&mut self, shape: &'static Shape) -> Json {
        match &shape.form {
            Form::Leaf(leaf) => self.leaf(leaf),
            Form::Option(inner) => {
                json!({ "anyOf": [self.shape(inner.get()), { "type": "null" }] })
            }
            Form::Record(_) if let Some(map) = OrderedMap::of(shape) => {
                self.entries(map.entries, map.value)
            }
            Form::Record(_) | Form::Union(_) => self.reference(shape),
            Form::List { .. } => json!({ "type": "array", "items": self.shape(shape.item()) }),
            Form::Map { is_key, .. } => {
                let mut map =
                    json!({ "type": "object", "additionalProperties": self.shape(shape.item()) });
                if shape.has_integer_keys() {
                    let pattern =
                        if is_key("-1") { "^(0|-?[1-9][0-9]*)$" } else { "^(0|[1-9][0-9]*)$" };
                    map["propertyNames"] = json!({ "pattern": pattern });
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
            Leaf::Frozen(_) => json!({
                "type": "object",
                "properties": { "$frozen": { "const": true }, "data": {} },
                "required": ["$frozen", "data"],
            }),
            Leaf::Tuple(members) => {
                tuple(members.iter().map(|member| self.shape(member.get())).collect())
            }
            Leaf::Ref(reference) => {
                if let Form::Record(target) = &reference.target.get().form
                    && target.ref_name.is_some()
                {
                    return json!({
                        "type": "object",
                        "properties": { "id": { "type": "string" } },
                        "required": ["id"],
                    });
                }
                json!({ "type": "string" })
            }
            Leaf::Coded { stored, .. } => self.shape(stored.get()),
        }
    }

    fn entries(&mut self, map: &Shape, value: &'static Shape) -> Json {
        let key = json!({ "type": if map.has_integer_keys() { "integer" } else { "string" } });
        json!({ "type": "array", "items": tuple(vec![key, self.shape(value)]) })
    }

    /// Models are defined once and referred to, since they can contain themselves.
    fn reference(&mut self, shape: &'static Shape) -> Json {
        let name = match self.named.iter().find(|(named, _)| named.is(shape)) {
            Some((_, name)) => name.clone(),
            None => self.define(shape),
        };
        json!({ "$ref": format!("#/$defs/{name}") })
    }

    /// Adds the definition of a model, and gives its name.
    fn define(&mut self, shape: &'static Shape) -> String {
        let name = self.unused_name(shape.type_name);
        // The model is named first, since its definition may refer to it.
        self.named.push((shape, name.clone()));
        let definition = self.model(shape);
        self.definitions.insert(name.clone(), definition);
        name
    }

    /// The type's name without its path or parameters, and with a number if that is taken.
    fn unused_name(&self, type_name: &str) -> String {
        let path = type_name.split('<').next().unwrap_or_default();
        let stem = path.rsplit("::").next().unwrap_or_default();
        let mut name = stem.to_owned();
        let mut number = 1;
        while self.named.iter().any(|(_, taken)| *taken == name) {
            number += 1;
            name = format!("{stem}{number}");
        }
        name
    }

    fn model(&mut self, shape: &'static Shape) -> Json {
        if has_custom_json(shape.behaviours()) {
            return json!({});
        }
        match &shape.form {
            Form::Union(union) => {
                let variants: Vec<_> =
                    union.variants.iter().map(|variant| self.variant(union, variant)).collect();
                json!({ "anyOf": variants })
            }
            Form::Record(record) => self.record(record, None),
            Form::Leaf(_)
            | Form::Option(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => json!({}),
        }
    }

    fn variant(&mut self, union: &Union, variant: &'static Variant) -> Json {
        let record = variant.fields();
        if has_custom_json(&record.behaviours) {
            json!({})
        } else if !union.untagged {
            self.record(record, Some((union.tag, union.literal(variant))))
        } else if let Some(wrapped) = variant.wrapped_value() {
            self.shape(wrapped)
        } else if record.fields.is_empty() {
            json!({ "const": union.literal(variant) })
        } else {
            self.record(record, None)
        }
    }

    fn record(&mut self, record: &'static Record, tag: Option<(&str, Json)>) -> Json {
        let mut properties = Map::new();
        let mut required = Vec::new();
        if let Some(name) = record.name {
            properties.insert(MODEL_TYPE.into(), json!({ "const": name }));
        }
        if let Some((key, value)) = tag {
            properties.insert(key.into(), json!({ "const": value }));
            required.push(key);
        }
        for field in &record.fields {
            let shape = field.shape.get();
            let property = match field.map_form {
                MapForm::Object => self.shape(shape),
                MapForm::Entries => self.entries(shape, shape.item()),
                MapForm::ById => json!({ "type": "array", "items": self.shape(shape.item()) }),
            };
            properties.insert(field.key.into(), property);
            if is_required(field) {
                required.push(field.key);
            }
        }
        json!({
            "type": "object",
            "properties": properties,
            "required": required,
            "additionalProperties": false,
        })
    }
}

fn is_required(field: &Field) -> bool {
    let is_generated = field.is_id && matches!(field.shape.get().form, Form::Leaf(Leaf::Str));
    field.default().is_none() && !is_generated
}
