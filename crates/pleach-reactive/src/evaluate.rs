//! Bringing a computed value up to date.

use std::cell::RefMut;

use crate::graph::{Graph, NONE, Node, NodeId, State};
use crate::scope::Scope;
use crate::thread::{self, Reader};
use crate::value::{Put, Value, is_bits, put};
use crate::{Error, ErrorKind};

/// Computes the node's value, and stores it.
pub(crate) type Compute = Box<dyn FnMut(&Scope<'_>, NodeId) + Send>;

/// How much stack a user's closure can count on.
const STACK_RESERVE: usize = 256 * 1024;
/// The size of each further piece of stack.
const STACK_SEGMENT: usize = 8 * 1024 * 1024;
/// Asking how much stack is left costs more than a small computation, so computations that are
/// nested less deep than this skip it.
const UNCHECKED_DEPTH: u32 = 8;

/// Wraps a user's closure so that the graph need not know the type of its value.
pub(crate) fn erase_type<T: PartialEq + Send + 'static>(
    mut compute: impl FnMut() -> T + Send + 'static,
) -> Compute {
    Box::new(move |scope, id| scope.store(id, compute()))
}

impl Scope<'_> {
    /// The up-to-date value of a signal or computed value, as a tracked read.
    #[inline(always)]
    pub(crate) fn read<T: Clone + 'static>(&self, id: NodeId) -> Result<T, Error> {
        let reader = self.reader()?;
        let mut graph = self.graph();
        if graph[id].state != State::Fresh || graph.has_eager_work {
            drop(graph);
            self.refresh(id);
            graph = self.graph();
        }
        if let Some(reader) = reader {
            graph.link(id, reader);
        }
        // A node that is running or has failed has no value.
        let node = &graph[id];
        if !node.in_progress
            && let Some(value) = &node.value
            && let Some(value) = value.get()
        {
            return Ok(value);
        }
        Err(read_error(node))
    }

    #[inline(never)]
    pub(crate) fn refresh(&self, id: NodeId) {
        if !self.is_computing() {
            self.update_eager();
        }
        let graph = self.graph();
        let needs_check = graph[id].state != State::Fresh && !graph[id].in_progress;
        drop(graph);
        if needs_check && self.is_stale(id) {
            self.recompute(id);
        }
    }

    /// Whether `root` must run again. Brings its sources up to date in the order in which they
    /// were read, and stops at the first that changed: the later ones may no longer be wanted.
    pub(crate) fn is_stale(&self, root: NodeId) -> bool {
        let mut borrowed = self.graph();
        let mut graph = &mut *borrowed;
        if graph[root].state == State::Stale {
            return true;
        }
        let base = graph.stack.len();
        let mut node = root;
        let mut next = graph[root].first_source;
        let mut stale = false;
        graph[root].in_progress = true;
        loop {
            // This loop checks the sources of `node`, and descends into one that may be stale.
            while !stale && let Some(&link) = graph.links.get(next as usize) {
                let source = &mut graph[link.source];
                if source.state != State::Fresh && !source.in_progress {
                    source.in_progress = true;
                    stale = source.state == State::Stale;
                    let first = source.first_source;
                    graph.stack.push(next);
                    node = link.source;
                    next = first;
                } else {
                    stale = source.in_progress || source.version != link.seen;
                    next = link.next_source;
                }
            }
            let checked = &mut graph[node];
            checked.in_progress = false;
            if !stale {
                checked.state = State::Fresh;
            }
            if graph.stack.len() == base {
                return stale;
            }
            if stale {
                borrowed = self.recompute_in(borrowed, node);
                graph = &mut *borrowed;
            }
            // The walk now returns to the reader from which it descended.
            let above = graph.stack.pop().unwrap_or(NONE);
            let link = graph.links[above as usize];
            stale = graph[node].version != link.seen || graph[link.reader].state == State::Stale;
            node = link.reader;
            next = link.next_source;
        }
    }

    pub(crate) fn recompute(&self, id: NodeId) {
        self.recompute_in(self.graph(), id);
    }

    /// Takes the caller's borrow of the graph and gives one back, since users' code runs between.
    #[inline(always)]
    fn recompute_in<'s>(&'s self, mut graph: RefMut<'s, Graph>, id: NodeId) -> RefMut<'s, Graph> {
        let reader = self.begin_run(&mut graph, id);
        let mut compute = graph[id].compute.take();
        drop(graph);
        let result = self.compute_as(reader, || {
            if let Some(compute) = &mut compute {
                compute(self, id);
            }
        });
        if let Err(error) = result {
            self.store_failure(id, error);
        }
        let mut graph = self.graph();
        let node = &mut graph[id];
        node.compute = compute;
        node.in_progress = false;
        graph.trim_sources(id);
        graph
    }

    #[inline(always)]
    fn store<T: PartialEq + Send + 'static>(&self, id: NodeId, new: T) {
        let mut graph = self.graph();
        let keep_old = graph.savepoints > 0;
        let outcome = if is_bits::<T>() {
            put(&mut graph[id].value, new, keep_old)
        } else {
            // Comparing runs the user's code, which may call back into the graph.
            let mut value = graph[id].value.take();
            drop(graph);
            let outcome = put(&mut value, new, keep_old);
            graph = self.graph();
            graph[id].value = value;
            outcome
        };
        // Each arm releases the graph before it drops the user's value, for the same reason.
        match outcome {
            Put::Equal(_unused) => drop(graph),
            Put::Overwritten(_old) => {
                graph[id].version = graph.tick();
                drop(graph);
            }
            Put::Replaced(old) => replace(graph, id, old, None),
        }
    }

    #[cold]
    fn store_failure(&self, id: NodeId, error: Error) {
        let mut graph = self.graph();
        let old = graph[id].value.take();
        replace(graph, id, old, Some(error));
    }

    /// Runs a closure that may read but not write.
    #[inline(always)]
    pub(crate) fn compute_as<R>(
        &self,
        reader: Reader,
        run: impl FnOnce() -> R,
    ) -> Result<R, Error> {
        let computing = &self.state().computing;
        let depth = computing.replace(computing.get() + 1);
        // Closures call each other, so a first evaluation is as deep as its chain is long.
        let result = thread::catch_as(reader, || {
            if depth < UNCHECKED_DEPTH { run() } else { on_enough_stack(run) }
        });
        computing.set(depth);
        result.map_err(Error::from_panic)
    }

    /// Marks the node fresh before it runs, so that a write during the run marks it again.
    #[inline(always)]
    pub(crate) fn begin_run(&self, graph: &mut Graph, id: NodeId) -> Reader {
        let run = graph.tick();
        let node = &mut graph[id];
        node.state = State::Fresh;
        node.in_progress = true;
        node.last_source = NONE;
        node.run = run;
        Reader { runtime: self.runtime().address(), node: id }
    }
}

/// Gives a new version to a node that had the value `old`.
#[inline(never)]
fn replace(mut graph: RefMut<'_, Graph>, id: NodeId, old: Option<Value>, error: Option<Error>) {
    let old_error = std::mem::replace(&mut graph[id].error, error);
    let _unsaved = graph.advance(id, old, old_error);
    drop(graph);
}

#[cold]
#[inline(never)]
fn on_enough_stack<R>(run: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(STACK_RESERVE, STACK_SEGMENT, run)
}

/// Why a node has no value to read.
#[cold]
fn read_error(node: &Node) -> Error {
    match &node.error {
        Some(error) if !node.in_progress => error.clone(),
        _ => Error::new(ErrorKind::Cycle, "a computed value depends on itself"),
    }
}
