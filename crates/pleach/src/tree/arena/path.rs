//! Where a node is: its ancestors, its path, and errors that name that path.

use super::{Arena, Body, DependOn, Facet, NodeId, Place, Slot};
use crate::value::path::{PathBuilder, parse_index};
use crate::value::seq::Count;
use crate::{Error, ErrorKind, Path};

impl Arena {
    /// `place`, and then the place of each node above it.
    pub fn place_and_ancestors<'a>(&'a self, place: &'a Place) -> impl Iterator<Item = &'a Place> {
        std::iter::successors(Some(place), |place| self[place.node].parent.as_ref())
    }

    /// The nearest model above `node`.
    pub fn owner_of(&self, node: NodeId) -> Option<NodeId> {
        let mut above =
            self.place_and_ancestors(self[node].parent.as_ref()?).map(|place| place.node);
        above.find(|&node| self[node].layout().is_some())
    }

    /// How many containers lie around `place`.
    pub(in crate::tree) fn depth(&self, place: &Place) -> usize {
        self.place_and_ancestors(place).filter(|place| !matches!(place.slot, Slot::Top)).count()
    }

    pub fn path(&self, place: &Place) -> Path {
        self.path_below(self.top, place)
    }

    pub fn path_of(&self, node: NodeId) -> Path {
        self.path_of_below(self.top, node)
    }

    /// The path from `ancestor` to `node`.
    pub(in crate::tree) fn path_of_below(&self, ancestor: NodeId, node: NodeId) -> Path {
        match &self[node].parent {
            Some(place) if node != ancestor => self.path_below(ancestor, place),
            _ => Path::root(),
        }
    }

    /// The path from `ancestor` to `place`.
    pub(in crate::tree) fn path_below(&self, ancestor: NodeId, place: &Place) -> Path {
        let mut path = PathBuilder::default();
        self.write_path(ancestor, place, &mut path);
        path.finish()
    }

    fn write_path(&self, ancestor: NodeId, place: &Place, path: &mut PathBuilder) {
        let node = &self[place.node];
        if let Some(parent) = &node.parent
            && place.node != ancestor
            && !matches!(parent.slot, Slot::Top)
        {
            self.write_path(ancestor, parent, path);
        }
        match &place.slot {
            Slot::Top => {}
            Slot::Field(index) => {
                if let Some(layout) = node.layout() {
                    path.push_key(layout.record.fields[*index].key);
                }
            }
            Slot::Key(key) => path.push_key(key),
            Slot::Item(item) => path.push_index(node.items().index_of(*item, Count::Shown)),
        }
    }

    pub fn tracked_path_of(&self, node: NodeId, depend: &mut DependOn<'_>) -> Path {
        depend(node, Facet::Presence);
        match &self[node].parent {
            Some(place) => self.tracked_path(place, depend),
            None => Path::root(),
        }
    }

    /// A node's presence changes whenever it or an ancestor changes parent, so only the lists on
    /// the way need watching as well.
    pub fn tracked_path(&self, place: &Place, depend: &mut DependOn<'_>) -> Path {
        for place in self.place_and_ancestors(place) {
            if matches!(place.slot, Slot::Item(_)) {
                depend(place.node, Facet::Members);
            }
        }
        self.path(place)
    }

    /// The place that one path segment names in `node`, whether or not anything is there.
    pub fn child(&self, node: NodeId, segment: &str) -> Option<Place> {
        let slot = match &self[node].body {
            Body::Record { record, .. } => Slot::Field(record.field_index(segment)?),
            Body::Map { .. } => Slot::Key(segment.into()),
            Body::List(items) => {
                let (item, _) = items.find(parse_index(segment)?, Count::Shown)?;
                Slot::Item(item)
            }
            Body::Top(_) | Body::Text { .. } | Body::Counter(_) | Body::Opaque => return None,
        };
        Some(node.at(slot))
    }

    pub fn error_in(&self, node: NodeId, kind: ErrorKind, cause: impl Into<String>) -> Error {
        Error::new(kind, cause.into()).under(&self.path_of(node))
    }

    pub fn error_at(&self, place: &Place, kind: ErrorKind, cause: impl Into<String>) -> Error {
        Error::new(kind, cause.into()).under(&self.path(place))
    }

    pub fn past_the_end(&self, list: NodeId, index: usize) -> Error {
        let cause = format!("index {index} is out of range for {} items", self[list].len());
        self.error_in(list, ErrorKind::OutOfRange, cause)
    }
}
