//! Bringing a computed value up to date.

use crate::graph::{NONE, NodeId, State, Value};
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
    #[inline]
    pub(crate) fn read<T: Clone + 'static>(&self, id: NodeId) -> Result<T, Error> {
        let reader = self.reader()?;
        let mut graph = self.graph();
        if graph[id].state != State::Fresh && !graph[id].busy {
            drop(graph);
            if self.is_stale(id) {
                self.recompute(id);
            }
            graph = self.graph();
        }
        if let Some(reader) = reader {
            graph.link(id, reader);
        }
        let node = &graph[id];
        match (&node.error, node.value.as_ref().and_then(|value| value.downcast_ref::<T>())) {
            (None, Some(value)) if !node.busy => Ok(value.clone()),
            (Some(error), _) if !node.busy => Err(error.clone()),
            _ => Err(Error::new(ErrorKind::Cycle, "a computed value depends on itself")),
        }
    }

    /// Whether `root` must run again. Brings its sources up to date in the order in which they
    /// were read, and stops at the first that changed: the later ones may no longer be wanted.
    pub(crate) fn is_stale(&self, root: NodeId) -> bool {
        let mut graph = self.graph();
        if graph[root].state == State::Stale {
            return true;
        }
        let base = graph.stack.len();
        let mut node = root;
        let mut next = graph[root].first_source;
        graph[root].busy = true;
        loop {
            let mut stale = graph[node].state == State::Stale;
            while !stale && next != NONE {
                let link = graph.links[next as usize];
                let source = &mut graph[link.source];
                if source.state != State::Fresh && !source.busy {
                    source.busy = true;
                    stale = source.state == State::Stale;
                    node = link.source;
                    let first = source.first_source;
                    graph.stack.push(next);
                    next = first;
                } else {
                    stale = source.busy || source.version != link.seen;
                    next = link.next_source;
                }
            }
            graph[node].busy = false;
            if !stale {
                graph[node].state = State::Fresh;
            }
            if graph.stack.len() == base {
                return stale;
            }
            if stale {
                drop(graph);
                self.recompute(node);
                graph = self.graph();
            }
            next = graph.stack.pop().unwrap_or(NONE);
            node = graph.links[next as usize].reader;
        }
    }

    pub(crate) fn recompute(&self, id: NodeId) {
        let reader = self.begin_run(id);
        let (mut compute, mut value, keep_old) = {
            let mut graph = self.graph();
            let keep_old = graph.savepoints > 0;
            (graph[id].compute.take(), graph[id].value.take(), keep_old)
        };

        let depth = self.state().computing.get();
        self.state().computing.set(depth + 1);
        let mut run = || match &mut compute {
            Some(compute) => compute(&mut value, keep_old),
            None => Computation::Equal,
        };
        // Closures call each other, so a first evaluation is as deep as its chain is long.
        let result = thread::catch_as(Some(reader), || match depth {
            ..SHALLOW => run(),
            _ => stacker::maybe_grow(STACK_RESERVE, STACK_SEGMENT, run),
        });
        self.state().computing.set(depth);

        let (computation, error) = match result {
            Ok(computation) => (computation, None),
            Err(payload) => {
                (Computation::Changed { old: value.take() }, Some(Error::from_panic(payload)))
            }
        };
        let mut graph = self.graph();
        graph.trim_sources(id);
        let node = &mut graph[id];
        (node.compute, node.value, node.busy) = (compute, value, false);
        if let Computation::Changed { old } = computation {
            let old_error = std::mem::replace(&mut node.error, error);
            let unsaved = graph.advance(id, old, old_error);
            drop(graph);
            drop(unsaved);
        }
    }

    /// Marks the node fresh before it runs, so that a write during the run marks it again.
    #[inline]
    pub(crate) fn begin_run(&self, id: NodeId) -> Reader {
        let mut graph = self.graph();
        let run = graph.tick();
        let node = &mut graph[id];
        (node.state, node.busy, node.last_source) = (State::Fresh, true, NONE);
        Reader { runtime: self.runtime().address(), node: id, run }
    }
}
