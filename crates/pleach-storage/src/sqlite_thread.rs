//! A thread that owns one SQLite connection, and runs the work that is waiting as one transaction.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, TransactionBehavior};
use tokio::sync::oneshot;

use crate::{Error, ErrorKind, Result};

const MOST_AT_ONCE: usize = 1024;

/// Is told whether its transaction committed.
type Reply = Box<dyn FnOnce(Result<()>)>;
/// Is given no connection if the transaction has failed already.
type Job = Box<dyn FnOnce(Result<&Connection>) -> Result<Reply> + Send>;

pub(crate) struct SqliteThread {
    jobs: Option<mpsc::Sender<Job>>,
    thread: Option<JoinHandle<()>>,
    latest: Arc<Mutex<Result<()>>>,
}

impl SqliteThread {
    /// Only writes are grouped, so that a damaged document fails nobody else's read.
    pub fn start(mut connection: Connection, writes: bool) -> Result<Self> {
        let (jobs, waiting) = mpsc::channel::<Job>();
        let latest = Arc::new(Mutex::new(Ok(())));
        let outcome = latest.clone();
        let serve = move || {
            while let Ok(first) = waiting.recv() {
                let others = waiting.try_iter().take(if writes { MOST_AT_ONCE } else { 0 });
                let (committed, replies) =
                    commit(&mut connection, writes, [first].into_iter().chain(others).collect());
                outcome.lock().clone_from(&committed);
                replies.into_iter().for_each(|reply| reply(committed.clone()));
            }
        };
        let thread = std::thread::Builder::new().name("pleach-sqlite".into()).spawn(serve)?;
        Ok(Self { jobs: Some(jobs), thread: Some(thread), latest })
    }

    /// Returns once the transaction that `work` was part of has committed.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, answer) = oneshot::channel();
        let job: Job = Box::new(move |connection| match connection.and_then(work) {
            Ok(value) => {
                Ok(Box::new(move |committed| drop(sender.send(committed.map(|()| value)))))
            }
            Err(error) => {
                let _ = sender.send(Err(error.clone()));
                Err(error)
            }
        });
        self.jobs.iter().next().map(|jobs| jobs.send(job));
        answer.await.unwrap_or_else(|_| {
            Err(Error::new(ErrorKind::Unavailable, "the database's thread has stopped"))
        })
    }

    /// How the latest transaction ended.
    pub fn latest(&self) -> Result<()> {
        self.latest.lock().clone()
    }
}

fn commit(connection: &mut Connection, writes: bool, jobs: Vec<Job>) -> (Result<()>, Vec<Reply>) {
    let behavior =
        if writes { TransactionBehavior::Immediate } else { TransactionBehavior::Deferred };
    let mut transaction = connection.transaction_with_behavior(behavior).map_err(Error::from);
    let mut replies = Vec::new();
    for job in jobs {
        match job(transaction.as_deref().map_err(Error::clone)) {
            Ok(reply) => replies.push(reply),
            Err(error) => transaction = Err(error),
        }
    }
    (transaction.and_then(|transaction| Ok(transaction.commit()?)), replies)
}

/// Waits for the work that is queued, and for the file to be closed.
impl Drop for SqliteThread {
    fn drop(&mut self) {
        self.jobs = None;
        self.thread.take().map(JoinHandle::join);
    }
}

#[doc(hidden)]
impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        let kind = match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => ErrorKind::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) | None => ErrorKind::Damaged,
            Some(_) => ErrorKind::Unavailable,
        };
        Self::from_source(kind, error)
    }
}
