//! A value as numbered parts, each of which knows its parent.

use crate::Path;
use crate::schema::{Form, Layout, Shape};
use crate::tree::Facet;
use crate::value::align::Fingerprint;
use crate::value::data::{Data, Digest, Key, Object};
use crate::value::path::parse_index;

/// An index into an [`Outline`]. A parent's is lower than its children's.
pub(super) type PartId = usize;

pub(super) const ROOT: PartId = 0;

pub(super) struct Outline<'d> {
    parts: Vec<Part<'d>>,
}

/// The whole value, or a field, an entry or an item in it. An empty optional field has no
/// part.
pub(super) struct Part<'d> {
    pub data: &'d Data,
    /// The shape inside any options.
    pub shape: &'static Shape,
    pub layout: Option<Layout>,
    pub id: Option<Key>,
    pub parent: Option<PartId>,
    pub position: Position,
    /// Items are in order, and members are sorted by key.
    pub children: Vec<PartId>,
    /// A hash of the id, if there is one. Otherwise it is a hash of the content, in which a model
    /// with an id counts as only its id.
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

        if is_divisible(shape) {
            self.parts[part].children = self.add_children(part);
        }
        self.parts[part].hash = self.hash_of(part);
        part
    }

    fn add_children(&mut self, parent: PartId) -> Vec<PartId> {
        let Part { data, shape, layout, .. } = self[parent];
        let mut children = Vec::new();
        match data {
            Data::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    children.push(self.add(
                        shape.item(),
                        item,
                        Some(parent),
                        Position::Index(index),
                    ));
                }
            }
            Data::Object(members) => {
                for (key, value) in members.sorted() {
                    // A model's tags are not parts, since they follow from its layout.
                    let Some(shape) = member_shape(shape, layout, key) else { continue };
                    let is_empty_field = layout.is_some() && shape.is_option() && value.is_null();
                    if !is_empty_field {
                        let position = Position::Key(key.clone());
                        children.push(self.add(shape, value, Some(parent), position));
                    }
                }
            }
            _ => {}
        }
        children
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
        let Some(parent) = self[part].parent else { return false };
        let Position::Key(key) = &self[part].position else { return false };
        let Part { shape, layout, .. } = self[parent];
        layout.is_some() && !member_shape(shape, layout, key).is_some_and(Shape::is_option)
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
        matches!(self.data, Data::Array(_)) && is_divisible(self.shape)
    }

    pub fn has_members(&self) -> bool {
        matches!(self.data, Data::Object(_)) && is_divisible(self.shape)
    }

    /// Whether it can be edited in place, which a plain value cannot.
    pub fn is_container(&self) -> bool {
        self.is_same_kind(self)
    }

    /// Whether `other` can be this part after an edit in place.
    pub fn is_same_kind(&self, other: &Self) -> bool {
        match self.shape.form {
            Form::Leaf(_) => false,
            Form::Record(_) | Form::Union(_) => self.has_record_of(other) && self.id == other.id,
            Form::Counter => matches!((self.data, other.data), (Data::Int(_), Data::Int(_))),
            Form::Option(_)
            | Form::List { .. }
            | Form::Map { .. }
            | Form::Text
            | Form::Any
            | Form::Alias(_) => matches!(
                (self.data, other.data),
                (Data::Object(_), Data::Object(_))
                    | (Data::Array(_), Data::Array(_))
                    | (Data::Text(_), Data::Text(_))
            ),
        }
    }

    /// Whether another value has been put in the place of `earlier`.
    pub fn replaces(&self, earlier: &Self) -> bool {
        !earlier.is_same_kind(self) && self.data != earlier.data
    }

    /// Whether both are of one type, so that their ids must differ. A variant that wraps a struct
    /// counts as that struct too.
    pub fn is_same_model(&self, other: &Self) -> bool {
        self.shape.is(other.shape) || self.has_record_of(other)
    }

    fn has_record_of(&self, other: &Self) -> bool {
        self.layout.zip(other.layout).is_some_and(|(a, b)| std::ptr::eq(a.record, b.record))
    }

    pub fn fingerprint(&self) -> Fingerprint {
        if self.id.is_some() {
            Fingerprint::Identity(self.hash)
        } else {
            Fingerprint::Content(self.hash)
        }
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
            if !field.shape.get().is_option() {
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
    if data.is_null() { None } else { shape.layout_of(data) }
}

/// The shape of the member under `key`, or `None` if a model has no such field.
pub(super) fn member_shape(
    shape: &'static Shape,
    layout: Option<Layout>,
    key: &str,
) -> Option<&'static Shape> {
    let Some(Layout { record, .. }) = layout else { return Some(shape.item()) };
    Some(record.fields[record.field_index(key)?].shape.get())
}

/// Whether an array or an object of this shape is merged part by part. Otherwise it is one value.
pub(super) fn is_divisible(shape: &Shape) -> bool {
    match shape.form {
        Form::Leaf(_) | Form::Text | Form::Counter => false,
        Form::Option(_)
        | Form::Record(_)
        | Form::Union(_)
        | Form::List { .. }
        | Form::Map { .. }
        | Form::Any
        | Form::Alias(_) => true,
    }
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
