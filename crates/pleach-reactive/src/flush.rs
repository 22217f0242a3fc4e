//! Running the effects that a change has reached.

use std::ops::ControlFlow;
use std::sync::{Arc, Weak};

use crate::graph::{NONE, NodeId, Role, State};
use crate::runtime::{ErrorHandler, Owner};
use crate::scope::Scope;
use crate::{Error, ErrorKind, Job, Scheduler, thread};

/// How many times in one round an effect may run and write before it counts as a runaway.
const MAX_WRITING_RUNS: u32 = 100;

pub(crate) type Run = Box<dyn FnMut() -> (ControlFlow<()>, Result<(), Error>) + Send>;

pub(crate) struct Effect {
    /// Absent while it runs, and once it has finished for good.
    pub run: Option<Run>,
    pub owner: Weak<Owner>,
    pub scheduler: Option<Arc<dyn Scheduler>>,
    pub on_error: Option<ErrorHandler>,
    pub tally: Tally,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    round: u64,
    writing_runs: u32,
}

impl Scope<'_> {
    /// Runs the waiting effects, unless a batch is open or a round is already under way.
    pub fn flush(&self) {
        let graph = self.graph();
        if graph.queue.is_empty() || graph.savepoints > 0 || self.state().round.get().is_some() {
            return;
        }
        drop(graph);
        if self.is_computing() {
            return self.runtime().flush_later();
        }
        self.round(|| {});
    }

    /// Runs one effect that its scheduler was given, and then whatever that sets off.
    fn run_scheduled(&self, id: NodeId) {
        if self.state().round.get().is_some() || self.graph().savepoints > 0 {
            self.run_effect(id);
        } else {
            self.round(|| self.run_effect(id));
        }
    }

    fn round(&self, first: impl FnOnce()) {
        let round = self.graph().tick();
        self.state().round.set(Some(Tally { round, writing_runs: 0 }));
        first();
        loop {
            let Some(id) = self.graph().queue.pop_front() else { break };
            self.visit(id);
        }
        self.state().round.set(None);
    }

    fn visit(&self, id: NodeId) {
        // The slot may have been freed, or used again, since it was queued.
        let Some(scheduler) = self.with_effect(id, |effect| effect.scheduler.clone()) else {
            return;
        };
        if self.graph()[id].state == State::Fresh || !self.is_stale(id) {
            return;
        }
        let Some(scheduler) = scheduler else { return self.run_effect(id) };
        // It stays stale until its job runs, so further changes do not queue it again.
        self.graph()[id].state = State::Stale;
        let Some(owner) = self.with_effect(id, |effect| effect.owner.clone()) else { return };
        let job = Job::new(move || {
            let Some(owner) = owner.upgrade() else { return };
            match owner.runtime.enter() {
                Ok(scope) => scope.run_scheduled(owner.id),
                Err(error) => owner.runtime.report(error),
            }
        });
        if let Err(payload) = thread::catch(|| scheduler.schedule(job)) {
            self.fail(id, Error::from_panic(payload));
        }
    }

    fn run_effect(&self, id: NodeId) {
        let current = self.state().round.get();
        let round = current.map_or(0, |tally| tally.round);
        let taken = self.with_effect(id, |effect| {
            if effect.tally.round != round || current.is_none() {
                effect.tally = Tally { round, writing_runs: 0 };
            }
            (effect.run.take(), effect.tally)
        });
        let Some((Some(mut run), mut tally)) = taken else { return };

        let (flow, result) = if tally.writing_runs >= MAX_WRITING_RUNS {
            self.skip_run(id);
            let message = format!("an effect was still writing after {MAX_WRITING_RUNS} runs");
            (ControlFlow::Continue(()), Err(Error::new(ErrorKind::Runaway, message)))
        } else {
            // An effect made during this run inherits the count, so a chain of them also ends.
            let inherited = Tally { round, writing_runs: tally.writing_runs + 1 };
            self.state().round.set(current.map(|_| inherited));
            let writes = self.graph().writes;
            let outcome = thread::catch_as(Some(self.begin_run(id)), &mut run);
            self.state().round.set(current);

            let mut graph = self.graph();
            graph[id].busy = false;
            graph.trim_sources(id);
            if graph.writes != writes {
                tally = inherited;
            }
            outcome
                .unwrap_or_else(|panic| (ControlFlow::Continue(()), Err(Error::from_panic(panic))))
        };

        let mut run = Some(run);
        if flow.is_break() {
            self.graph().drop_sources(id);
        } else {
            self.with_effect(id, |effect| (effect.run, effect.tally) = (run.take(), tally));
        }
        if let Err(error) = result {
            // A handler that writes what a runaway effect reads would start it all over.
            if error.kind() != ErrorKind::Runaway || tally.writing_runs == MAX_WRITING_RUNS {
                self.with_effect(id, |effect| effect.tally.writing_runs += 1);
                self.fail(id, error);
            }
        }
    }

    /// Leaves an effect unrun but able to wake: a stale source would pass no later change on.
    fn skip_run(&self, id: NodeId) {
        let mut next = self.graph()[id].first_source;
        while next != NONE {
            let link = self.graph().links[next as usize];
            if self.graph()[link.source].state != State::Fresh && self.is_stale(link.source) {
                self.recompute(link.source);
            }
            next = link.next_source;
        }
        self.graph()[id].state = State::Fresh;
    }

    fn fail(&self, id: NodeId, error: Error) {
        let handler = match &self.graph()[id].role {
            Role::Effect(effect) => effect.on_error.clone(),
            _ => None,
        };
        let Some(handler) = handler else { return self.runtime().report(error) };
        if let Err(payload) = thread::catch(|| handler(error)) {
            self.runtime().report(Error::from_panic(payload));
        }
    }

    fn with_effect<R>(&self, id: NodeId, with: impl FnOnce(&mut Effect) -> R) -> Option<R> {
        match &mut self.graph()[id].role {
            Role::Effect(effect) if effect.owner.strong_count() > 0 => Some(with(effect)),
            _ => None,
        }
    }
}
