//! A document's content and changes, with no model applied.

use std::sync::Arc;

use slotmap::KeyData;

use crate::Text;
use crate::value::data::{Data, Digest, Key};
use crate::value::text::DeltaOp;

/// The kinds of container. Their order is part of the layout, through the hashes of seeds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs)]
pub enum Kind {
    Map,
    MovableList,
    List,
    Text,
    Counter,
    /// One that we can neither read nor copy, such as an XML fragment.
    Other,
}

/// Names a container on every peer. It is never a pointer, so it cannot dangle.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum ContainerId {
    /// The document itself, as a map of its roots.
    Document,
    Named(Arc<str>, Kind),
    Made {
        author: u64,
        clock: u32,
        kind: Kind,
    },
}

/// What a map key or a list position holds.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub enum Raw {
    Plain(Data),
    Container(Box<Container>),
}

/// A container with all that is in it.
#[derive(Debug, Clone)]
pub struct Container {
    pub(crate) id: Option<ContainerId>,
    pub(crate) kind: Kind,
    pub(crate) content: Content,
    /// The tree's node that must learn the container's id once the container has been written.
    pub(crate) node: Option<KeyData>,
}

/// What is in a [`Container`].
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub enum Content {
    Map(Vec<(Key, Raw)>),
    List(Vec<Raw>),
    Text(Text),
    Counter(f64),
    Opaque,
}

/// How one container changed. New containers come with their content.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum Diff {
    Map(Vec<(Key, Option<Raw>)>),
    List(Vec<ListOp>),
    Text(Vec<DeltaOp>),
    Counter(f64),
}

/// One step of a walk over a list.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum ListOp {
    Retain(usize),
    Delete(usize),
    Insert(Raw),
    /// A container that this same diff deletes elsewhere in the list.
    Moved(ContainerId),
}

impl Container {
    /// A container found in a document.
    pub fn new(id: ContainerId, content: Content) -> Self {
        let kind = match id {
            ContainerId::Document => Kind::Map,
            ContainerId::Named(_, kind) | ContainerId::Made { kind, .. } => kind,
        };
        Self { id: Some(id), kind, content, node: None }
    }

    /// A container that has nothing in it yet.
    pub fn empty(id: ContainerId) -> Self {
        let mut container = Self::new(id, Content::Opaque);
        container.content = match container.kind {
            Kind::Map => Content::Map(Vec::new()),
            Kind::MovableList | Kind::List => Content::List(Vec::new()),
            Kind::Text => Content::Text(Text::new()),
            Kind::Counter => Content::Counter(0.0),
            Kind::Other => Content::Opaque,
        };
        container
    }

    pub(crate) fn unwritten(kind: Kind, content: Content) -> Self {
        Self { id: None, kind, content, node: None }
    }

    /// Whether it holds nothing.
    pub fn is_empty(&self) -> bool {
        match &self.content {
            Content::Map(entries) => entries.is_empty(),
            Content::List(items) => items.is_empty(),
            Content::Text(text) => text.is_empty(),
            Content::Counter(total) => *total == 0.0,
            Content::Opaque => false,
        }
    }

    pub(crate) fn entries(&self) -> &[(Key, Raw)] {
        if let Content::Map(entries) = &self.content { entries } else { &[] }
    }

    #[inline]
    pub(crate) fn get(&self, key: &str) -> Option<&Raw> {
        self.entries().iter().find(|(other, _)| other == key).map(|(_, raw)| raw)
    }

    pub(crate) fn plain(&self, key: &str) -> Option<&Data> {
        self.get(key)?.as_plain()
    }

    pub(crate) fn set(&mut self, key: &str, value: Option<Raw>) {
        if let Content::Map(entries) = &mut self.content {
            entries.retain(|(other, _)| other != key);
            if let Some(value) = value {
                entries.push((key.into(), value));
            }
        }
    }

    /// Calls `visit` on this container and then on each one inside it.
    pub(crate) fn visit(&mut self, visit: &mut impl FnMut(&mut Self)) {
        visit(self);
        let children: Vec<&mut Raw> = match &mut self.content {
            Content::Map(entries) => entries.iter_mut().map(|(_, raw)| raw).collect(),
            Content::List(items) => items.iter_mut().collect(),
            Content::Text(_) | Content::Counter(_) | Content::Opaque => Vec::new(),
        };
        for child in children {
            if let Raw::Container(container) = child {
                container.visit(visit);
            }
        }
    }

    /// Puts every map in key order, so that equal content is written alike.
    pub(crate) fn sort(&mut self) {
        self.visit(&mut |container| {
            if let Content::Map(entries) = &mut container.content {
                entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
            }
        });
    }
}

impl Raw {
    /// Something that is there, but that cannot be read.
    pub fn opaque() -> Self {
        Container::unwritten(Kind::Other, Content::Opaque).into()
    }

    pub(crate) fn as_plain(&self) -> Option<&Data> {
        match self {
            Self::Plain(data) => Some(data),
            Self::Container(_) => None,
        }
    }

    pub(crate) fn as_container(&self) -> Option<&Container> {
        match self {
            Self::Plain(_) => None,
            Self::Container(container) => Some(container),
        }
    }

    pub(crate) fn container_count(&self) -> usize {
        let Self::Container(container) = self else { return 0 };
        let nested: usize = match &container.content {
            Content::Map(entries) => entries.iter().map(|(_, raw)| raw.container_count()).sum(),
            Content::List(items) => items.iter().map(Self::container_count).sum(),
            Content::Text(_) | Content::Counter(_) | Content::Opaque => 0,
        };
        1 + nested
    }

    /// The content as one value, if it is readable within `levels` of nesting.
    pub(crate) fn to_data(&self, levels: usize) -> Option<Data> {
        let container = match self {
            Self::Plain(data) => return Some(data.clone()),
            Self::Container(container) => container,
        };
        let child = |raw: &Self| raw.to_data(levels - 1);
        match &container.content {
            Content::Text(text) => Some(Data::Text(text.clone())),
            Content::Counter(total) => Some(Data::number(*total)),
            Content::Opaque => None,
            Content::List(_) | Content::Map(_) if levels == 0 => None,
            Content::List(items) => items.iter().map(child).collect::<Option<_>>().map(Data::Array),
            Content::Map(entries) => entries
                .iter()
                .map(|(key, raw)| Some((key.clone(), child(raw)?)))
                .collect::<Option<_>>()
                .map(Data::Object),
        }
    }
}

impl From<Container> for Raw {
    fn from(container: Container) -> Self {
        Self::Container(Box::new(container))
    }
}

impl Digest {
    pub fn container_id(&mut self, id: &ContainerId) -> &mut Self {
        match id {
            ContainerId::Document => self.tag(b'D'),
            ContainerId::Named(name, kind) => {
                self.tag(b'N').bytes(name.as_bytes()).tag(*kind as u8)
            }
            ContainerId::Made { author, clock, .. } => {
                self.tag(b'M').number(*author).number((*clock).into())
            }
        }
    }

    /// Adds a container, which must be sorted. The function `text` adds each text in it, with
    /// whatever else the stored bytes of that text depend on.
    pub fn content(
        &mut self,
        container: &Container,
        text: &impl Fn(&mut Self, &Text),
    ) -> &mut Self {
        let add_child = |digest: &mut Self, raw: &Raw| {
            match raw {
                Raw::Plain(data) => digest.data(data),
                Raw::Container(child) => digest.content(child, text),
            };
        };
        self.tag(b'C').tag(container.kind as u8);
        match &container.content {
            Content::Map(entries) => {
                for (key, value) in entries {
                    self.tag(b'k').bytes(key.as_bytes());
                    add_child(self, value);
                }
            }
            Content::List(items) => {
                for item in items {
                    add_child(self, item);
                }
            }
            Content::Text(content) => text(self, content),
            Content::Counter(total) => {
                self.number(total.to_bits());
            }
            Content::Opaque => {}
        }
        self.tag(b'.')
    }
}
