//! An action as data, and running it again.

use serde::{Deserialize, Serialize};

use crate::schema::RunAction;
use crate::store::Session;
use crate::tree::NodeId;
use crate::{AnyView, Error, ErrorKind, Id, Json, Model, Path, Result, Store};

/// A call of an [action](crate::actions), to store or send with serde, and to
/// [apply](Store::apply_action) to another store.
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
        (format == 1).then_some(Self).ok_or_else(|| {
            format!("the action is in format {format}, and this version reads format 1")
        })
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
        // The root needs no finding, and two stores may have made different ids for it.
        let below_root = std::iter::successors(Some(target), |node| node.parent())
            .filter(|node| node.parent().is_some());
        let anchor = below_root
            .zip(0..)
            .find_map(|(node, levels)| Some((Id(node.session.tree()[node.node].id()?), levels)));
        Self { anchor, ..Self::new(target.path(), name, arguments) }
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

    fn find(&self, session: &Session<'_>) -> Result<(NodeId, RunAction)> {
        let tree = session.tree();
        let segments = self.path.segments().collect::<Vec<_>>();
        let (starts, levels): (Vec<_>, _) = match &self.anchor {
            Some((id, levels)) => {
                (tree.with_id(id.as_str()).filter(|&node| tree[node].live).collect(), *levels)
            }
            None => (tree.entry(&tree.root()).node().into_iter().collect(), segments.len()),
        };
        let descend = |start| {
            let rest = segments.get(segments.len().checked_sub(levels)?..)?;
            rest.iter().try_fold(start, |node, segment| {
                tree.entry(&tree.child(node, segment)?).shown()?.node()
            })
        };
        // Models of different types can share an id.
        let mut targets: Vec<_> = starts.into_iter().filter_map(descend).collect();
        targets.sort_by_cached_key(|&node| (tree.path_of(node) != self.path, tree.path_of(node)));
        let action = |&node: &NodeId| {
            let mut tables = tree[node].behaviours().filter_map(|behaviour| behaviour.actions);
            tables
                .find(|(names, _)| names.contains(&self.name.as_str()))
                .map(|(_, run)| (node, run))
        };
        targets.iter().find_map(action).ok_or_else(|| match targets.first() {
            Some(&node) => tree.error_in(
                node,
                ErrorKind::NotFound,
                format!("{} has no action {:?}", tree[node].shape.type_name, self.name),
            ),
            None => Error::new(
                ErrorKind::Gone,
                format!("the target of {:?} is not in the tree", self.name),
            )
            .under(&self.path),
        })
    }
}

impl<T: Model> Store<T> {
    /// Runs an action from its call, as one edit, and gives its result as JSON. Only methods under
    /// [`#[actions]`](crate::actions) can be reached this way.
    ///
    /// # Errors
    ///
    /// [`Gone`](ErrorKind::Gone) if the target is not there, [`NotFound`](ErrorKind::NotFound) if
    /// it has no such action, [`WrongType`](ErrorKind::WrongType) for bad arguments, and whatever the
    /// action or a middleware returns.
    pub fn apply_action(&self, call: &ActionCall) -> Result<Json> {
        Session::run(&self.shared, |session| {
            session.edit(|| {
                let (node, run) = call.find(session)?;
                let run = || run(session.top().to(node), &call.name, &call.arguments);
                session.during(
                    |underway| underway.is_replay = true,
                    || Id::replaying(call.ids.clone(), run),
                )
            })
        })
    }
}
