//! A thread that owns one SQLite connection, and runs the jobs that are waiting as one transaction.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use rusqlite::{Connection, TransactionBehavior};
use tokio::sync::oneshot;

use crate::{Error, ErrorKind, Result};

/// How many waiting writes may join the first in its transaction.
const MAX_BATCHED_WRITES: usize = 1024;

/// Answers the caller of a job, given whether the job's transaction committed.
type Reply = Box<dyn FnOnce(Result<()>)>;
/// Work for the thread. It is given an error in place of the connection if its transaction has
/// already failed.
type Job = Box<dyn FnOnce(Result<&Connection>) -> Result<Reply> + Send>;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// Each job has its own transaction, so that a damaged document fails nobody else's read.
    Reader,
    /// The jobs that are waiting share a transaction, and so one sync of the disk.
    Writer,
}

pub(super) struct SqliteThread {
    jobs: Option<mpsc::Sender<Job>>,
    thread: Option<JoinHandle<()>>,
    last_commit_succeeded: Arc<AtomicBool>,
}

impl SqliteThread {
    pub fn start(connection: Connection, role: Role) -> Result<Self> {
        let (sender, jobs) = mpsc::channel();
        let last_commit_succeeded = Arc::new(AtomicBool::new(true));
        let shared = last_commit_succeeded.clone();
        let thread = std::thread::Builder::new()
            .name("pleach-sqlite".into())
            .spawn(move || run_jobs(connection, role, &jobs, &shared))?;
        Ok(Self { jobs: Some(sender), thread: Some(thread), last_commit_succeeded })
    }

    /// Runs `work` on the thread, and returns once its transaction has committed.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, result) = oneshot::channel();
        let job: Job = Box::new(move |connection| match connection.and_then(work) {
            Ok(value) => {
                let reply = move |committed: Result<()>| {
                    let _ = sender.send(committed.map(|()| value));
                };
                Ok(Box::new(reply))
            }
            Err(error) => {
                let _ = sender.send(Err(error.clone()));
                Err(error)
            }
        });
        // A job that cannot be sent is dropped with its sender, which ends the wait below.
        if let Some(jobs) = &self.jobs {
            let _ = jobs.send(job);
        }
        result.await.unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::Unavailable, "the database's thread has stopped"))
        })
    }

    pub fn last_commit_succeeded(&self) -> bool {
        self.last_commit_succeeded.load(Ordering::SeqCst)
    }
}

/// Waits for the jobs that are queued, and for the file to be closed.
impl Drop for SqliteThread {
    fn drop(&mut self) {
        self.jobs = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

fn run_jobs(
    mut connection: Connection,
    role: Role,
    jobs: &mpsc::Receiver<Job>,
    last_commit_succeeded: &AtomicBool,
) {
    while let Ok(first) = jobs.recv() {
        let mut batch = vec![first];
        if role == Role::Writer {
            batch.extend(jobs.try_iter().take(MAX_BATCHED_WRITES));
        }
        let mut replies = Vec::new();
        let committed = run_transaction(&mut connection, role, batch, &mut replies);
        last_commit_succeeded.store(committed.is_ok(), Ordering::SeqCst);
        for reply in replies {
            reply(committed.clone());
        }
    }
}

/// Runs the jobs and commits, unless one fails. Each job that succeeds adds to `replies`.
fn run_transaction(
    connection: &mut Connection,
    role: Role,
    jobs: Vec<Job>,
    replies: &mut Vec<Reply>,
) -> Result<()> {
    let behavior = match role {
        Role::Reader => TransactionBehavior::Deferred,
        Role::Writer => TransactionBehavior::Immediate,
    };
    let mut transaction = connection.transaction_with_behavior(behavior).map_err(Error::from);
    for job in jobs {
        match job(transaction.as_deref().map_err(Error::clone)) {
            Ok(reply) => replies.push(reply),
            Err(error) => transaction = Err(error),
        }
    }
    transaction?.commit()?;
    Ok(())
}
