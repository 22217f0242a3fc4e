//! The live tree: a complete mirror of the document, read through the model.
//!
//! Every change to it is one [`Change`], made by [`Tree::apply`]. Above that, `write*` and
//! `reconcile` make this peer's changes and the document operations for them, and `receive*` makes
//! the changes that a document reports. Nothing here takes a lock or runs an effect.

mod build;
mod change;
mod defaults;
mod export;
mod feed;
mod graft;
mod index;
mod interpret;
mod kept_ids;
mod lay_out;
mod locate;
mod moved_since;
mod node;
mod operations;
mod order;
mod patching;
mod plain;
mod presence;
mod problems;
mod receive;
mod receive_list;
mod reconcile;
mod references;
mod replay;
mod shifts;
mod snapshot;
mod sweep;
mod text;
mod union;
mod verify;
mod write;
mod write_list;

use std::any::{Any, TypeId};
use std::ops::{Index, IndexMut};

pub(crate) use change::{Cause, Change, Facet, Mark, Record};
pub(crate) use export::ensure_copyable;
pub(crate) use feed::{FeedId, Wants};
pub(crate) use lay_out::{kind_for, lay_out};
pub(crate) use locate::{Locator, Track};
pub(crate) use node::{Body, Entry, Node, Place, Slot};
pub use node::{NodeId, Value};
pub(crate) use operations::with_seed;
pub use presence::Source;
pub(crate) use problems::{CheckSite, Checked};
pub(crate) use replay::Replay;
use rustc_hash::{FxHashMap, FxHashSet};
pub(crate) use shifts::{LogId, Shift, backlog_limit};
use slotmap::SlotMap;
pub(crate) use sweep::Pin;
pub(crate) use union::Clash;
pub use write::Input;

use crate::document::{ContainerId, Kind, Profile, Raw};
use crate::schema::{Field, Shape, Template};
use crate::value::path::PathBuilder;
use crate::value::seq::Count;
use crate::value::text::MarkRules;
use crate::{Error, ErrorKind, Path};

/// The signal of each local field that has been used, by the type and the name that declare it.
type Locals = FxHashMap<(TypeId, &'static str), Box<dyn Any + Send>>;

pub(crate) struct Tree {
    nodes: SlotMap<NodeId, Node>,
    /// The node above the root, so that the root has a place like any other value.
    pub top: NodeId,
    pub root_default: Option<&'static Template>,
    pub mark_rules: &'static MarkRules,
    /// Set while there is a document to make operations for.
    pub bound: Option<Profile>,
    mode: Mode,
    /// There has been a node that the document does not have as it is, such as a default.
    has_unwritten: bool,
    /// Whether undo managers hear of the changes being made.
    pub undoable: bool,

    index: index::Indexes,
    containers: FxHashMap<ContainerId, NodeId>,
    /// For a field found under an old name, which of its keys that is.
    aliases: FxHashMap<(NodeId, usize), usize>,
    failed_checks: FxHashMap<CheckSite, String>,
    feeds: feed::Feeds,
    logs: shifts::Logs,
    litter: sweep::Litter,
    order_keys: order::KeyMaker,

    /// The open edit's changes, and the operations that they will become.
    pub journal: Vec<Record>,
    operations: Vec<operations::Operation>,
    /// Checks whose subtree has changed.
    unchecked: Vec<(CheckSite, bool)>,
    /// Those that a remote change made due during a commit, which a rollback must not forget.
    overdue: Vec<(CheckSite, bool)>,
    /// Those that may fail without failing the open edit.
    excused: Vec<(CheckSite, bool)>,
    /// Nodes that the open edit made with an id already in use.
    newcomers: Vec<NodeId>,
    /// Nodes with ids that the open edit took out.
    departed: Vec<NodeId>,
    /// During a rebase, the entries that the edit made with a get-or-create.
    created: FxHashMap<Place, NodeId>,
    /// Places whose stored value may now read differently.
    unsettled: Vec<Place>,
    /// The root is a whole document.
    mirrors_document: bool,
    /// Roots of a document with no schema that may have become empty, or stopped being so.
    changed_roots: FxHashSet<NodeId>,
    /// Some model has another flattened into it.
    pub has_parts: bool,
    /// While there are hooks to run: the models that may have come or gone.
    pub presence_changes: Option<Vec<presence::PresenceChange>>,
    /// The nodes whose `created` hooks have run.
    pub created_nodes: FxHashSet<NodeId>,
    pub locals: FxHashMap<NodeId, Locals>,
    /// The roots of computed subtrees.
    grafts: FxHashSet<NodeId>,
    /// What readers must be told about.
    pub touched: Vec<(NodeId, Facet)>,
    /// A diff made no sense, so the document must be read again.
    pub out_of_step: bool,
}

/// Whose changes are being made.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Editing,
    /// A new subtree is being shaped before it is put in, so there is nothing to record or write.
    Drafting,
    Receiving,
}

impl Tree {
    pub fn new(shape: &'static Shape, mark_rules: &'static MarkRules) -> Self {
        let mut nodes = SlotMap::with_key();
        let top = nodes.insert(Node {
            live: true,
            ..Node::new(shape, Kind::Other, Body::Top(Box::default()), None)
        });
        Self {
            nodes,
            top,
            root_default: None,
            mark_rules,
            bound: None,
            mode: Mode::Editing,
            has_unwritten: false,
            undoable: true,
            index: index::Indexes::default(),
            containers: FxHashMap::default(),
            aliases: FxHashMap::default(),
            failed_checks: FxHashMap::default(),
            feeds: feed::Feeds::default(),
            logs: shifts::Logs::default(),
            litter: sweep::Litter::default(),
            order_keys: order::KeyMaker::new(),
            journal: Vec::new(),
            operations: Vec::new(),
            unchecked: Vec::new(),
            overdue: Vec::new(),
            excused: Vec::new(),
            newcomers: Vec::new(),
            departed: Vec::new(),
            created: FxHashMap::default(),
            unsettled: Vec::new(),
            mirrors_document: false,
            changed_roots: FxHashSet::default(),
            has_parts: shape.features().has_parts,
            presence_changes: None,
            created_nodes: FxHashSet::default(),
            locals: FxHashMap::default(),
            grafts: FxHashSet::default(),
            touched: Vec::new(),
            out_of_step: false,
        }
    }

    /// A tree with nothing in it, that reads a document as this one does.
    pub fn empty_twin(&self) -> Self {
        Self {
            root_default: self.root_default,
            bound: self.bound,
            ..Self::new(self[self.top].shape, self.mark_rules)
        }
    }

    fn in_mode<R>(&mut self, mode: Mode, run: impl FnOnce(&mut Self) -> R) -> R {
        let outer = std::mem::replace(&mut self.mode, mode);
        let result = run(self);
        self.mode = outer;
        result
    }

    pub fn profile(&self) -> Profile {
        self.bound.unwrap_or(Profile::UNBOUND)
    }

    pub fn root(&self) -> Place {
        self.top.at(Slot::Top)
    }

    /// Makes room for `raw` at once, since growing by doubling would leave up to half unused.
    fn reserve_for(&mut self, raw: &Raw) {
        /// Also the room left over, for defaults.
        const MANY: usize = 64;
        let count = raw.container_count();
        if count > MANY.max(self.nodes.len()) {
            self.nodes.reserve(count + MANY);
            self.containers.reserve(if self.bound.is_some() { count } else { 0 });
            self.reserve_ids(count);
        }
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn get(&self, node: NodeId) -> Option<&Node> {
        self.nodes.get(node)
    }

    pub fn is_live(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|node| node.live)
    }

    #[inline]
    pub fn entry(&self, place: &Place) -> &Entry {
        self[place.node].entry(&place.slot)
    }

    #[inline]
    pub fn field(&self, place: &Place) -> Option<&'static Field> {
        match place.slot {
            Slot::Field(index) => self[place.node].layout()?.record.fields.get(index),
            _ => None,
        }
    }

    fn is_id_field(&self, place: &Place) -> bool {
        self.field(place).is_some_and(|field| field.is_id)
    }

    /// What the model wants at `place`.
    pub fn shape_at(&self, place: &Place) -> &'static Shape {
        match (self.field(place), &place.slot) {
            (Some(field), _) => field.shape.get(),
            (None, Slot::Top) => self[place.node].shape,
            (None, _) => self[place.node].shape.item(),
        }
    }

    /// `place`, and then the place of each node above it.
    pub fn lineage<'a>(&'a self, place: &'a Place) -> impl Iterator<Item = &'a Place> {
        std::iter::successors(Some(place), |place| self[place.node].parent.as_ref())
    }

    /// How many containers lie around `place`.
    fn depth(&self, place: &Place) -> usize {
        self.lineage(place).filter(|place| !matches!(place.slot, Slot::Top)).count()
    }

    fn is_document(&self, node: NodeId) -> bool {
        matches!(self[node].container, Some(ContainerId::Document))
    }

    pub fn path(&self, place: &Place) -> Path {
        self.path_below(self.top, place)
    }

    pub fn path_of(&self, node: NodeId) -> Path {
        self[node].parent.as_ref().map_or_else(Path::root, |place| self.path(place))
    }

    fn path_below(&self, ancestor: NodeId, place: &Place) -> Path {
        fn write(tree: &Tree, ancestor: NodeId, place: &Place, path: &mut PathBuilder) {
            let node = &tree[place.node];
            if let Some(parent) = node
                .parent
                .as_ref()
                .filter(|parent| place.node != ancestor && !matches!(parent.slot, Slot::Top))
            {
                write(tree, ancestor, parent, path);
            }
            match (&place.slot, &node.body) {
                (Slot::Field(index), Body::Record { record, .. }) => {
                    path.push_key(record.fields[*index].key)
                }
                (Slot::Key(key), _) => path.push_key(key),
                (Slot::Item(item), _) => {
                    path.push_index(node.items().index_of(*item, Count::Shown))
                }
                _ => {}
            }
        }
        let mut path = PathBuilder::default();
        write(self, ancestor, place, &mut path);
        path.finish()
    }

    /// The place that one path segment names in `node`, whether or not anything is there.
    pub fn child(&self, node: NodeId, segment: &str) -> Option<Place> {
        let slot = match &self[node].body {
            Body::Record { record, .. } => Slot::Field(record.field_index(segment)?),
            Body::Map { .. } => Slot::Key(segment.into()),
            Body::List(items) => {
                Slot::Item(items.find(crate::value::path::parse_index(segment)?, Count::Shown)?.0)
            }
            _ => return None,
        };
        Some(node.at(slot))
    }

    pub fn error_in(&self, node: NodeId, kind: ErrorKind, cause: impl Into<String>) -> Error {
        Error::new(kind, cause.into()).under(&self.path_of(node))
    }

    fn error_at(&self, place: &Place, kind: ErrorKind, cause: impl Into<String>) -> Error {
        Error::new(kind, cause.into()).under(&self.path(place))
    }
}

pub(crate) fn gone() -> Error {
    Error::new(ErrorKind::Gone, "the node is no longer in the tree")
}

impl Index<NodeId> for Tree {
    type Output = Node;
    #[inline]
    fn index(&self, node: NodeId) -> &Node {
        &self.nodes[node]
    }
}

impl IndexMut<NodeId> for Tree {
    #[inline]
    fn index_mut(&mut self, node: NodeId) -> &mut Node {
        &mut self.nodes[node]
    }
}
