//! What a stored value reads as under the model. This is a pure function, which is why peers with
//! equal documents have equal trees.

use std::borrow::Cow;

use super::lay_out::{as_container, lay_out};
use super::{Place, Slot, Tree};
use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{Field, Form, Layout, Leaf, Shape, counter_total, missing};
use crate::value::data::{Data, Key, MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, Result};

/// All that decides how a place reads.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub shape: &'static Shape,
    field: Option<&'static Field>,
    default: Option<&'static Data>,
    depth: usize,
    profile: Profile,
}

pub(super) struct Reading<'r> {
    pub shown: Shown<'r>,
    /// The document has just this, with no conversion in between.
    pub exact: bool,
}

pub(super) enum Shown<'r> {
    Plain(Data),
    Node(Found<'r>),
}

/// A container that fits.
pub(super) struct Found<'r> {
    pub container: Cow<'r, Container>,
    pub shape: &'static Shape,
    pub layout: Option<Layout>,
}

impl Tree {
    pub(super) fn site(&self, place: &Place, depth: usize) -> Site {
        let shape = self.shape_at(place);
        let inherits = shape.is_model() && matches!(place.slot, Slot::Top | Slot::Field(_));
        let default =
            inherits.then(|| self.template_at(place)).flatten().map(|(default, _)| default);
        Site { shape, field: self.field(place), default, depth, profile: self.profile() }
    }
}

impl Found<'_> {
    pub fn id(&self) -> Option<Key> {
        let record = self.layout?.record;
        record.fields[record.id?].find(|key| self.container.plain(key))?.1.to_id()
    }
}

impl Site {
    /// For a value that is no field, and so has no default.
    pub fn bare(shape: &'static Shape, depth: usize, profile: Profile) -> Self {
        Self { shape, field: None, default: None, depth, profile }
    }

    pub fn read<'r>(&self, raw: &'r Raw) -> Result<Reading<'r>> {
        if let Some(data) = raw.as_plain().filter(|data| self.shape.reads_as_is(data)) {
            return Ok(Reading { shown: Shown::Plain(data.clone()), exact: true });
        }
        self.read_as(raw, self.shape).or_else(|error| {
            let convert = self.field.and_then(|field| field.convert).zip(self.as_data(raw));
            let converted = convert.and_then(|(convert, old)| {
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| convert(&old))).ok()?
            });
            let shown = match converted.and_then(|new| self.read_value(&new).ok()) {
                Some(shown) => shown,
                // It comes last, since a map that a converter reads can look like a counter.
                None => Shown::Plain(self.read_counter_as_number(raw).unwrap_or(Err(error))?),
            };
            Ok(Reading { shown, exact: false })
        })
    }

    /// Reads a counter that is laid out as a map. `None` if `raw` is none, or no number is wanted.
    fn read_counter_as_number(&self, raw: &Raw) -> Option<Result<Data>> {
        let Form::Leaf(leaf @ (Leaf::Int { .. } | Leaf::Float { .. })) = &self.shape.inner().form
        else {
            return None;
        };
        if raw.as_plain().is_some() || self.field.is_some_and(|field| field.is_id) {
            return None;
        }
        Some(leaf.read(&counter_total(&self.as_data(raw)?)?))
    }

    /// Reads a whole value as if the document had it.
    pub fn read_value(&self, data: &Data) -> Result<Shown<'static>> {
        Ok(match self.read_as(&lay_out(data, self.shape, self.profile), self.shape)?.shown {
            Shown::Plain(data) => Shown::Plain(data),
            Shown::Node(found) => {
                Shown::Node(Found { container: Cow::Owned(found.container.into_owned()), ..found })
            }
        })
    }

    /// A model's default is an empty map, whose fields each fall back in their turn.
    pub fn read_default(&self, default: &Data) -> Result<Shown<'static>> {
        if !self.shape.is_model() {
            return self.read_value(default);
        }
        self.open(Cow::Owned(Container::unwritten(Kind::Map, Content::Map(Vec::new()))), self.shape)
            .map(Shown::Node)
    }

    /// What a binding cut off counts too, so that the problem reads the same however it arrived.
    fn is_too_deep(&self, container: &Container) -> bool {
        self.depth >= MAX_DEPTH
            && !matches!(container.content, Content::Text(_) | Content::Counter(_))
    }

    fn as_data(&self, raw: &Raw) -> Option<Data> {
        raw.to_data(MAX_DEPTH.saturating_sub(self.depth))
    }

    fn read_as<'r>(&self, raw: &'r Raw, shape: &'static Shape) -> Result<Reading<'r>> {
        let plain = |data, exact| Ok(Reading { shown: Shown::Plain(data), exact });
        match (&shape.form, raw) {
            (Form::Option(_), Raw::Plain(Data::Null)) => plain(Data::Null, true),
            (_, Raw::Container(container)) if self.is_too_deep(container) => Err(too_deep()),
            (Form::Option(inner), _) => Self { default: None, ..*self }.read_as(raw, inner.get()),
            (Form::Leaf(leaf), Raw::Plain(data)) => {
                let shown = read_leaf(leaf, data)?;
                let exact = shown == *data
                    && matches!(shown, Data::Bytes(_)) == matches!(data, Data::Bytes(_));
                plain(shown, exact)
            }
            (Form::Leaf(leaf), Raw::Container(container)) => {
                // An id that could be edited in place would be no id.
                let is_id = self.field.is_some_and(|field| field.is_id);
                match (leaf.reads_containers() && !is_id).then(|| self.as_data(raw)).flatten() {
                    Some(data) => plain(read_leaf(leaf, &data)?, false),
                    None => Err(wrong_container(container, "a plain value")),
                }
            }
            (_, Raw::Container(container)) => Ok(Reading {
                shown: Shown::Node(self.open(Cow::Borrowed(container), shape)?),
                exact: true,
            }),
            // JavaScript peers often write plain objects, arrays and strings.
            (form, Raw::Plain(data)) => match as_container(data, shape, self.profile) {
                Some(container) => Ok(Reading {
                    shown: Shown::Node(self.open(Cow::Owned(container), shape)?),
                    exact: false,
                }),
                None if matches!(form, Form::Any) => plain(data.clone(), true),
                None => Err(data.unexpected(expected(shape))),
            },
        }
    }

    fn open<'r>(&self, container: Cow<'r, Container>, shape: &'static Shape) -> Result<Found<'r>> {
        if self.is_too_deep(&container) {
            return Err(too_deep());
        }
        let layout = match (&shape.form, &container.content) {
            (Form::Record(_) | Form::Union(_), Content::Map(_)) => {
                Some(self.check_model(&container, shape)?)
            }
            (
                Form::Map { .. } | Form::List { movable: true, .. } | Form::Counter,
                Content::Map(_),
            )
            | (Form::List { .. }, Content::List(_))
            | (Form::Text, Content::Text(_))
            | (Form::Counter, Content::Counter(_))
            | (
                Form::Any,
                Content::Map(_) | Content::List(_) | Content::Text(_) | Content::Counter(_),
            ) => None,
            _ => return Err(wrong_container(&container, expected(shape))),
        };
        Ok(Found { container, shape, layout })
    }

    /// A model fits if its tags do, and every field that has no default.
    fn check_model(&self, container: &Container, shape: &'static Shape) -> Result<Layout> {
        let layout = shape.layout(|tag| match container.get(tag) {
            Some(raw) => raw.as_plain(),
            None => self.default?.get(tag),
        })?;
        // Nothing encloses the root, so it cannot be hidden: a wrong name there is only listed.
        if let Some((key, name)) = shape.tags(layout)[1].filter(|_| self.depth > 0) {
            container
                .get(key)
                .map_or(Ok(()), |raw| check_name(raw, name))
                .map_err(|error| error.within(key))?;
        }
        if self.default.is_some_and(|default| shape.has_layout(default, layout)) {
            return Ok(layout);
        }
        for field in &layout.record.fields {
            let raw = field.find(|key| container.get(key)).map(|(_, raw)| raw);
            let is_simple =
                raw.and_then(Raw::as_plain).is_some_and(|data| field.shape.get().reads_as_is(data));
            if is_simple || field.default().is_some() {
                continue;
            }
            let site = Self {
                shape: field.shape.get(),
                field: Some(field),
                default: None,
                depth: self.depth + 1,
                ..*self
            };
            raw.ok_or_else(missing)
                .and_then(|raw| site.read(raw))
                .map_err(|error| error.within(field.key))?;
        }
        Ok(layout)
    }
}

/// A frozen value goes through the user's `Deserialize`, which a peer must not be able to crash us
/// with.
fn read_leaf(leaf: &Leaf, data: &Data) -> Result<Data> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| leaf.read(data)))
        .unwrap_or_else(|_| Err(data.unexpected("a value that deserializes without a panic")))
}

pub(super) fn check_name(raw: &Raw, name: &str) -> Result<()> {
    match raw {
        Raw::Plain(found) if found.as_str() == Some(name) => Ok(()),
        Raw::Plain(found) => Err(found.unexpected(format_args!("{name:?}"))),
        Raw::Container(container) => Err(wrong_container(container, "a name")),
    }
}

fn expected(shape: &Shape) -> &'static str {
    match shape.form {
        Form::List { .. } => "a list",
        Form::Text => "a text",
        Form::Counter => "a counter",
        Form::Any => "a value with a JSON form",
        _ => "a map",
    }
}

fn wrong_container(container: &Container, expected: &str) -> Error {
    let found = match container.content {
        Content::Map(_) => "a map",
        Content::List(_) => "a list",
        Content::Text(_) => "a text",
        Content::Counter(_) => "a counter",
        Content::Opaque => "an unsupported type, or a value nested too deep",
    };
    Error::new(ErrorKind::WrongType, format!("expected {expected}, found {found}"))
}
