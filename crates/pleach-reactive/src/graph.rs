//! The arena of nodes and the links between them. Nothing here calls users' closures.
//!
//! A write pushes "maybe stale" down the links. A read pulls: it compares the version that each
//! link saw with its source's version now, and recomputes only on a difference.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Index, IndexMut};

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::Error;
use crate::evaluate::Compute;
use crate::flush::Effect;
use crate::memo::MemoKey;
use crate::parts::Composite;
use crate::savepoint::JournalEntry;
use crate::value::Value;

pub(crate) type NodeId = u32;
pub(crate) type LinkId = u32;

pub(crate) const NONE: u32 = u32::MAX;

/// Names a piece of data that is kept outside the graph, such as a store's field.
///
/// It has a node only while something reads it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Topic(pub u64, pub u64);

#[derive(Default)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    pub links: Vec<Link>,
    free_nodes: Vec<NodeId>,
    free_links: Vec<LinkId>,
    pub topics: FxHashMap<Topic, NodeId>,
    pub memos: FxHashMap<u64, SmallVec<[NodeId; 1]>>,
    /// Effects that may be stale, in the order in which they were reached.
    pub queue: VecDeque<NodeId>,
    /// Eager values that may be stale, oldest first.
    pub eager: BTreeMap<u64, NodeId>,
    /// Topics that eager values have changed, and whose readers have yet to be marked.
    pub eager_changes: Vec<Topic>,
    /// Whether `eager` or `eager_changes` has something in it. Every read checks this one flag.
    pub has_eager_work: bool,
    /// Nodes that may have lost their last handle or reader, and so may be freed.
    pub maybe_unused: Vec<NodeId>,
    /// What to put back if an open savepoint is rolled back.
    pub journal: Vec<JournalEntry>,
    /// How many savepoints are open.
    pub savepoints: u32,
    /// Topics in the journal before this index stay changed.
    pub topics_kept: usize,
    /// Hands out versions and run numbers, so that none is ever used twice.
    pub clock: u64,
    /// Counts writes, which shows whether an effect made any.
    pub writes: u64,
    /// The explicit stack of both walks, so that depth costs no call stack.
    pub stack: Vec<LinkId>,
}

pub(crate) struct Node {
    pub role: Role,
    pub state: State,
    /// The node is being checked or run, so reading it now would be a cycle.
    pub in_progress: bool,
    /// A handle keeps the node alive, even with no readers.
    pub has_handle: bool,
    pub version: u64,
    pub value: Option<Value>,
    pub error: Option<Error>,
    pub compute: Option<Compute>,
    pub first_source: LinkId,
    /// During a run, the last link that the run has confirmed.
    pub last_source: LinkId,
    first_reader: LinkId,
    last_reader: LinkId,
    /// The number of the node's latest run.
    pub run: u64,
    /// The number of the last run that read the node, so that a run links to it only once.
    last_read_in: u64,
}

#[repr(u8)]
pub(crate) enum Role {
    Free,
    Signal,
    Topic(Topic),
    Computed,
    Memo(Box<MemoKey>),
    Composite(Box<Composite>),
    Part { composite: NodeId, key: u64 },
    Effect(Box<Effect>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    Fresh,
    MaybeStale,
    Stale,
}

#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub source: NodeId,
    pub reader: NodeId,
    /// The version that the source had when it was read.
    pub seen: u64,
    pub next_source: LinkId,
    previous_reader: LinkId,
    next_reader: LinkId,
}

impl Node {
    fn new(role: Role, version: u64) -> Self {
        Self {
            state: match role {
                Role::Free | Role::Signal | Role::Topic(_) => State::Fresh,
                _ => State::Stale,
            },
            has_handle: !matches!(role, Role::Free | Role::Topic(_) | Role::Memo(_)),
            role,
            in_progress: false,
            version,
            value: None,
            error: None,
            compute: None,
            first_source: NONE,
            last_source: NONE,
            first_reader: NONE,
            last_reader: NONE,
            run: 0,
            last_read_in: 0,
        }
    }
}

impl Graph {
    pub fn len(&self) -> usize {
        self.nodes.len() - self.free_nodes.len()
    }

    #[inline]
    pub fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    pub fn add(&mut self, role: Role) -> NodeId {
        let node = Node::new(role, self.tick());
        allocate(&mut self.nodes, &mut self.free_nodes, node)
    }

    /// Records a read of `topic`. Most runs read what the last one did, which saves the lookup.
    #[inline]
    pub fn link_topic(&mut self, topic: Topic, reader: NodeId) {
        let expected = self.links.get(self.unconfirmed(reader) as usize).map(|link| link.source);
        let source = match expected {
            Some(id) if matches!(self[id].role, Role::Topic(other) if other == topic) => id,
            _ => self.topic(topic),
        };
        self.link(source, reader);
    }

    fn topic(&mut self, topic: Topic) -> NodeId {
        if let Some(&id) = self.topics.get(&topic) {
            return id;
        }
        let id = self.add(Role::Topic(topic));
        self.topics.insert(topic, id);
        id
    }

    /// Records a read. A run that reads what the last one did, in order, allocates nothing.
    #[inline(always)]
    pub fn link(&mut self, source: NodeId, reader: NodeId) {
        let run = self[reader].run;
        let next = self.unconfirmed(reader);
        let node = &mut self[source];
        if node.last_read_in == run {
            return;
        }
        node.last_read_in = run;
        // A source in progress has no version yet. Zero never matches, since no node ever has it.
        let seen = if node.in_progress { 0 } else { node.version };
        match self.links.get_mut(next as usize) {
            Some(link) if link.source == source => {
                link.seen = seen;
                self[reader].last_source = next;
            }
            _ => self.add_link(source, reader, seen, next),
        }
    }

    #[inline(never)]
    fn add_link(&mut self, source: NodeId, reader: NodeId, seen: u64, next_source: LinkId) {
        let previous_reader = self[source].last_reader;
        let link = Link { source, reader, seen, next_source, previous_reader, next_reader: NONE };
        let id = allocate(&mut self.links, &mut self.free_links, link);
        match previous_reader {
            NONE => self[source].first_reader = id,
            previous => self.links[previous as usize].next_reader = id,
        }
        self[source].last_reader = id;
        self.set_unconfirmed(reader, id);
        self[reader].last_source = id;
    }

    /// The first of the reader's links that its present run has not confirmed by reading it again.
    #[inline(always)]
    fn unconfirmed(&self, reader: NodeId) -> LinkId {
        match self[reader].last_source {
            NONE => self[reader].first_source,
            last => self.links[last as usize].next_source,
        }
    }

    fn set_unconfirmed(&mut self, reader: NodeId, link: LinkId) {
        match self[reader].last_source {
            NONE => self[reader].first_source = link,
            last => self.links[last as usize].next_source = link,
        }
    }

    /// Drops the links that the run just ended did not confirm.
    #[inline(always)]
    pub fn trim_sources(&mut self, reader: NodeId) {
        let first = self.unconfirmed(reader);
        if first != NONE {
            self.unlink_from(reader, first);
        }
    }

    #[inline(never)]
    fn unlink_from(&mut self, reader: NodeId, mut id: LinkId) {
        self.set_unconfirmed(reader, NONE);
        while id != NONE {
            let link = self.links[id as usize];
            match link.previous_reader {
                NONE => self[link.source].first_reader = link.next_reader,
                previous => self.links[previous as usize].next_reader = link.next_reader,
            }
            match link.next_reader {
                NONE => self[link.source].last_reader = link.previous_reader,
                next => self.links[next as usize].previous_reader = link.previous_reader,
            }
            let source = &self[link.source];
            if !source.has_handle && (source.first_reader == NONE || source.error.is_some()) {
                self.maybe_unused.push(link.source);
            }
            self.free_links.push(id);
            id = link.next_source;
        }
    }

    pub fn drop_sources(&mut self, reader: NodeId) {
        self[reader].last_source = NONE;
        self.trim_sources(reader);
    }

    /// Gives a signal or topic a new version. `old` is the value that it had.
    #[inline]
    pub fn write(&mut self, id: NodeId, old: Option<Value>) -> Option<Value> {
        self.writes += 1;
        let unsaved = self.advance(id, old, None);
        self.mark_readers(id);
        unsaved
    }

    /// Marks everything downstream as maybe stale, and queues the effects.
    pub fn mark_readers(&mut self, source: NodeId) {
        let base = self.stack.len();
        let mut id = self[source].first_reader;
        loop {
            while id != NONE {
                let link = self.links[id as usize];
                id = link.next_reader;
                let reader = &mut self.nodes[link.reader as usize];
                if reader.state != State::Fresh {
                    continue;
                }
                reader.state = State::MaybeStale;
                let below = match reader.role {
                    Role::Effect(_) => {
                        self.queue.push_back(link.reader);
                        continue;
                    }
                    Role::Part { composite, key } => {
                        let was_fresh = self.mark_part(composite, key);
                        if was_fresh { self[composite].first_reader } else { NONE }
                    }
                    Role::Composite(_) => {
                        self.queue_if_eager(link.reader);
                        self[link.reader].first_reader
                    }
                    _ => reader.first_reader,
                };
                if below != NONE {
                    if id != NONE {
                        self.stack.push(id);
                    }
                    id = below;
                }
            }
            if self.stack.len() == base {
                return;
            }
            id = self.stack.pop().unwrap_or(NONE);
        }
    }

    /// Takes out the next node that nothing uses, for the caller to drop outside the graph.
    pub fn take_unused(&mut self) -> Option<Node> {
        while let Some(id) = self.maybe_unused.pop() {
            if self[id].has_handle || matches!(self[id].role, Role::Free) {
                continue;
            }
            if self[id].first_reader != NONE {
                self.break_unread_cycle(id);
                continue;
            }
            self.drop_sources(id);
            let node = std::mem::replace(&mut self[id], Node::new(Role::Free, 0));
            match &node.role {
                Role::Topic(topic) => {
                    self.topics.remove(topic);
                }
                Role::Memo(memo) => self.forget_memo(memo.hash, id),
                Role::Composite(composite) => {
                    for &part in composite.parts.values() {
                        self.free_part(part);
                    }
                }
                _ => {}
            }
            self.free_nodes.push(id);
            return Some(node);
        }
        None
    }

    /// Frees a part at once. It must not outlive its composite, whose id may be used again.
    pub fn free_part(&mut self, id: NodeId) {
        self.drop_sources(id);
        self[id] = Node::new(Role::Free, 0);
        self.free_nodes.push(id);
    }

    /// Nodes in a cycle read each other, so counting readers alone would never free them.
    fn break_unread_cycle(&mut self, start: NodeId) {
        if self[start].error.is_none() {
            return;
        }
        let mut downstream = rustc_hash::FxHashSet::from_iter([start]);
        let mut pending = vec![start];
        while let Some(id) = pending.pop() {
            if self[id].has_handle {
                return;
            }
            let mut link = self[id].first_reader;
            while link != NONE {
                let Link { reader, next_reader, .. } = self.links[link as usize];
                if downstream.insert(reader) {
                    pending.push(reader);
                }
                link = next_reader;
            }
        }
        for id in downstream {
            self.drop_sources(id);
        }
    }

    fn forget_memo(&mut self, hash: u64, id: NodeId) {
        if let Some(ids) = self.memos.get_mut(&hash) {
            ids.retain(|other| *other != id);
            if ids.is_empty() {
                self.memos.remove(&hash);
            }
        }
    }
}

/// Puts `item` into a free slot of `arena`, or else at its end, and returns its index.
fn allocate<T>(arena: &mut Vec<T>, free: &mut Vec<u32>, item: T) -> u32 {
    if let Some(id) = free.pop() {
        arena[id as usize] = item;
        return id;
    }
    arena.push(item);
    u32::try_from(arena.len() - 1).expect("a graph has fewer than 2^32 nodes and links")
}

impl Index<NodeId> for Graph {
    type Output = Node;
    #[inline]
    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id as usize]
    }
}

impl IndexMut<NodeId> for Graph {
    #[inline]
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id as usize]
    }
}
