//! Commands that show at once, and are confirmed later.

mod rollback;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use futures_util::{Stream, stream};
use parking_lot::Mutex;
use pleach::{Error, Model, Result, Signal};
use tokio::sync::{broadcast, watch};

use self::rollback::{Command, Optimistic, take_back};
use crate::place::Place;
use crate::task::Control;
use crate::{Flow, Target, Task, TaskStatus};

const EVENTS_KEPT: usize = 1024;

/// Runs commands against a store or one of its nodes. Clones share it.
///
/// A command has an optimistic step, which is made at once, and an async step, such as a request.
/// If that fails, the command's edits are taken back as a transactional [`Flow`]'s are.
///
/// ```
/// use pleach::{Error, Store};
/// use pleach_async::CommandQueue;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
/// let tags = Store::new(Vec::<String>::new())?;
/// let queue = CommandQueue::in_order(&tags);
/// let refused = queue.push("tag", |tags| tags.push("spam"), async |_| Err::<(), _>(Error::custom("no")));
/// let accepted = queue.push("tag", |tags| tags.push("news"), async |_| Ok(()));
/// assert_eq!((tags.get().len(), queue.len()), (2, 2));
///
/// assert!(refused.await.is_err() && accepted.await.is_ok());
/// assert_eq!(tags.get(), ["news"]);
/// # Ok(()) }
/// ```
pub struct CommandQueue<T: Model>(Arc<Shared<T>>);

struct Shared<T: Model> {
    place: Place<T>,
    tokio: tokio::runtime::Handle,
    at_once: usize,
    /// Used under the store's lock.
    commands: Mutex<Commands<T>>,
    /// Commands up to this number may run.
    turn: watch::Sender<u64>,
    len: Signal<usize>,
    events: broadcast::Sender<CommandEvent>,
}

struct Commands<T: Model> {
    latest_number: u64,
    /// Those that have not ended, by number.
    pending: BTreeMap<u64, Arc<Command<T>>>,
}

/// A command has come to a new status. From [`CommandQueue::events`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CommandEvent {
    /// Commands count from 1, in the order in which they were pushed.
    pub number: u64,
    /// The command's name.
    pub name: Arc<str>,
    /// Each command is first `Waiting`, and last `Done`, `Failed` or `Cancelled`.
    pub status: TaskStatus,
    /// Why it failed.
    pub error: Option<Error>,
    /// How many events before this one the consumer was too slow for.
    pub missed: u64,
}

impl<T: Model> CommandQueue<T> {
    /// Each async step starts when the one before it has ended, well or not.
    pub fn in_order(target: &impl Target<T>) -> Self {
        Self::parallel(target, 1)
    }

    /// Up to `at_once` async steps run together. They start in order.
    pub fn parallel(target: &impl Target<T>, at_once: usize) -> Self {
        let place = target.place();
        let tokio = tokio::runtime::Handle::current();
        let len = place.runtime().signal(0);
        let events = broadcast::Sender::new(EVENTS_KEPT);
        let turn = watch::Sender::new(0);
        Self(Arc::new(Shared {
            place,
            tokio,
            at_once: at_once.max(1),
            commands: Mutex::new(Commands { latest_number: 0, pending: BTreeMap::new() }),
            turn,
            len,
            events,
        }))
    }

    /// Makes the `optimistic` step now, and runs `work` in its turn. If the first fails, or middleware
    /// cancels the command, `work` never runs. That step is an edit of its own, so inside another
    /// edit it fails.
    ///
    /// When an earlier command fails, `optimistic` is tried in an edit that is rolled back, to see
    /// whether it built on that one. If it did, it is made again. If it then fails, so does this
    /// command, with that error: `work` never runs, or is dropped at its next await.
    pub fn push<R, F>(
        &self,
        name: &str,
        optimistic: impl for<'a> Fn(T::Edit<'a>) -> Result<()> + Send + Sync + 'static,
        work: impl FnOnce(Flow<T>) -> F + Send + 'static,
    ) -> Task<R>
    where
        R: Send + 'static,
        F: Future<Output = Result<R>> + Send + 'static,
    {
        let queue = self.0.clone();
        let name = Arc::<str>::from(name);
        let control = Control::new(queue.place.runtime(), TaskStatus::Waiting);
        let flow = Flow::new(queue.place.clone(), &name, Vec::new(), true, &control);
        let optimistic: Box<Optimistic<T>> = Box::new(optimistic);
        let command = flow.map(|flow| Arc::new(Command::new(flow, optimistic)));
        // One hold of the store, so that commands are numbered in the order of their steps.
        let held = self.0.place.runtime().enter();
        let number = {
            let mut commands = queue.commands.lock();
            commands.latest_number += 1;
            let number = commands.latest_number;
            if let Ok(command) = &command {
                commands.pending.insert(number, command.clone());
            }
            number
        };
        queue.announce(number, &name, TaskStatus::Waiting, None);
        if let Ok(command) = &command {
            command.start();
        }
        queue.count();
        drop(held);

        let running = queue.clone();
        let own_name = name.clone();
        let status = control.status.clone();
        let started = command.clone();
        let run = async move {
            let command = started?;
            drop(running.turn.subscribe().wait_for(|turn| *turn >= number).await);
            command.ensure_not_failed()?;
            status.set(TaskStatus::Running);
            running.announce(number, &own_name, TaskStatus::Running, None);
            work(command.flow.clone()).await
        };
        let conclude = move |result: &mut Result<R>| {
            if let Ok(command) = &command {
                if let Err(error) = command.ensure_not_failed() {
                    *result = Err(error);
                }
                let revert = || take_back(&queue.place, command, &queue.commands_after(number));
                command.flow.conclude(result, revert);
            }
            let _ended = queue.commands.lock().pending.remove(&number);
            queue.announce(
                number,
                &name,
                TaskStatus::after(result),
                result.as_ref().err().cloned(),
            );
            queue.count();
        };
        control.spawn(&self.0.tokio, run, conclude)
    }

    /// How many commands have not ended. The read is tracked.
    pub fn len(&self) -> usize {
        self.0.len.get()
    }

    /// Whether all have ended. The read is tracked.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every change of a command's status from now on. The latest 1,024 wait for a slow consumer.
    pub fn events(&self) -> impl Stream<Item = CommandEvent> + Send + Unpin + use<T> {
        let next = async |mut events: broadcast::Receiver<CommandEvent>| {
            let mut missed = 0;
            loop {
                match events.recv().await {
                    Ok(event) => return Some((CommandEvent { missed, ..event }, events)),
                    Err(broadcast::error::RecvError::Lagged(count)) => missed += count,
                    Err(broadcast::error::RecvError::Closed) => return None,
                }
            }
        };
        Box::pin(stream::unfold(self.0.events.subscribe(), next))
    }
}

impl<T: Model> Shared<T> {
    fn announce(&self, number: u64, name: &Arc<str>, status: TaskStatus, error: Option<Error>) {
        let _ =
            self.events.send(CommandEvent { number, name: name.clone(), status, error, missed: 0 });
    }

    fn count(&self) {
        let commands = self.commands.lock();
        let len = commands.pending.len();
        let turn = commands.pending.keys().take(self.at_once).max().copied();
        drop(commands);
        self.turn.send_replace(turn.unwrap_or(0));
        self.len.set(len);
    }

    fn commands_after(&self, number: u64) -> Vec<Arc<Command<T>>> {
        self.commands
            .lock()
            .pending
            .range(number + 1..)
            .map(|(_, command)| command.clone())
            .collect()
    }
}

impl<T: Model> Clone for CommandQueue<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Model> fmt::Debug for CommandQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CommandQueue").finish_non_exhaustive()
    }
}
