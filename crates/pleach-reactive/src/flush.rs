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

impl Effect {
    /// Its subscription may have been dropped without its node being freed yet.
    #[inline]
    fn is_wanted(&self) -> bool {
        self.owner.strong_count() > 0
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    round: u64,
    writing_runs: u32,
}

impl Scope<'_> {
    /// Runs the waiting effects, unless a batch is open or a round is already under way.
    #[inline]
    pub fn flush(&self) {
        let graph = self.graph();
        if graph.savepoints > 0 || self.is_in_effect() {
            return;
        }
        let waiting = !graph.queue.is_empty() || graph.unsettled;
        drop(graph);
        if waiting && self.is_computing() {
            return self.runtime().flush_later();
        }
        if waiting {
            self.round(None);
        }
        self.state().flushed.set(true);
    }

    /// Runs one effect that its scheduler was given, and then whatever that sets off.
    fn run_scheduled(&self, id: NodeId) {
        if self.state().round.get().is_some() || self.graph().savepoints > 0 {
            self.run_effect(id);
        } else {
            self.round(Some(id));
            self.state().flushed.set(true);
        }
    }

    fn round(&self, first: Option<NodeId>) {
        let round = self.graph().tick();
        self.state().round.set(Some(Tally { round, writing_runs: 0 }));
        first.into_iter().for_each(|id| self.run_effect(id));
        loop {
            self.settle();
            let Some(id) = self.graph().queue.pop_front() else { break };
            self.visit(id);
        }
        self.state().round.set(None);
    }

    #[inline(always)]
    fn visit(&self, id: NodeId) {
        let graph = self.graph();
        // The slot may have been freed, or used again, since it was queued.
        let scheduled = match &graph[id].role {
            Role::Effect(effect) if graph[id].state != State::Fresh && effect.is_wanted() => {
                effect.scheduler.is_some()
            }
            _ => return,
        };
        drop(graph);
        match self.is_stale(id) {
            true if scheduled => self.schedule_effect(id),
            true => self.run_effect(id),
            false => {}
        }
    }

    fn schedule_effect(&self, id: NodeId) {
        // It stays stale until its job runs, so further changes do not queue it again.
        self.graph()[id].state = State::Stale;
        let parts = self.with_effect(id, |effect| (effect.owner.clone(), effect.scheduler.clone()));
        let Some((owner, Some(scheduler))) = parts else { return };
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
        let mut graph = self.graph();
        let Role::Effect(effect) = &mut graph[id].role else { return };
        if effect.tally.round != round || current.is_none() {
            effect.tally = Tally { round, writing_runs: 0 };
        }
        let writing_runs = effect.tally.writing_runs;
        if writing_runs >= MAX_WRITING_RUNS && effect.run.is_some() {
            drop(graph);
            return self.stop_runaway(id, writing_runs);
        }
        let wanted = effect.is_wanted();
        let Some(mut run) = effect.run.take_if(|_| wanted) else { return };

        // An effect made during this run inherits the count, so a chain of them also ends.
        let inherited = Tally { round, writing_runs: writing_runs + 1 };
        self.state().round.set(current.map(|_| inherited));
        let reader = self.begin_run(&mut graph, id);
        let writes = graph.writes;
        drop(graph);
        let (flow, result) = thread::catch_as(reader, &mut run)
            .unwrap_or_else(|panic| (ControlFlow::Continue(()), Err(Error::from_panic(panic))));
        self.state().round.set(current);

        let mut graph = self.graph();
        graph[id].busy = false;
        graph.trim_sources(id);
        let wrote = graph.writes != writes;
        let finished = match &mut graph[id].role {
            Role::Effect(effect) if flow.is_continue() => {
                // A failure counts too, since its handler may write.
                effect.tally.writing_runs += u32::from(wrote || result.is_err());
                effect.run.replace(run)
            }
            _ => {
                graph.drop_sources(id);
                Some(run)
            }
        };
        drop(graph);
        drop(finished);
        if let Err(error) = result {
            self.fail(id, error);
        }
    }

    #[cold]
    fn stop_runaway(&self, id: NodeId, writing_runs: u32) {
        self.skip_run(id);
        // Only once, since a handler that writes what the effect reads would start it all over.
        if writing_runs == MAX_WRITING_RUNS {
            self.with_effect(id, |effect| effect.tally.writing_runs += 1);
            let message = format!("an effect was still writing after {MAX_WRITING_RUNS} runs");
            self.fail(id, Error::new(ErrorKind::Runaway, message));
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
            Role::Effect(effect) if effect.is_wanted() => Some(with(effect)),
            _ => None,
        }
    }
}
