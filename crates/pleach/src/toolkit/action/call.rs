//! An action as data, and running it again.

use serde::{Deserialize, Serialize};

use super::running;
use crate::schema::RunAction;
use crate::session::{AnyView, Session};
use crate::tree::{Arena, NodeId};
use crate::{Error, ErrorKind, Id, Json, Path, Result};

/// A call of an [action](crate::actions), to store or send with serde, and to
/// [apply](crate::Store::apply_action) to another store.
///
/// It finds its target by the nearest id at or above it, so it is not misled by a move. It carries
/// the ids that the action generated, so both trees end equal. Nothing else is carried: an action
/// that needs the time or a random number should take it as an argument.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ActionCall {
    #[serde(default)]
    format: Format,
    name: String,
    path: Path,
    /// The nearest model with an id, and how many levels above the target it is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    anchor: Option<(Id, usize)>,
    #[serde(default)]
    arguments: Vec<Json>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) ids: Vec<Id>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "u64", into = "u64")]
struct Format;

impl TryFrom<u64> for Format {
    type Error = String;

    fn try_from(format: u64) -> Result<Self, String> {
        if format == 1 {
            return Ok(Self);
        }
        Err(format!("the action is in format {format}, and this version reads format 1"))
    }
}

impl From<Format> for u64 {
    fn from(_: Format) -> Self {
        1
    }
}

impl ActionCall {
    /// A call of the action `name`, on whatever is at `path`.
    pub fn new(path: Path, name: impl Into<String>, arguments: Vec<Json>) -> Self {
        Self { format: Format, name: name.into(), path, anchor: None, arguments, ids: Vec::new() }
    }

    pub(super) fn at(target: AnyView<'_>, name: &str, arguments: Vec<Json>) -> Self {
        Self { anchor: find_anchor(target), ..Self::new(target.path(), name, arguments) }
    }

    /// The method's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where its target was.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its arguments.
    pub fn arguments(&self) -> &[Json] {
        &self.arguments
    }

    fn find(&self, arena: &Arena) -> Result<(NodeId, RunAction)> {
        let targets = self.possible_targets(arena);
        for &node in &targets {
            for (names, run) in arena[node].behaviours().filter_map(|behaviour| behaviour.actions) {
                if names.contains(&self.name.as_str()) {
                    return Ok((node, run));
                }
            }
        }
        let Some(&node) = targets.first() else {
            let cause = format!("the target of {:?} is not in the tree", self.name);
            return Err(Error::new(ErrorKind::Gone, cause).under(&self.path));
        };
        let cause = format!("{} has no action {:?}", arena[node].shape.type_name, self.name);
        Err(arena.error_in(node, ErrorKind::NotFound, cause))
    }

    /// Models of different types can share an id, so there may be several. One that is still at the
    /// call's path comes first.
    fn possible_targets(&self, arena: &Arena) -> Vec<NodeId> {
        let segments: Vec<_> = self.path.segments().collect();
        let starts: Vec<_> = match &self.anchor {
            Some((id, _)) => arena.with_id(id.as_str()).filter(|&node| arena[node].live).collect(),
            None => arena.entry(&arena.root()).node().into_iter().collect(),
        };
        let levels = match &self.anchor {
            Some((_, levels)) => *levels,
            None => segments.len(),
        };
        let Some(first_segment) = segments.len().checked_sub(levels) else { return Vec::new() };
        let descend = |mut node| {
            for segment in &segments[first_segment..] {
                node = arena.entry(&arena.child(node, segment)?).shown()?.node()?;
            }
            Some(node)
        };
        let mut targets: Vec<_> = starts.into_iter().filter_map(descend).collect();
        targets.sort_by_cached_key(|&node| (arena.path_of(node) != self.path, arena.path_of(node)));
        targets
    }

    /// Runs the action as part of the open edit.
    pub(crate) fn run(&self, session: &Session<'_>) -> Result<Json> {
        let (node, run_action) = self.find(&session.tree())?;
        let run = || run_action(session.top().to(node), &self.name, &self.arguments);
        running::as_replay(session, || Id::replaying(self.ids.clone(), run))
    }
}

/// The id of the nearest model at or above `target` that has one, and how many levels above it is.
/// The root never counts, because two stores may have made different ids for it.
fn find_anchor(target: AnyView<'_>) -> Option<(Id, usize)> {
    let mut node = target;
    let mut levels = 0;
    while let Some(parent) = node.parent() {
        if let Some(id) = node.session.tree()[node.node].id() {
            return Some((Id(id), levels));
        }
        node = parent;
        levels += 1;
    }
    None
}
