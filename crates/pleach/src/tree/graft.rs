//! Nodes that know their parent, which does not know them. They are never live, so nothing finds,
//! writes or stores them.

use super::interpret::{Shown, Site};
use super::{Mode, NodeId, Pin, Place, Tree, Value};
use crate::Result;
use crate::schema::Shape;
use crate::value::data::{Data, MAX_DEPTH, too_deep};

impl Tree {
    /// Each call is ended by one of [`Tree::prune`].
    pub fn graft_on(&mut self, place: Place, data: &Data, shape: &'static Shape) -> Result<Value> {
        shape.survey()?;
        let depth = self.depth(&place);
        if data.is_deeper_than(MAX_DEPTH.saturating_sub(depth)) {
            return Err(too_deep().under(&self.path(&place)));
        }
        self.has_parts |= shape.features().has_parts;
        let newcomers = self.newcomers.len();
        let touched = self.touched.len();
        let value = match Site::bare(shape, depth, self.profile()).read_value(data)? {
            Shown::Plain(data) => Value::Plain(data),
            Shown::Node(found) => {
                Value::Node(self.in_mode(Mode::Drafting, |tree| tree.build(&place, &found, depth)))
            }
        };
        self.newcomers.truncate(newcomers);
        self.touched.truncate(touched);
        self.grafts.extend(value.node());
        self.pin(Pin::Node(place.node));
        Ok(value)
    }

    pub fn prune(&mut self, owner: NodeId, grafted: Option<NodeId>) {
        if let Some(node) = grafted.filter(|node| self.grafts.remove(node)) {
            self.cast_off(node);
        }
        self.unpin(Pin::Node(owner));
    }
}
