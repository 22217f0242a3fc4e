//! Subtrees that know their parent, which does not know them. They are never live, so nothing finds,
//! writes or stores them.

use super::build;
use crate::Result;
use crate::schema::Shape;
use crate::tree::apply::Applier;
use crate::tree::arena::{NodeId, Pin, Place, Value};
use crate::tree::node_tree::NodeTree;
use crate::tree::read::interpret::{Shown, Site};
use crate::value::data::{Data, MAX_DEPTH, too_deep};

/// Each call is ended by one of [`remove_computed_subtree`].
pub(crate) fn add_computed_subtree(
    tree: &mut NodeTree,
    place: Place,
    data: &Data,
    shape: &'static Shape,
) -> Result<Value> {
    shape.check_types()?;
    let depth = tree.depth(&place);
    if data.is_deeper_than(MAX_DEPTH.saturating_sub(depth)) {
        return Err(too_deep().under(&tree.path(&place)));
    }
    let value = match Site::without_field(shape, depth, tree.profile()).read_value(data)? {
        Shown::Plain(data) => Value::Plain(data),
        Shown::Node(found) => {
            let invalidations = tree.invalidations.len();
            let root = build::new_node(&mut Applier::new(tree, None), &place, &found, depth);
            // The ids in it are indexed, but no lookup can find them, so no reader needs to know.
            tree.invalidations.truncate(invalidations);
            tree.arena.add_computed_root(root, shape);
            Value::Node(root)
        }
    };
    tree.pin(Pin::Node(place.node));
    Ok(value)
}

pub(crate) fn remove_computed_subtree(tree: &mut NodeTree, owner: NodeId, value: &Value) {
    if let Some(root) = value.node()
        && tree.arena.remove_computed_root(root)
    {
        Applier::new(tree, None).detach(root);
    }
    tree.unpin(Pin::Node(owner));
}
