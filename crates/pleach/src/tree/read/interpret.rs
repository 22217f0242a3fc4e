//! What a stored value reads as under the model. This is a pure function, which is why peers with
//! equal documents have equal trees.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::layout::lay_out;
use super::{defaults, layout};
use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{Field, Form, Layout, Leaf, Shape, counter_total, missing};
use crate::tree::arena::{Arena, Place, Slot};
use crate::tree::kinds::{counter, list};
use crate::tree::node_tree::NodeTree;
use crate::value::data::{Data, Key, MAX_DEPTH, too_deep};
use crate::{Error, ErrorKind, Result};

/// All that decides how a place reads.
#[derive(Clone, Copy)]
pub struct Site {
    shape: &'static Shape,
    field: Option<&'static Field>,
    /// The default of a model that stands here. Its fields and its variant fall back to this.
    default: Option<&'static Data>,
    depth: usize,
    profile: Profile,
}

pub struct Reading<'r> {
    pub shown: Shown<'r>,
    /// The document has just this, with no conversion in between.
    pub exact: bool,
}

pub enum Shown<'r> {
    Plain(Data),
    Node(Found<'r>),
}

/// A container that fits the model.
pub(crate) struct Found<'r> {
    pub container: Cow<'r, Container>,
    pub shape: &'static Shape,
    pub layout: Option<Layout>,
}

impl Found<'_> {
    pub fn id(&self) -> Option<Key> {
        let record = self.layout?.record;
        let (_, id) = record.fields[record.id?].find(|key| self.container.plain(key))?;
        id.to_id()
    }
}

impl Site {
    pub fn at(tree: &NodeTree, place: &Place, depth: usize) -> Self {
        let shape = tree.shape_at(place);
        let inherits = shape.is_model() && matches!(place.slot, Slot::Top | Slot::Field(_));
        let template = if inherits { defaults::template_at(tree, place) } else { None };
        let default = template.map(|template| template.data);
        Self { shape, field: tree.field(place), default, depth, profile: tree.profile() }
    }

    /// The site of a value that is no field, and so has no default.
    pub fn without_field(shape: &'static Shape, depth: usize, profile: Profile) -> Self {
        Self { shape, field: None, default: None, depth, profile }
    }

    pub fn read<'r>(&self, raw: &'r Raw) -> Result<Reading<'r>> {
        if let Raw::Plain(data) = raw
            && self.shape.reads_as_is(data)
        {
            return Ok(Reading { shown: Shown::Plain(data.clone()), exact: true });
        }
        let error = match self.read_as(raw, self.shape) {
            Ok(reading) => return Ok(reading),
            Err(error) => error,
        };
        let shown = match self.read_converted(raw) {
            Some(shown) => shown,
            // This comes last, since a map that a converter reads can look like a counter.
            None => Shown::Plain(self.read_counter_as_number(raw).unwrap_or(Err(error))?),
        };
        Ok(Reading { shown, exact: false })
    }

    /// Reads a value of the field's former type through the user's converter, which may panic.
    fn read_converted(&self, raw: &Raw) -> Option<Shown<'static>> {
        let convert = self.field?.convert?;
        let old = self.as_data(raw)?;
        let new = catch_unwind(AssertUnwindSafe(|| convert(&old))).ok().flatten()?;
        self.read_value(&new).ok()
    }

    /// Reads a counter that is laid out as a map. It gives `None` if `raw` is no such counter, or if
    /// the model wants no number.
    fn read_counter_as_number(&self, raw: &Raw) -> Option<Result<Data>> {
        let Form::Leaf(leaf @ (Leaf::Int { .. } | Leaf::Float { .. })) = &self.shape.inner().form
        else {
            return None;
        };
        if raw.as_plain().is_some() || self.is_id() {
            return None;
        }
        Some(leaf.read(&counter_total(&self.as_data(raw)?)?))
    }

    /// Reads a whole value as if the document had it.
    pub fn read_value(&self, data: &Data) -> Result<Shown<'static>> {
        let raw = lay_out(data, self.shape, self.profile);
        Ok(match self.read_as(&raw, self.shape)?.shown {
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
        let empty = Container::unwritten(Kind::Map, Content::Map(Vec::new()));
        self.open(Cow::Owned(empty), self.shape).map(Shown::Node)
    }

    fn is_id(&self) -> bool {
        self.field.is_some_and(|field| field.is_id)
    }

    /// What a binding cut off counts too, so that the problem reads the same however it arrived.
    fn is_too_deep(&self, container: &Container) -> bool {
        let can_nest = match container.content {
            Content::Map(_) | Content::List(_) | Content::Opaque => true,
            Content::Text(_) | Content::Counter(_) => false,
        };
        can_nest && self.depth >= MAX_DEPTH
    }

    fn as_data(&self, raw: &Raw) -> Option<Data> {
        raw.to_data(MAX_DEPTH.saturating_sub(self.depth))
    }

    fn read_as<'r>(&self, raw: &'r Raw, shape: &'static Shape) -> Result<Reading<'r>> {
        if raw.as_container().is_some_and(|container| self.is_too_deep(container)) {
            return Err(too_deep());
        }
        match &shape.form {
            Form::Option(_) if matches!(raw, Raw::Plain(Data::Null)) => {
                Ok(Reading { shown: Shown::Plain(Data::Null), exact: true })
            }
            Form::Option(inner) => Self { default: None, ..*self }.read_as(raw, inner.get()),
            Form::Leaf(leaf) => self.read_as_leaf(raw, leaf),
            Form::Record(_)
            | Form::Union(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Counter
            | Form::Any
            | Form::Alias(_) => self.read_as_node(raw, shape),
        }
    }

    fn read_as_leaf<'r>(&self, raw: &Raw, leaf: &Leaf) -> Result<Reading<'r>> {
        let container = match raw {
            Raw::Container(container) => container,
            Raw::Plain(data) => {
                let shown = read_leaf(leaf, data)?;
                let is_bytes = |data: &Data| matches!(data, Data::Bytes(_));
                let exact = shown == *data && is_bytes(&shown) == is_bytes(data);
                return Ok(Reading { shown: Shown::Plain(shown), exact });
            }
        };
        // An id that could be edited in place would be no id.
        if leaf.reads_containers()
            && !self.is_id()
            && let Some(data) = self.as_data(raw)
        {
            return Ok(Reading { shown: Shown::Plain(read_leaf(leaf, &data)?), exact: false });
        }
        Err(wrong_container(container, "a plain value"))
    }

    fn read_as_node<'r>(&self, raw: &'r Raw, shape: &'static Shape) -> Result<Reading<'r>> {
        let data = match raw {
            Raw::Plain(data) => data,
            Raw::Container(container) => {
                let found = self.open(Cow::Borrowed(container), shape)?;
                return Ok(Reading { shown: Shown::Node(found), exact: true });
            }
        };
        // JavaScript peers often write plain objects, arrays and strings.
        match layout::as_container(data, shape, self.profile) {
            Some(container) => {
                let found = self.open(Cow::Owned(container), shape)?;
                Ok(Reading { shown: Shown::Node(found), exact: false })
            }
            None if matches!(shape.form, Form::Any) => {
                Ok(Reading { shown: Shown::Plain(data.clone()), exact: true })
            }
            None => Err(data.unexpected(expected(shape))),
        }
    }

    fn open<'r>(&self, container: Cow<'r, Container>, shape: &'static Shape) -> Result<Found<'r>> {
        if self.is_too_deep(&container) {
            return Err(too_deep());
        }
        if !can_read(shape, &container.content) {
            return Err(wrong_container(&container, expected(shape)));
        }
        let layout =
            if shape.is_model() { Some(self.check_model(&container, shape)?) } else { None };
        Ok(Found { container, shape, layout })
    }

    /// A model fits if its tags do, and every field that has no default.
    fn check_model(&self, container: &Container, shape: &'static Shape) -> Result<Layout> {
        let layout = shape.layout(|tag| match container.get(tag) {
            Some(raw) => raw.as_plain(),
            None => self.default?.get(tag),
        })?;
        // Nothing encloses the root, so it cannot be hidden. A wrong name there is only listed.
        if self.depth > 0
            && let [_, Some((key, name))] = shape.tags(layout)
            && let Some(raw) = container.get(key)
        {
            check_name(raw, name).map_err(|error| error.within(key))?;
        }
        if self.default.is_some_and(|default| shape.has_layout(default, layout)) {
            return Ok(layout);
        }
        for field in &layout.record.fields {
            self.check_field(container, field).map_err(|error| error.within(field.key))?;
        }
        Ok(layout)
    }

    #[inline]
    fn check_field(&self, container: &Container, field: &'static Field) -> Result<()> {
        let shape = field.shape.get();
        let raw = field.find(|key| container.get(key)).map(|(_, raw)| raw);
        let is_simple = raw.and_then(Raw::as_plain).is_some_and(|data| shape.reads_as_is(data));
        if is_simple || field.default().is_some() {
            return Ok(());
        }
        let site =
            Self { shape, field: Some(field), default: None, depth: self.depth + 1, ..*self };
        site.read(raw.ok_or_else(missing)?)?;
        Ok(())
    }
}

/// Whether a node of `shape` can mirror a container with this kind of content.
fn can_read(shape: &Shape, content: &Content) -> bool {
    match shape.form {
        Form::Record(_) | Form::Union(_) | Form::Map { .. } => matches!(content, Content::Map(_)),
        Form::List { movable, .. } => list::can_read(content, movable),
        Form::Text => matches!(content, Content::Text(_)),
        Form::Counter => counter::can_read(content),
        Form::Any => match content {
            Content::Map(_) | Content::List(_) | Content::Text(_) | Content::Counter(_) => true,
            Content::Opaque => false,
        },
        Form::Leaf(_) | Form::Option(_) | Form::Alias(_) => false,
    }
}

/// A frozen value goes through the user's `Deserialize`, with which a peer must not be able to
/// crash us.
fn read_leaf(leaf: &Leaf, data: &Data) -> Result<Data> {
    catch_unwind(AssertUnwindSafe(|| leaf.read(data)))
        .unwrap_or_else(|_| Err(data.unexpected("a value that deserializes without a panic")))
}

/// Fails unless `raw` is the model name `name`.
pub fn check_name(raw: &Raw, name: &str) -> Result<()> {
    match raw {
        Raw::Plain(found) if found.as_str() == Some(name) => Ok(()),
        Raw::Plain(found) => Err(found.unexpected(format_args!("{name:?}"))),
        Raw::Container(container) => Err(wrong_container(container, "a name")),
    }
}

/// Fails if `place` is in a map that cannot have its key.
pub fn check_key(arena: &Arena, place: &Place) -> Result<()> {
    if let (Form::Map { is_key, .. }, Slot::Key(key)) = (&arena[place.node].shape.form, &place.slot)
        && !is_key(key)
    {
        return Err(Data::Str(key.clone()).unexpected("a key of the map's type"));
    }
    Ok(())
}

fn expected(shape: &Shape) -> &'static str {
    match shape.form {
        Form::Record(_) | Form::Union(_) | Form::Map { .. } => "a map",
        Form::List { .. } => "a list",
        Form::Text => "a text",
        Form::Counter => "a counter",
        Form::Any => "a value with a JSON form",
        Form::Leaf(_) | Form::Option(_) | Form::Alias(_) => "a plain value",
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
