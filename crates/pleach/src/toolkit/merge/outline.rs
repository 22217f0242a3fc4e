//! A value as numbered parts, each of which knows its parent.

use crate::Path;
use crate::schema::{Form, Layout, Shape};
use crate::tree::Facet;
use crate::value::align::Print;
use crate::value::data::{Data, Digest, Key, Object};
use crate::value::path::parse_index;

/// An index into an [`Outline`]. A parent's is lower than its children's.
pub(super) type PartId = usize;

pub(super) const ROOT: PartId = 0;

pub(super) struct Outline<'d> {
    parts: Vec<Part<'d>>,
}

/// The whole value, or a field, an entry or an item in it. An optional field that is empty has none.
pub(super) struct Part<'d> {
    pub data: &'d Data,
    /// Never an option.
    pub shape: &'static Shape,
    pub layout: Option<Layout>,
    pub id: Option<Key>,
    pub parent: Option<PartId>,
    pub position: Position,
    /// Items are in order, and members are sorted by key.
    pub children: Vec<PartId>,
    /// A hash of the id, or else of the content. In that, a model with an id counts as its id alone.
    pub hash: u64,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Position {
    Key(Key),
    Index(usize),
}

impl<'d> Outline<'d> {
    pub fn new(shape: &'static Shape, data: &'d Data) -> Self {
        let mut outline = Self { parts: Vec::new() };
        outline.add(shape, data, None, Position::Index(0));
        outline
    }

    fn add(
        &mut self,
        shape: &'static Shape,
        data: &'d Data,
        parent: Option<PartId>,
        position: Position,
    ) -> PartId {
        let shape = shape.inner();
        let layout = layout_of(shape, data);
        let part = self.parts.len();
        let id = shape.id_in(data);
        self.parts.push(Part {
            data,
            shape,
            layout,
            id,
            parent,
            position,
            children: vec![],
            hash: 0,
        });

        let mut children = Vec::new();
        match data {
            _ if matches!(shape.form, Form::Leaf(_)) => {}
            Data::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    children.push(self.add(shape.item(), item, Some(part), Position::Index(index)));
                }
            }
            Data::Object(members) => {
                for (key, value) in members.sorted() {
                    // A model's tags are not parts: they follow from its layout.
                    let Some(shape) = member_shape(shape, layout, key) else { continue };
                    if !(layout.is_some() && is_optional(shape) && value.is_null()) {
                        children.push(self.add(
                            shape,
                            value,
                            Some(part),
                            Position::Key(key.clone()),
                        ));
                    }
                }
            }
            _ => {}
        }
        self.parts[part].children = children;
        self.parts[part].hash = self.hash_of(part);
        part
    }

    fn hash_of(&self, part: PartId) -> u64 {
        let part = &self[part];
        if let Some(id) = &part.id {
            return Facet::hash_of(id);
        }
        if part.children.is_empty() {
            return part.data.content_hash();
        }
        let mut digest = Digest::default();
        digest.number(part.layout.map_or(0, |layout| layout.variant.into()));
        for &child in &part.children {
            if let Position::Key(key) = &self[child].position {
                digest.bytes(key.as_bytes());
            }
            digest.number(self[child].hash);
        }
        digest.finish()
    }

    pub fn ids(&self) -> std::ops::Range<PartId> {
        0..self.parts.len()
    }

    pub fn child(&self, parent: PartId, position: &Position) -> Option<PartId> {
        let children = &self[parent].children;
        let found = children.binary_search_by(|&child| self[child].position.cmp(position));
        found.ok().map(|index| children[index])
    }

    /// The parts around `part`, the nearest first.
    pub fn ancestors(&self, part: PartId) -> impl Iterator<Item = PartId> {
        std::iter::successors(self[part].parent, |&part| self[part].parent)
    }

    /// Whether `part` is a field that must always have a value.
    pub fn is_required_field(&self, part: PartId) -> bool {
        let (Some(parent), Position::Key(key)) = (self[part].parent, &self[part].position) else {
            return false;
        };
        let Part { shape, layout, .. } = self[parent];
        layout.is_some() && !member_shape(shape, layout, key).is_some_and(is_optional)
    }

    pub fn path(&self, part: PartId) -> Path {
        let Some(parent) = self[part].parent else { return Path::root() };
        match &self[part].position {
            Position::Key(key) => self.path(parent).join(key),
            Position::Index(index) => self.path(parent).join(index),
        }
    }
}

impl<'d> std::ops::Index<PartId> for Outline<'d> {
    type Output = Part<'d>;

    fn index(&self, part: PartId) -> &Part<'d> {
        &self.parts[part]
    }
}

impl Part<'_> {
    pub fn is_list(&self) -> bool {
        matches!(self.data, Data::Array(_)) && !matches!(self.shape.form, Form::Leaf(_))
    }

    pub fn has_members(&self) -> bool {
        matches!(self.data, Data::Object(_)) && !matches!(self.shape.form, Form::Leaf(_))
    }

    /// Whether it can be edited in place, which a plain value cannot.
    pub fn is_container(&self) -> bool {
        self.is_same_kind(self)
    }

    /// Whether the one can be the other changed in place.
    pub fn is_same_kind(&self, other: &Self) -> bool {
        match (&self.shape.form, self.data, other.data) {
            (Form::Leaf(_), ..) => false,
            (Form::Record(_) | Form::Union(_), ..) => {
                self.has_record_of(other) && self.id == other.id
            }
            (_, Data::Object(_), Data::Object(_))
            | (_, Data::Array(_), Data::Array(_))
            | (_, Data::Text(_), Data::Text(_))
            | (Form::Counter, Data::Int(_), Data::Int(_)) => true,
            _ => false,
        }
    }

    /// Whether another value has been put in the place of `earlier`.
    pub fn replaces(&self, earlier: &Self) -> bool {
        !earlier.is_same_kind(self) && self.data != earlier.data
    }

    /// Whether one id on both would be a clash. A variant that wraps a struct is that struct too.
    pub fn is_same_model(&self, other: &Self) -> bool {
        self.shape.is(other.shape) || self.has_record_of(other)
    }

    fn has_record_of(&self, other: &Self) -> bool {
        self.layout.zip(other.layout).is_some_and(|(a, b)| std::ptr::eq(a.record, b.record))
    }

    pub fn print(&self) -> Print {
        if self.id.is_some() { Print::Identity(self.hash) } else { Print::Content(self.hash) }
    }

    /// The position in it that a segment of a path names.
    pub fn position_of(&self, segment: &str) -> Option<Position> {
        if self.is_list() {
            return parse_index(segment).map(Position::Index);
        }
        Some(Position::Key(segment.into()))
    }

    /// A value like this one, with other members. A model gets its tags, and null for each optional
    /// field that is left out.
    ///
    /// # Errors
    ///
    /// The key of a field that is left out and cannot be empty.
    pub fn with_members(&self, members: Vec<(Key, Data)>) -> Result<Data, &'static str> {
        let mut members: Object = members.into_iter().collect();
        let Some(layout) = self.layout else { return Ok(Data::Object(members)) };
        for field in &layout.record.fields {
            if members.get(field.key).is_some() {
                continue;
            }
            if !is_optional(field.shape.get()) {
                return Err(field.key);
            }
            members.set(field.key.into(), Some(Data::Null));
        }
        for (key, name) in self.shape.tags(layout).into_iter().flatten() {
            members.set(key.into(), Some(name.into()));
        }
        Ok(Data::Object(members))
    }
}

pub(super) fn layout_of(shape: &'static Shape, data: &Data) -> Option<Layout> {
    if shape.is_model() && !data.is_null() { shape.layout(|key| data.get(key)).ok() } else { None }
}

/// `None` for a key of a model that is not one of its fields.
pub(super) fn member_shape(
    shape: &'static Shape,
    layout: Option<Layout>,
    key: &str,
) -> Option<&'static Shape> {
    let Some(Layout { record, .. }) = layout else { return Some(shape.item()) };
    Some(record.fields[record.field_index(key)?].shape.get())
}

fn is_optional(shape: &Shape) -> bool {
    matches!(shape.form, Form::Option(_))
}

/// Every key that any of these parts has a member under, once and in order.
pub(super) fn keys_of<'o, 'd: 'o>(
    parts: impl IntoIterator<Item = (&'o Outline<'d>, Option<PartId>)>,
) -> Vec<Key> {
    let mut keys = Vec::new();
    for (outline, part) in parts {
        for &child in part.map_or(&[][..], |part| &outline[part].children) {
            if let Position::Key(key) = &outline[child].position {
                keys.push(key.clone());
            }
        }
    }
    keys.sort();
    keys.dedup();
    keys
}
