//! Applying patches.

use rustc_hash::FxHashSet;

use super::plain::has_text;
use super::{Body, Input, NodeId, Place, Slot, Tree, Value};
use crate::schema::{Form, Shape, conform};
use crate::value::data::Data;
use crate::value::path::parse_index;
use crate::value::text::Unit;
use crate::{Error, ErrorKind, Json, Patch, Path, Result};

const FREE_COPIES: usize = 100_000;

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

/// Where the patches so far have removed plain values. A value that they add there replaces one, as
/// when a YKeyValue record is updated, so it is plain too.
#[derive(Default)]
struct RemovedPlainValues {
    entries: FxHashSet<Place>,
    lists: FxHashSet<NodeId>,
}

impl Tree {
    /// Applies `patches`, whose paths start at `base`.
    pub fn apply_patches(&mut self, base: &Place, patches: &[Patch]) -> Result<()> {
        let mut copied = 0;
        let mut original = None;
        let mut removed = RemovedPlainValues::default();
        for patch in patches {
            // Each copy can double the tree, so a few dozen would fill any memory.
            if let Patch::Copy { from, path } = patch {
                let weight = self.value_at(base, from)?.weight();
                if copied + weight > FREE_COPIES {
                    let whole = self.value_at(base, &Path::root())?;
                    let original =
                        original.get_or_insert_with(|| whole.weight().saturating_sub(copied));
                    if copied + weight > FREE_COPIES + *original {
                        let cause =
                            "the copies of one patch may add 100,000 values more than there were";
                        return Err(self.patch_error(base, path, ErrorKind::TooLarge, cause));
                    }
                }
                copied += weight;
            }
            self.apply_patch(base, patch, &mut removed)?;
        }
        Ok(())
    }

    fn apply_patch(
        &mut self,
        base: &Place,
        patch: &Patch,
        removed: &mut RemovedPlainValues,
    ) -> Result<()> {
        self.ensure_writable(base.node)?;
        match patch {
            Patch::Add { path, value } => {
                let is_plain = self.was_plain_at(base, path, removed) && !has_text(value.data());
                let provenance = if is_plain { Provenance::Plain } else { Provenance::Value };
                self.add_at(base, path, value.data(), provenance)
            }
            Patch::Remove { path } => {
                self.note_removal(base, path, removed);
                self.remove_at(base, path).map(drop)
            }
            Patch::Replace { path, value } => {
                self.value_at(base, path)?;
                match self.target(base, path)? {
                    Target::Place(place) => self.set_at(&place, value.data()),
                    Target::Inside(place, rest) => self
                        .patch_plain(&place, Patch::Replace { path: rest, value: value.clone() }),
                    Target::End(_) => Err(self.not_found(base, path)),
                }
            }
            Patch::Move { from, path } => self.move_between(base, from, path),
            Patch::Copy { from, path } => {
                let data = self.value_at(base, from)?;
                let provenance = if self.is_plain_at(base, from) {
                    Provenance::Plain
                } else {
                    Provenance::Value
                };
                self.add_at(base, path, &data, provenance)
            }
            Patch::Test { path, value } => match self.value_at(base, path)? == *value.data() {
                true => Ok(()),
                false => Err(self.patch_error(
                    base,
                    path,
                    ErrorKind::InvalidPatch,
                    "the value is not the one tested for",
                )),
            },
            Patch::Splice(splice) => {
                let node = self.text_at(base, splice.path())?;
                let range = self.text_range(
                    node,
                    splice.range().start.0..splice.range().end.0,
                    Unit::Chars,
                )?;
                if self[node].text().slice(range.clone()) != splice.removed().to_string().as_str() {
                    return Err(self.error_in(
                        node,
                        ErrorKind::InvalidPatch,
                        "the text to remove is not there",
                    ));
                }
                self.splice(node, range, splice.inserted().clone(), None)
            }
            Patch::Mark(mark) => {
                let node = self.text_at(base, mark.path())?;
                let range =
                    self.text_range(node, mark.range().start.0..mark.range().end.0, Unit::Chars)?;
                self.set_mark(node, range, &mark.name().into(), mark.data())
            }
        }
    }

    fn patch_error(&self, base: &Place, path: &Path, kind: ErrorKind, cause: &str) -> Error {
        Error::new(kind, cause).under(&self.path(base).concat(path))
    }

    fn not_found(&self, base: &Place, path: &Path) -> Error {
        self.patch_error(base, path, ErrorKind::NotFound, "nothing is there")
    }

    fn target(&self, base: &Place, path: &Path) -> Result<Target> {
        let mut place = base.clone();
        let mut segments = path.segments().peekable();
        while let Some(segment) = segments.next() {
            let node = match self.entry(&place).shown() {
                Some(Value::Node(node)) => *node,
                Some(Value::Plain(Data::Object(_) | Data::Array(_))) => {
                    return Ok(Target::Inside(
                        place,
                        segments.fold(Path::root().join(segment), |path, next| path.join(next)),
                    ));
                }
                _ => return Err(self.not_found(base, path)),
            };
            let is_end = matches!(self[node].body, Body::List(_))
                && (segment == "-" || parse_index(&segment) == Some(self[node].len()));
            if is_end && segments.peek().is_none() {
                return Ok(Target::End(node));
            }
            place = self.child(node, &segment).ok_or_else(|| self.not_found(base, path))?;
        }
        Ok(Target::Place(place))
    }

    fn value_at(&mut self, base: &Place, path: &Path) -> Result<Data> {
        // Tags have no place, so the last steps may have to be taken in a snapshot.
        let (place, rest) =
            match (self.target(base, path), path.parent().zip(path.segments().next_back())) {
                (Ok(Target::Place(place)), _) => (place, Path::root()),
                (Ok(Target::Inside(place, rest)), _) => (place, rest),
                (_, Some((parent, last)))
                    if let Ok(Target::Place(place)) = self.target(base, &parent) =>
                {
                    (place, Path::root().join(last))
                }
                _ => return Err(self.not_found(base, path)),
            };
        let value = self.entry(&place).shown().cloned().map(|value| self.snapshot(&value));
        value.and_then(|data| data.at(&rest).cloned()).ok_or_else(|| self.not_found(base, path))
    }

    fn is_plain_at(&self, base: &Place, path: &Path) -> bool {
        let Ok(Target::Place(place)) = self.target(base, path) else { return false };
        self.entry(&place).node().is_some_and(|node| self.plain_value_around(node).is_some())
    }

    fn note_removal(&self, base: &Place, path: &Path, removed: &mut RemovedPlainValues) {
        let Ok(Target::Place(place)) = self.target(base, path) else { return };
        if !self.is_plain_value(self.entry(&place)) {
            return;
        }
        if matches!(place.slot, Slot::Item(_)) {
            removed.lists.insert(place.node);
        } else {
            removed.entries.insert(place);
        }
    }

    fn was_plain_at(&self, base: &Place, path: &Path, removed: &RemovedPlainValues) -> bool {
        if removed.entries.is_empty() && removed.lists.is_empty() {
            return false;
        }
        match self.target(base, path) {
            Ok(Target::Place(place)) => removed.entries.contains(&place),
            // While a list has items, a new one is stored as its neighbours are.
            Ok(Target::End(list)) => self[list].len() == 0 && removed.lists.contains(&list),
            Ok(Target::Inside(..)) | Err(_) => false,
        }
    }

    fn text_at(&self, base: &Place, path: &Path) -> Result<NodeId> {
        match self.target(base, path)? {
            Target::Place(place)
                if let Some(Value::Node(node)) = self.entry(&place).shown()
                    && matches!(self[*node].body, Body::Text { .. }) =>
            {
                Ok(*node)
            }
            _ => Err(self.patch_error(base, path, ErrorKind::WrongType, "there is no text there")),
        }
    }

    fn conform_at(
        &self,
        path: impl FnOnce() -> Path,
        shape: &'static Shape,
        data: &Data,
    ) -> Result<Data> {
        conform(data, shape).map_err(|error| error.under(&path()))
    }

    fn set_at(&mut self, place: &Place, data: &Data) -> Result<()> {
        let data = self.conform_at(|| self.path(place), self.shape_at(place), data)?;
        if self.is_id_field(place) && data.to_id() != self[place.node].id() {
            return Err(self.id_cannot_change(place.node));
        }
        self.reconcile(place, &data)
    }

    fn add_at(
        &mut self,
        base: &Place,
        path: &Path,
        data: &Data,
        provenance: Provenance,
    ) -> Result<()> {
        // What can be put in as it is, with no need to read `data` as a `shape`.
        let fitting = |tree: &Self, shape: &'static Shape| match provenance {
            Provenance::Moved(node) if tree[node].shape.is(shape.inner()) => {
                Some(Input::Taken(node))
            }
            Provenance::Plain if matches!(shape.inner().form, Form::Any) => {
                Some(Input::Plain(data.clone().into_plain()))
            }
            _ => None,
        };
        let (list, index) = match self.target(base, path)? {
            Target::End(list) => (list, self[list].len()),
            Target::Place(Place { node, slot: Slot::Item(item) }) if !path.is_root() => {
                (node, self[node].items().index_of(item, crate::value::seq::Count::Shown))
            }
            Target::Place(place) => {
                return match fitting(self, self.shape_at(&place)) {
                    Some(input) => self.assign(&place, input),
                    None => self.set_at(&place, data),
                };
            }
            Target::Inside(place, rest) => {
                return self.patch_plain(
                    &place,
                    Patch::Add { path: rest, value: crate::Snapshot::new(data.clone()) },
                );
            }
        };
        let shape = self[list].shape.item();
        let input = match fitting(self, shape) {
            Some(input) => input,
            None => Input::Data(self.conform_at(|| self.path_of(list).join(index), shape, data)?),
        };
        self.insert(list, index, input).map(drop)
    }

    /// Returns the node that came out, if one did.
    fn remove_at(&mut self, base: &Place, path: &Path) -> Result<Option<NodeId>> {
        self.value_at(base, path)?;
        match self.target(base, path)? {
            Target::Place(place)
                if matches!(place.slot, Slot::Item(_) | Slot::Key(_)) && !path.is_root() =>
            {
                Ok(self
                    .vacate(&place)?
                    .and_then(|value| value.node())
                    .filter(|&node| self[node].parent.is_none()))
            }
            // A field cannot be absent, but it can be empty or have its default.
            Target::Place(place) => {
                let is_id = self.is_id_field(&place);
                let optional =
                    matches!(self.shape_at(&place).form, Form::Option(_)).then_some(Data::Null);
                let default = optional
                    .or_else(|| self.default_at(&place))
                    .filter(|_| !is_id && !path.is_root());
                let default = default.ok_or_else(|| {
                    self.error_at(
                        &place,
                        ErrorKind::WrongType,
                        "it cannot be removed, and has no default",
                    )
                })?;
                self.reconcile(&place, &default).map(|()| None)
            }
            Target::Inside(place, rest) => {
                self.patch_plain(&place, Patch::Remove { path: rest }).map(|()| None)
            }
            Target::End(_) => Err(self.not_found(base, path)),
        }
    }

    fn move_between(&mut self, base: &Place, from: &Path, path: &Path) -> Result<()> {
        let data = self.value_at(base, from)?;
        if from == path {
            return Ok(());
        }
        if path.starts_with(from) {
            return Err(self.patch_error(
                base,
                path,
                ErrorKind::InvalidPatch,
                "a value cannot be moved into itself",
            ));
        }
        match (self.target(base, from)?, path.segments().next_back()) {
            (Target::Place(Place { node: list, slot: Slot::Item(item) }), Some(last))
                if from.parent() == path.parent() =>
            {
                let to = if last == "-" { Some(self[list].len() - 1) } else { parse_index(&last) };
                let index = self[list].items().index_of(item, crate::value::seq::Count::Shown);
                self.move_item(list, index, to.ok_or_else(|| self.not_found(base, path))?)
            }
            // Removing first would leave the plain value ill-typed in between.
            (Target::Inside(place, from), _)
                if let Ok(Target::Inside(other, path)) = self.target(base, path)
                    && other == place =>
            {
                self.patch_plain(&place, Patch::Move { from, path })
            }
            _ => {
                let moved = self.remove_at(base, from)?;
                self.add_at(base, path, &data, moved.map_or(Provenance::Value, Provenance::Moved))
            }
        }
    }

    /// A tuple or a frozen value is patched as JSON, and then replaced whole.
    fn patch_plain(&mut self, place: &Place, patch: Patch) -> Result<()> {
        let mut json =
            self.entry(place).shown().and_then(Value::plain).map_or(Json::Null, Data::to_json);
        let operations: json_patch::Patch = serde_json::from_value(Patch::to_json_patch(&[patch]))?;
        // `json` is a copy, so it needs no undoing, in which `patch` can panic.
        json_patch::patch_unsafe(&mut json, &operations)
            .map_err(|error| self.error_at(place, ErrorKind::NotFound, error.to_string()))?;
        self.set_at(place, &Data::from_json(&json)?)
    }
}
