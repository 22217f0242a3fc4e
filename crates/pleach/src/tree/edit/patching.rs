//! Applying patches.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::{Editor, Input};
use crate::schema::{Form, Shape, conform};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Body, NodeId, Place, Slot, Value};
use crate::tree::kinds::{list, record, text};
use crate::tree::read::{defaults, plain};
use crate::value::data::Data;
use crate::value::path::parse_index;
use crate::value::seq::Count;
use crate::value::text::Unit;
use crate::{Chars, Error, ErrorKind, Json, Patch, Path, Result, Snapshot};

/// How many values the copies of one patch may add, beyond as many as there were.
const FREE_COPIES: usize = 100_000;

/// Applies `patches`, whose paths start at `base`.
pub(crate) fn apply_patches(
    editor: &mut Editor<'_>,
    base: &Place,
    patches: &[Patch],
) -> Result<()> {
    let mut patcher = Patcher {
        editor,
        base,
        copied: 0,
        original_weight: None,
        removed_plain_entries: FxHashSet::default(),
        lists_of_removed_plain_items: FxHashSet::default(),
    };
    for patch in patches {
        patcher.apply(patch)?;
    }
    Ok(())
}

/// Applies one list of patches.
struct Patcher<'a, 'e> {
    editor: &'a mut Editor<'e>,
    base: &'a Place,
    /// How many values the copies so far have added.
    copied: usize,
    /// How many values there were. It is counted only if the copies need it.
    original_weight: Option<usize>,
    // These two say where the patches so far have removed plain values. A value that they add there
    // replaces one, as when a YKeyValue record is updated, so it is plain too.
    removed_plain_entries: FxHashSet<Place>,
    lists_of_removed_plain_items: FxHashSet<NodeId>,
}

/// What a path leads to.
enum Target {
    /// A field, a map key whether present or not, or an existing item.
    Place(Place),
    /// Just past a list's last item.
    End(NodeId),
    /// A part of a plain value, with the rest of the path.
    Inside(Place, Path),
}

/// What a value that a patch adds was taken from.
#[derive(Clone, Copy)]
enum Provenance {
    /// Only the value is known.
    Value,
    /// It is a copy of a plain value or of a part of one, or takes the place of one.
    Plain,
    /// It is the snapshot of this node, which has just been taken out.
    Moved(NodeId),
}

impl Patcher<'_, '_> {
    fn apply(&mut self, patch: &Patch) -> Result<()> {
        if let Patch::Copy { from, path } = patch {
            self.count_copy(from, path)?;
        }
        self.editor.ensure_writable(self.base.node)?;
        match patch {
            Patch::Add { path, value } => {
                let is_plain = self.had_plain_value(path) && !plain::has_text(value.data());
                let provenance = if is_plain { Provenance::Plain } else { Provenance::Value };
                self.add(path, value.data(), provenance)
            }
            Patch::Remove { path } => {
                self.note_if_plain_value(path);
                self.remove(path)?;
                Ok(())
            }
            Patch::Replace { path, value } => self.replace(path, value),
            Patch::Move { from, path } => self.move_value(from, path),
            Patch::Copy { from, path } => {
                let data = self.value_at(from)?;
                let provenance = if self.is_in_plain_value(from) {
                    Provenance::Plain
                } else {
                    Provenance::Value
                };
                self.add(path, &data, provenance)
            }
            Patch::Test { path, value } => {
                if self.value_at(path)? == *value.data() {
                    return Ok(());
                }
                Err(self.error(
                    path,
                    ErrorKind::InvalidPatch,
                    "the value is not the one tested for",
                ))
            }
            Patch::Splice(splice) => {
                let (node, range) = self.text_range(splice.path(), splice.range())?;
                if self.editor[node].text().slice(range.clone())
                    != splice.removed().to_string().as_str()
                {
                    let cause = "the text to remove is not there";
                    return Err(self.editor.error_in(node, ErrorKind::InvalidPatch, cause));
                }
                text::splice(self.editor, node, range, splice.inserted().clone())
            }
            Patch::Mark(mark) => {
                let (node, range) = self.text_range(mark.path(), mark.range())?;
                text::set_mark(self.editor, node, range, &mark.name().into(), mark.data())
            }
        }
    }

    /// Each copy can double the tree, so a few dozen would fill any memory.
    fn count_copy(&mut self, from: &Path, path: &Path) -> Result<()> {
        let copied = self.copied + self.value_at(from)?.weight();
        if copied > FREE_COPIES {
            let whole = self.value_at(&Path::root())?;
            let original = self
                .original_weight
                .get_or_insert_with(|| whole.weight().saturating_sub(self.copied));
            if copied > FREE_COPIES + *original {
                let cause = "the copies of one patch may add 100,000 values more than there were";
                return Err(self.error(path, ErrorKind::TooLarge, cause));
            }
        }
        self.copied = copied;
        Ok(())
    }

    fn error(&self, path: &Path, kind: ErrorKind, cause: &str) -> Error {
        Error::new(kind, cause).under(&self.editor.path(self.base).concat(path))
    }

    fn not_found(&self, path: &Path) -> Error {
        self.error(path, ErrorKind::NotFound, "nothing is there")
    }

    fn target(&self, path: &Path) -> Result<Target> {
        let arena: &Arena = self.editor;
        let mut place = self.base.clone();
        let mut segments = path.segments().peekable();
        while let Some(segment) = segments.next() {
            let node = match arena.entry(&place).shown() {
                Some(Value::Node(node)) => *node,
                Some(Value::Plain(Data::Object(_) | Data::Array(_))) => {
                    let rest =
                        segments.fold(Path::root().join(segment), |rest, next| rest.join(next));
                    return Ok(Target::Inside(place, rest));
                }
                _ => return Err(self.not_found(path)),
            };
            let is_end = matches!(arena[node].body, Body::List(_))
                && (segment == "-" || parse_index(&segment) == Some(arena[node].len()));
            if is_end && segments.peek().is_none() {
                return Ok(Target::End(node));
            }
            place = arena.child(node, &segment).ok_or_else(|| self.not_found(path))?;
        }
        Ok(Target::Place(place))
    }

    fn value_at(&mut self, path: &Path) -> Result<Data> {
        let (place, rest) = self.nearest_place(path).ok_or_else(|| self.not_found(path))?;
        let value = self.editor.arena_mut().snapshot_at(&place);
        value.and_then(|data| data.at(&rest).cloned()).ok_or_else(|| self.not_found(path))
    }

    /// The last place on `path`, and the rest of the path, which leads into its snapshot.
    fn nearest_place(&self, path: &Path) -> Option<(Place, Path)> {
        match self.target(path) {
            Ok(Target::Place(place)) => return Some((place, Path::root())),
            Ok(Target::Inside(place, rest)) => return Some((place, rest)),
            Ok(Target::End(_)) | Err(_) => {}
        }
        // A tag has no place, but it is in its model's snapshot.
        let Ok(Target::Place(parent)) = self.target(&path.parent()?) else { return None };
        Some((parent, Path::root().join(path.segments().next_back()?)))
    }

    fn is_in_plain_value(&self, path: &Path) -> bool {
        let Ok(Target::Place(place)) = self.target(path) else { return false };
        let node = self.editor.entry(&place).node();
        node.is_some_and(|node| plain::plain_value_around(self.editor, node).is_some())
    }

    /// What is at `path` is about to be removed.
    fn note_if_plain_value(&mut self, path: &Path) {
        let Ok(Target::Place(place)) = self.target(path) else { return };
        if !plain::is_plain_value(self.editor, self.editor.entry(&place)) {
            return;
        }
        if matches!(place.slot, Slot::Item(_)) {
            self.lists_of_removed_plain_items.insert(place.node);
        } else {
            self.removed_plain_entries.insert(place);
        }
    }

    fn had_plain_value(&self, path: &Path) -> bool {
        if self.removed_plain_entries.is_empty() && self.lists_of_removed_plain_items.is_empty() {
            return false;
        }
        match self.target(path) {
            Ok(Target::Place(place)) => self.removed_plain_entries.contains(&place),
            // While a list has items, a new one is stored as its neighbours are.
            Ok(Target::End(list)) => {
                self.editor[list].len() == 0 && self.lists_of_removed_plain_items.contains(&list)
            }
            Ok(Target::Inside(..)) | Err(_) => false,
        }
    }

    fn text_range(&self, path: &Path, range: Range<Chars>) -> Result<(NodeId, Range<usize>)> {
        if let Target::Place(place) = self.target(path)?
            && let Some(&Value::Node(node)) = self.editor.entry(&place).shown()
            && matches!(self.editor[node].body, Body::Text { .. })
        {
            let range =
                text::character_range(self.editor, node, range.start.0..range.end.0, Unit::Chars)?;
            return Ok((node, range));
        }
        Err(self.error(path, ErrorKind::WrongType, "there is no text there"))
    }

    fn replace(&mut self, path: &Path, value: &Snapshot) -> Result<()> {
        self.value_at(path)?;
        match self.target(path)? {
            Target::Place(place) => self.set(&place, value.data()),
            Target::Inside(place, path) => {
                self.patch_plain_value(&place, Patch::Replace { path, value: value.clone() })
            }
            Target::End(_) => Err(self.not_found(path)),
        }
    }

    fn set(&mut self, place: &Place, data: &Data) -> Result<()> {
        let editor = &mut *self.editor;
        let data = conform(data, editor.shape_at(place))
            .map_err(|error| error.under(&editor.path(place)))?;
        if editor.is_id_field(place) && data.to_id() != editor[place.node].id() {
            return Err(record::id_cannot_change(editor, place.node));
        }
        editor.reconcile(place, &data)
    }

    fn add(&mut self, path: &Path, data: &Data, provenance: Provenance) -> Result<()> {
        match self.target(path)? {
            Target::End(list) => self.insert(list, self.editor[list].len(), data, provenance),
            Target::Place(Place { node: list, slot: Slot::Item(item) }) if !path.is_root() => {
                let index = self.editor[list].items().index_of(item, Count::Shown);
                self.insert(list, index, data, provenance)
            }
            Target::Place(place) => {
                match self.as_it_is(data, provenance, self.editor.shape_at(&place)) {
                    Some(input) => self.editor.assign(&place, input),
                    None => self.set(&place, data),
                }
            }
            Target::Inside(place, path) => self
                .patch_plain_value(&place, Patch::Add { path, value: Snapshot::new(data.clone()) }),
        }
    }

    fn insert(
        &mut self,
        list: NodeId,
        index: usize,
        data: &Data,
        provenance: Provenance,
    ) -> Result<()> {
        let shape = self.editor[list].shape.item();
        let input = match self.as_it_is(data, provenance, shape) {
            Some(input) => input,
            None => {
                let path = || self.editor.path_of(list).join(index);
                Input::Data(conform(data, shape).map_err(|error| error.under(&path()))?)
            }
        };
        list::insert(self.editor, list, index, input)
    }

    /// What can be put in as it is, with no need to read `data` as a `shape`.
    fn as_it_is(
        &self,
        data: &Data,
        provenance: Provenance,
        shape: &'static Shape,
    ) -> Option<Input> {
        match provenance {
            Provenance::Moved(node) if self.editor[node].shape.is(shape.inner()) => {
                Some(Input::Taken(node))
            }
            Provenance::Plain if matches!(shape.inner().form, Form::Any) => {
                Some(Input::Plain(data.clone().into_plain()))
            }
            _ => None,
        }
    }

    /// Returns the node that came out, if one did.
    fn remove(&mut self, path: &Path) -> Result<Option<NodeId>> {
        self.value_at(path)?;
        match self.target(path)? {
            Target::Place(place)
                if matches!(place.slot, Slot::Item(_) | Slot::Key(_)) && !path.is_root() =>
            {
                let node = self.editor.remove(&place)?.and_then(|value| value.node());
                return Ok(node.filter(|&node| self.editor[node].parent.is_none()));
            }
            Target::Place(place) => self.reset_field(&place, path)?,
            Target::Inside(place, path) => {
                self.patch_plain_value(&place, Patch::Remove { path })?
            }
            Target::End(_) => return Err(self.not_found(path)),
        }
        Ok(None)
    }

    /// A field cannot be absent, but it can be empty or have its default.
    fn reset_field(&mut self, place: &Place, path: &Path) -> Result<()> {
        let editor = &mut *self.editor;
        let empty = if path.is_root() || editor.is_id_field(place) {
            None
        } else if matches!(editor.shape_at(place).form, Form::Option(_)) {
            Some(Data::Null)
        } else {
            defaults::default_at(editor, place)
        };
        match empty {
            Some(empty) => editor.reconcile(place, &empty),
            None => Err(editor.error_at(
                place,
                ErrorKind::WrongType,
                "it cannot be removed, and has no default",
            )),
        }
    }

    fn move_value(&mut self, from: &Path, path: &Path) -> Result<()> {
        let data = self.value_at(from)?;
        if from == path {
            return Ok(());
        }
        if path.starts_with(from) {
            return Err(self.error(
                path,
                ErrorKind::InvalidPatch,
                "a value cannot be moved into itself",
            ));
        }
        match (self.target(from)?, path.segments().next_back()) {
            (Target::Place(Place { node: list, slot: Slot::Item(item) }), Some(last))
                if from.parent() == path.parent() =>
            {
                let to = if last == "-" {
                    Some(self.editor[list].len() - 1)
                } else {
                    parse_index(&last)
                };
                let to = to.ok_or_else(|| self.not_found(path))?;
                let from = self.editor[list].items().index_of(item, Count::Shown);
                list::move_item(self.editor, list, from, to)
            }
            // Removing first would leave the plain value ill-typed in between.
            (Target::Inside(place, from), _)
                if let Ok(Target::Inside(other, path)) = self.target(path)
                    && other == place =>
            {
                self.patch_plain_value(&place, Patch::Move { from, path })
            }
            _ => {
                let moved = self.remove(from)?;
                self.add(path, &data, moved.map_or(Provenance::Value, Provenance::Moved))
            }
        }
    }

    /// A tuple or a frozen value is patched as JSON, and then replaced whole.
    fn patch_plain_value(&mut self, place: &Place, patch: Patch) -> Result<()> {
        let value = self.editor.entry(place).shown().and_then(Value::plain);
        let mut json = value.map_or(Json::Null, Data::to_json);
        let operations: json_patch::Patch = serde_json::from_value(Patch::to_json_patch(&[patch]))?;
        // `json` is a copy, so it needs no undoing, in which `json_patch::patch` can panic.
        json_patch::patch_unsafe(&mut json, &operations)
            .map_err(|error| self.editor.error_at(place, ErrorKind::NotFound, error.to_string()))?;
        self.set(place, &Data::from_json(&json)?)
    }
}
