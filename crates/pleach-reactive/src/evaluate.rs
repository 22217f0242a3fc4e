//! Bringing a computed value up to date.

use std::cell::RefMut;

use crate::graph::{Graph, NONE, Node, NodeId, State, Value};
use crate::scope::Scope;
use crate::thread::{self, Reader};
use crate::{Error, ErrorKind};

/// Computes into the slot. The flag asks for the old value back, for a savepoint.
pub(crate) type Compute = Box<dyn FnMut(&mut Option<Value>, bool) -> Computation + Send>;

pub(crate) enum Computation {
    Equal,
    Changed { old: Option<Value> },
}

/// Room that a user's closure can count on, and the size of each further piece of stack.
const STACK_RESERVE: usize = 256 * 1024;
const STACK_SEGMENT: usize = 8 * 1024 * 1024;
/// Asking how much stack is left costs more than a small computation, so shallow ones skip it.
const SHALLOW: u32 = 8;

pub(crate) fn erase<T: PartialEq + Send + 'static>(
    mut compute: impl FnMut() -> T + Send + 'static,
) -> Compute {
    Box::new(move |slot, keep_old| {
        let new = compute();
        match slot.as_mut().and_then(|value| value.downcast_mut::<T>()) {
            Some(old) if *old == new => Computation::Equal,
            Some(old) if !keep_old => {
                *old = new;
                Computation::Changed { old: None }
            }
            _ => Computation::Changed { old: slot.replace(Box::new(new)) },
        }
    })
}

impl Scope<'_> {
    /// The up-to-date value of a signal or computed value, as a tracked read.
    #[inline(always)]
    pub(crate) fn read<T: Clone + 'static>(&self, id: NodeId) -> Result<T, Error> {
        let reader = self.reader()?;
        let mut graph = self.graph();
        if graph[id].state != State::Fresh || graph.unsettled {
            drop(graph);
            self.refresh(id);
            graph = self.graph();
        }
        if let Some(reader) = reader {
            graph.link(id, reader);
        }
        // A node that is running or has failed has no value.
        match graph[id].value.as_ref().and_then(|value| value.downcast_ref::<T>()) {
            Some(value) if !graph[id].busy => Ok(value.clone()),
            _ => Err(failure(&graph[id])),
        }
    }

    #[inline(never)]
    pub(crate) fn refresh(&self, id: NodeId) {
        if !self.is_computing() {
            self.settle();
        }
        let graph = self.graph();
        let due = graph[id].state != State::Fresh && !graph[id].busy;
        drop(graph);
        if due && self.is_stale(id) {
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
        let (mut node, mut next, mut stale) = (root, graph[root].first_source, false);
        graph[root].busy = true;
        loop {
            while !stale && let Some(&link) = graph.links.get(next as usize) {
                let source = &mut graph[link.source];
                if source.state != State::Fresh && !source.busy {
                    source.busy = true;
                    stale = source.state == State::Stale;
                    let first = source.first_source;
                    graph.stack.push(next);
                    (node, next) = (link.source, first);
                } else {
                    stale = source.busy || source.version != link.seen;
                    next = link.next_source;
                }
            }
            let checked = &mut graph[node];
            checked.busy = false;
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
            let above = graph.stack.pop().unwrap_or(NONE);
            let link = graph.links[above as usize];
            stale = graph[node].version != link.seen || graph[link.reader].state == State::Stale;
            (node, next) = (link.reader, link.next_source);
        }
    }

    pub(crate) fn recompute(&self, id: NodeId) {
        self.recompute_in(self.graph(), id);
    }

    /// Takes the caller's borrow of the graph and gives one back, since users' code runs between.
    #[inline(always)]
    fn recompute_in<'s>(&'s self, mut graph: RefMut<'s, Graph>, id: NodeId) -> RefMut<'s, Graph> {
        let (reader, keep_old) = (self.begin_run(&mut graph, id), graph.savepoints > 0);
        let node = &mut graph[id];
        let (mut compute, mut value) = (node.compute.take(), node.value.take());
        drop(graph);
        let result = self.compute_as(reader, || match &mut compute {
            Some(compute) => compute(&mut value, keep_old),
            None => Computation::Equal,
        });
        let (computation, error) = match result {
            Ok(computation) => (computation, None),
            Err(error) => (Computation::Changed { old: value.take() }, Some(error)),
        };

        let mut graph = self.graph();
        graph.trim_sources(id);
        let node = &mut graph[id];
        (node.compute, node.value, node.busy) = (compute, value, false);
        if let Computation::Changed { old } = computation {
            let old_error = std::mem::replace(&mut node.error, error);
            if let Some(unsaved) = graph.advance(id, old, old_error) {
                drop(graph);
                drop(unsaved);
                return self.graph();
            }
        }
        graph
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
        let result = thread::catch_as(reader, || match depth {
            ..SHALLOW => run(),
            _ => on_enough_stack(run),
        });
        computing.set(depth);
        result.map_err(Error::from_panic)
    }

    /// Marks the node fresh before it runs, so that a write during the run marks it again.
    #[inline(always)]
    pub(crate) fn begin_run(&self, graph: &mut Graph, id: NodeId) -> Reader {
        let run = graph.tick();
        let node = &mut graph[id];
        (node.state, node.busy, node.last_source, node.run) = (State::Fresh, true, NONE, run);
        Reader { runtime: self.runtime().address(), node: id }
    }
}

#[cold]
#[inline(never)]
fn on_enough_stack<R>(run: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(STACK_RESERVE, STACK_SEGMENT, run)
}

#[cold]
fn failure(node: &Node) -> Error {
    let cycle = || Error::new(ErrorKind::Cycle, "a computed value depends on itself");
    node.error.clone().filter(|_| !node.busy).unwrap_or_else(cycle)
}
