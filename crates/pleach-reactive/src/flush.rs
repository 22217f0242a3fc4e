//! Running the effects that a change has reached.

use std::sync::{Arc, Weak};

use crate::graph::{NONE, NodeId, Role, State};
use crate::runtime::{ErrorHandler, NodeHandle};
use crate::scope::Scope;
use crate::{Error, ErrorKind, Job, Scheduler, thread};

/// How many times in one round an effect may run and write before it counts as a runaway.
const MAX_WRITING_RUNS: u32 = 100;

/// Runs an effect once.
pub(crate) type Run = Box<dyn FnMut() -> RunResult + Send>;

/// How one run of an effect ended.
pub(crate) struct RunResult {
    /// The effect is never to run again.
    pub is_last: bool,
    pub result: Result<(), Error>,
}

impl RunResult {
    /// The result of a run after which the effect stays subscribed.
    #[inline]
    pub fn repeating(result: Result<(), Error>) -> Self {
        Self { is_last: false, result }
    }
}

pub(crate) struct Effect {
    /// This is `None` while the effect runs, and after its last run.
    pub run: Option<Run>,
    pub handle: Weak<NodeHandle>,
    pub scheduler: Option<Arc<dyn Scheduler>>,
    pub on_error: Option<ErrorHandler>,
    pub writing_runs: WritingRuns,
}

impl Effect {
    /// Whether its subscription still exists. The node is freed some time after that is dropped.
    #[inline]
    fn is_subscribed(&self) -> bool {
        self.handle.strong_count() > 0
    }
}

/// How many runs have written in one round of effects, which is how a runaway is noticed.
#[derive(Clone, Copy, Default)]
pub(crate) struct WritingRuns {
    round: u64,
    count: u32,
}

impl Scope<'_> {
    /// Runs the waiting effects, unless a batch is open or a round is already under way.
    #[inline]
    pub fn flush(&self) {
        let graph = self.graph();
        if graph.savepoints > 0 || self.is_in_effect() {
            return;
        }
        let waiting = !graph.queue.is_empty() || graph.has_eager_work;
        drop(graph);
        if waiting && self.is_computing() {
            self.runtime().flush_later();
            return;
        }
        if waiting {
            self.run_round(None);
        }
        self.state().flushed.set(true);
    }

    /// Runs one effect that its scheduler was given, and then whatever that sets off.
    fn run_scheduled(&self, id: NodeId) {
        if self.state().round.get().is_some() || self.graph().savepoints > 0 {
            self.run_effect(id);
        } else {
            self.run_round(Some(id));
            self.state().flushed.set(true);
        }
    }

    fn run_round(&self, first: Option<NodeId>) {
        let round = self.graph().tick();
        self.state().round.set(Some(WritingRuns { round, count: 0 }));
        if let Some(id) = first {
            self.run_effect(id);
        }
        loop {
            self.update_eager();
            let Some(id) = self.graph().queue.pop_front() else { break };
            self.run_if_stale(id);
        }
        self.state().round.set(None);
    }

    #[inline(always)]
    fn run_if_stale(&self, id: NodeId) {
        let graph = self.graph();
        // The slot may have been freed, or used again, since it was queued.
        let scheduled = match &graph[id].role {
            Role::Effect(effect) if graph[id].state != State::Fresh && effect.is_subscribed() => {
                effect.scheduler.is_some()
            }
            _ => return,
        };
        drop(graph);
        if !self.is_stale(id) {
            return;
        }
        if scheduled {
            self.schedule_effect(id);
        } else {
            self.run_effect(id);
        }
    }

    fn schedule_effect(&self, id: NodeId) {
        // It stays stale until its job runs, so further changes do not queue it again.
        self.graph()[id].state = State::Stale;
        let graph = self.graph();
        let Role::Effect(effect) = &graph[id].role else { return };
        if !effect.is_subscribed() {
            return;
        }
        let Some(scheduler) = effect.scheduler.clone() else { return };
        let handle = effect.handle.clone();
        drop(graph);
        let job = Job::new(move || {
            let Some(handle) = handle.upgrade() else { return };
            match handle.runtime.enter() {
                Ok(scope) => scope.run_scheduled(handle.id),
                Err(error) => handle.runtime.report(error),
            }
        });
        if let Err(payload) = thread::catch(|| scheduler.schedule(job)) {
            self.fail(id, Error::from_panic(payload));
        }
    }

    fn run_effect(&self, id: NodeId) {
        let current = self.state().round.get();
        let round = current.map_or(0, |runs| runs.round);
        let mut graph = self.graph();
        let Role::Effect(effect) = &mut graph[id].role else { return };
        if effect.writing_runs.round != round || current.is_none() {
            effect.writing_runs = WritingRuns { round, count: 0 };
        }
        let writing_runs = effect.writing_runs.count;
        if writing_runs >= MAX_WRITING_RUNS && effect.run.is_some() {
            drop(graph);
            self.stop_runaway(id, writing_runs);
            return;
        }
        if !effect.is_subscribed() {
            return;
        }
        let Some(mut run) = effect.run.take() else { return };

        // An effect made during this run inherits the count, so a chain of them also ends.
        let inherited = WritingRuns { round, count: writing_runs + 1 };
        self.state().round.set(current.map(|_| inherited));
        let reader = self.begin_run(&mut graph, id);
        let writes = graph.writes;
        drop(graph);
        let RunResult { is_last, result } = thread::catch_as(reader, &mut run)
            .unwrap_or_else(|panic| RunResult::repeating(Err(Error::from_panic(panic))));
        self.state().round.set(current);

        let mut graph = self.graph();
        graph[id].in_progress = false;
        graph.trim_sources(id);
        let wrote = graph.writes != writes;
        let finished = match &mut graph[id].role {
            Role::Effect(effect) if !is_last => {
                // A failure counts too, since its handler may write.
                effect.writing_runs.count += u32::from(wrote || result.is_err());
                effect.run.replace(run)
            }
            _ => {
                graph.drop_sources(id);
                Some(run)
            }
        };
        // Dropping the user's closure may call back into the graph.
        drop(graph);
        drop(finished);
        if let Err(error) = result {
            self.fail(id, error);
        }
    }

    #[cold]
    fn stop_runaway(&self, id: NodeId, writing_runs: u32) {
        self.skip_run(id);
        // The error is reported only once, since a handler that writes what the effect reads would
        // otherwise be called for ever.
        if writing_runs == MAX_WRITING_RUNS {
            if let Role::Effect(effect) = &mut self.graph()[id].role
                && effect.is_subscribed()
            {
                effect.writing_runs.count += 1;
            }
            let message = format!("an effect was still writing after {MAX_WRITING_RUNS} runs");
            self.fail(id, Error::new(ErrorKind::Runaway, message));
        }
    }

    /// Marks an effect fresh without running it. Its sources are brought up to date first, since a
    /// stale source would not pass a later change on to it.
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
        let Some(handler) = handler else {
            self.runtime().report(error);
            return;
        };
        if let Err(payload) = thread::catch(|| handler(error)) {
            self.runtime().report(Error::from_panic(payload));
        }
    }
}
