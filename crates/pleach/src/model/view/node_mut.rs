//! What every edit view of a node can do.

use super::{Editing, input_for};
use crate::model::shape_of;
use crate::schema::{conform, data_from_json};
use crate::tree::{Input, Slot, Source, apply_patches, gone, record};
use crate::value::data::Data;
use crate::{Assign, ErrorKind, Json, Node, Patch, Result};

/// What every edit view can do to its node as a whole.
///
/// Each of these is atomic by itself: if it fails it has changed nothing, and the edit can go on.
pub trait NodeMut<'a>: Node<'a, Mode = Editing> {
    /// Makes the node equal to a value or snapshot, changing only what differs. Items are matched
    /// by id, so their handles survive, as do other peers' edits to what was equal.
    ///
    /// # Errors
    ///
    /// If the value has another id, or cannot be stored.
    fn apply(self, value: impl Assign<Self::Model>) -> Result<()> {
        let any = self.as_any();
        let input = input_for(any, value, |arena| arena.path_of(any.node))?;
        any.write_from(Source::Existing, |editor| {
            let data = match input {
                Input::Data(data) | Input::Plain(data) => data,
                Input::Taken(node) => editor.snapshot_of(node),
            };
            editor.reconcile_keeping_id(any.node, data, shape_of::<Self::Model>())
        })
    }

    /// Like [`apply`](Self::apply), from JSON. Missing fields get their defaults, and the node's
    /// own id may be left out.
    ///
    /// # Errors
    ///
    /// If the JSON does not fit the model, or has another id.
    fn apply_json(self, json: &Json) -> Result<()> {
        let any = self.as_any();
        let shape = shape_of::<Self::Model>();
        let data = data_from_json(json, shape);
        any.write_from(Source::Existing, |editor| {
            let place = editor[any.node].parent.clone().ok_or_else(gone)?;
            let data = data.and_then(|data| record::complete(editor, &place, data, shape));
            let data = data.map_err(|error| error.under(&editor.path(&place)))?;
            editor.reconcile_keeping_id(any.node, data, shape)
        })
    }

    /// Applies patches whose paths start at this node: all of them, or none.
    ///
    /// # Errors
    ///
    /// If a path leads nowhere, a value does not fit, or a `test` fails.
    fn apply_patches(self, patches: &[Patch]) -> Result<()> {
        let any = self.as_any();
        any.write_from(Source::Existing, |editor| {
            let place = editor[any.node].parent.clone().ok_or_else(gone)?;
            apply_patches(editor, &place, patches)
        })
    }

    /// Takes the node out of the list, map or option that holds it.
    ///
    /// # Errors
    ///
    /// If it is the root, or a field that is not optional.
    fn detach(self) -> Result<()> {
        let any = self.as_any();
        any.write(|editor| {
            let place = editor[any.node].parent.clone().ok_or_else(gone)?;
            if matches!(place.slot, Slot::Item(_) | Slot::Key(_)) {
                editor.remove(&place)?;
                return Ok(());
            }
            let Ok(null) = conform(&Data::Null, editor.shape_at(&place)) else {
                let cause = "it is not optional, so it cannot be detached";
                return Err(editor.error_at(&place, ErrorKind::WrongType, cause));
            };
            editor.assign(&place, Input::Data(null))
        })
    }
}

impl<'a, V: Node<'a, Mode = Editing>> NodeMut<'a> for V {}
