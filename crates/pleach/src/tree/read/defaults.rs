//! The default for a place. The outermost one wins, so that a default struct keeps its other
//! fields once one of them has been written.

use super::kept_ids;
use crate::schema::Template;
use crate::tree::arena::{Arena, NodeId, Place, Slot};
use crate::tree::node_tree::NodeTree;
use crate::value::data::{Data, Digest};

/// A default, with placeholders for its ids.
#[derive(Clone, Copy)]
pub struct DefaultTemplate {
    pub data: &'static Data,
    /// Whether the outermost default, of which this may be a part, has any placeholders.
    pub has_ids: bool,
}

impl DefaultTemplate {
    fn of(template: &'static Template) -> Self {
        Self { data: &template.data, has_ids: template.has_placeholders }
    }
}

/// This is enough to know that there is a default, and costs less than [`default_at`].
pub fn template_at(tree: &NodeTree, place: &Place) -> Option<DefaultTemplate> {
    let Some(field) = tree.field(place) else {
        let is_root = place.slot == Slot::Top;
        return if is_root { tree.root_default().map(DefaultTemplate::of) } else { None };
    };
    match inherited_template(tree, place.node) {
        Some(outer) => Some(DefaultTemplate { data: outer.data.get(field.key)?, ..outer }),
        None => field.default().map(DefaultTemplate::of),
    }
}

/// The default of the place that `node` is in, if that is the same variant as `node`.
fn inherited_template(tree: &NodeTree, node: NodeId) -> Option<DefaultTemplate> {
    let place = tree[node].parent.as_ref()?;
    let layout = tree[node].layout()?;
    template_at(tree, place).filter(|outer| tree.shape_at(place).has_layout(outer.data, layout))
}

/// The default, with the ids that every peer derives for this place.
pub fn default_at(tree: &NodeTree, place: &Place) -> Option<Data> {
    let template = template_at(tree, place)?;
    if !template.has_ids {
        return Some(template.data.clone());
    }
    let Some(field) = tree.field(place) else {
        return Some(tree.root_default()?.derive_ids(Digest::default));
    };
    let default = match (inherited_template(tree, place.node), &tree[place.node].parent) {
        (Some(_), Some(parent)) => default_at(tree, parent)?.get(field.key)?.clone(),
        _ => field.default()?.derive_ids(|| stable_path(tree, place)),
    };
    Some(kept_ids::with_kept_ids(tree, place, template.data, default))
}

/// Names `start` in a way that all peers agree on and that moves do not change: by keys, up to the
/// nearest item or entry with an id. A list item without an id is named by its container.
pub(crate) fn stable_path(arena: &Arena, start: &Place) -> Digest {
    let mut digest = Digest::default();
    for place in arena.place_and_ancestors(start) {
        match &place.slot {
            Slot::Field(_) => {
                digest.bytes(arena.field(place).map_or("", |field| field.key));
            }
            Slot::Key(key) => {
                digest.bytes(key.as_bytes());
            }
            Slot::Top | Slot::Item(_) => {}
        }
        let owner = &arena[place.node];
        let slot_of_owner = owner.parent.as_ref().map(|parent| &parent.slot);
        match (slot_of_owner, owner.id(), &owner.container) {
            (Some(Slot::Item(_) | Slot::Key(_)), Some(id), _) => {
                digest.tag(b'#').bytes(id.as_bytes());
                break;
            }
            (Some(Slot::Item(_)), None, Some(container)) => {
                digest.container_id(container);
                break;
            }
            _ => {}
        }
    }
    digest
}
