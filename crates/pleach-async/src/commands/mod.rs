//! Commands that show at once, and are confirmed later.

mod rollback;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use futures_util::{Stream, stream};
use parking_lot::Mutex;
use pleach::{Error, Model, Result, Signal};
use tokio::sync::{broadcast, watch};

use self::rollback::{Command, Optimistic, roll_back};
use crate::store_or_node::StoreOrNode;
use crate::task::TaskControl;
use crate::{Flow, Target, Task, TaskStatus};

const EVENT_CAPACITY: usize = 1024;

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
    target: StoreOrNode<T>,
    tokio: tokio::runtime::Handle,
    at_once: usize,
    /// This is locked only under the store's lock.
    commands: Mutex<Commands<T>>,
    /// Commands up to this number may run.
    last_runnable: watch::Sender<u64>,
    len: Signal<usize>,
    events: broadcast::Sender<CommandEvent>,
}

struct Commands<T: Model> {
    latest_number: u64,
    /// The commands that have not ended, by number.
    pending: BTreeMap<u64, Arc<Command<T>>>,
}

/// A change of a command's status, from [`CommandQueue::events`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CommandEvent {
    /// Commands count from 1, in the order in which they were pushed.
    pub number: u64,
    /// The command's name.
    pub name: Arc<str>,
    /// Each command is first `Waiting`, and last `Done`, `Failed` or `Cancelled`.
    pub status: TaskStatus,
    /// Why the command failed, if it did.
    pub error: Option<Error>,
    /// How many events just before this one were dropped, because the consumer was too slow.
    pub missed: u64,
}

impl<T: Model> CommandQueue<T> {
    /// Makes a queue in which each async step starts when the one before it has ended, whether or not
    /// that succeeded.
    pub fn in_order(target: &impl Target<T>) -> Self {
        Self::parallel(target, 1)
    }

    /// Makes a queue in which up to `at_once` async steps run together. They start in order.
    pub fn parallel(target: &impl Target<T>, at_once: usize) -> Self {
        let target = target.store_or_node();
        let tokio = tokio::runtime::Handle::current();
        let len = target.runtime().signal(0);
        Self(Arc::new(Shared {
            target,
            tokio,
            at_once: at_once.max(1),
            commands: Mutex::new(Commands { latest_number: 0, pending: BTreeMap::new() }),
            last_runnable: watch::Sender::new(0),
            len,
            events: broadcast::Sender::new(EVENT_CAPACITY),
        }))
    }

    /// Makes the `optimistic` step now, and runs `work` in its turn. If `optimistic` fails, or
    /// middleware cancels the command, `work` never runs. The optimistic step is an edit of its own,
    /// so it fails inside another edit.
    ///
    /// When an earlier command fails, `optimistic` is tried in an edit that is rolled back, to see
    /// whether it built on that command. If it did, the step is made again. If the step then fails,
    /// so does this command, with that error: `work` never runs, or is dropped at its next await.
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
        let control = TaskControl::new(queue.target.runtime(), TaskStatus::Waiting);
        let flow = Flow::new(queue.target.clone(), &name, Vec::new(), true, &control);
        let optimistic: Box<Optimistic<T>> = Box::new(optimistic);
        let command = flow.map(|flow| Arc::new(Command::new(flow, optimistic)));
        let number = queue.enqueue(&name, command.as_ref().ok());

        let run = {
            let queue = queue.clone();
            let name = name.clone();
            let command = command.clone();
            let status = control.status.clone();
            async move {
                let command = command?;
                queue.wait_until_runnable(number).await;
                command.ensure_not_failed()?;
                status.set(TaskStatus::Running);
                queue.announce(number, &name, TaskStatus::Running, None);
                work(command.flow.clone()).await
            }
        };
        let finish = move |result: &mut Result<R>| {
            if let Ok(command) = &command {
                if let Err(error) = command.ensure_not_failed() {
                    *result = Err(error);
                }
                let revert = || roll_back(&queue.target, command, &queue.commands_after(number));
                command.flow.finish(result, revert);
            }
            // The command is dropped after the lock is released, since that runs users' code.
            let _ended = queue.commands.lock().pending.remove(&number);
            let error = result.as_ref().err().cloned();
            queue.announce(number, &name, TaskStatus::from_result(result), error);
            queue.publish_pending();
        };
        control.spawn(&self.0.tokio, run, finish)
    }

    /// How many commands have not ended. The read is tracked.
    pub fn len(&self) -> usize {
        self.0.len.get()
    }

    /// Whether all commands have ended. The read is tracked.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every change of a command's status from now on. The latest 1,024 are buffered for a slow
    /// consumer.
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
    /// Numbers a command and makes its optimistic step. `command` is `None` if its flow could not be
    /// made, and then it only takes a number for its events.
    fn enqueue(&self, name: &Arc<str>, command: Option<&Arc<Command<T>>>) -> u64 {
        // The store is held throughout, so that commands are numbered in the order of their steps.
        let _held = self.target.runtime().enter();
        let mut commands = self.commands.lock();
        commands.latest_number += 1;
        let number = commands.latest_number;
        if let Some(command) = command {
            commands.pending.insert(number, command.clone());
        }
        drop(commands);

        self.announce(number, name, TaskStatus::Waiting, None);
        if let Some(command) = command {
            command.start();
        }
        self.publish_pending();
        number
    }

    async fn wait_until_runnable(&self, number: u64) {
        let mut last_runnable = self.last_runnable.subscribe();
        let _ = last_runnable.wait_for(|last| *last >= number).await;
    }

    fn announce(&self, number: u64, name: &Arc<str>, status: TaskStatus, error: Option<Error>) {
        let _ =
            self.events.send(CommandEvent { number, name: name.clone(), status, error, missed: 0 });
    }

    /// Publishes how many commands are pending, and which of them may run.
    fn publish_pending(&self) {
        let commands = self.commands.lock();
        let len = commands.pending.len();
        let last_runnable = commands.pending.keys().take(self.at_once).max().copied();
        drop(commands);
        self.last_runnable.send_replace(last_runnable.unwrap_or(0));
        self.len.set(len);
    }

    fn commands_after(&self, number: u64) -> Vec<Arc<Command<T>>> {
        let commands = self.commands.lock();
        commands.pending.range(number + 1..).map(|(_, command)| command.clone()).collect()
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
