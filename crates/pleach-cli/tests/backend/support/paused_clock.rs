//! Running a test with real sockets on tokio's paused clock.
//!
//! Left to itself, tokio jumps to the next timer whenever its tasks are idle, which includes waiting
//! for SQLite or for another process. Here the clock moves only when the test says so.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::{Outcome, STUCK_TIMEOUT};

/// Runs a test with the clock stopped. Its tasks run on another thread, so the test may block.
pub fn block_on(test: impl Future<Output = Outcome>) {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().start_paused(true).build().unwrap();
    let handle = runtime.handle().clone();

    let (test_is_running, test_has_ended) = mpsc::channel::<()>();
    let (report_stuck, stuck) = oneshot::channel();
    // tokio does not move a paused clock while a blocking task runs. This one lasts as long as the test.
    let watchdog = runtime.spawn_blocking(move || {
        if test_has_ended.recv_timeout(3 * STUCK_TIMEOUT) == Err(RecvTimeoutError::Timeout) {
            let _ = report_stuck.send(());
        }
    });
    let tasks = std::thread::spawn(move || runtime.block_on(watchdog));

    handle.block_on(async {
        tokio::select! {
            biased;
            _ = stuck => panic!("the test is stuck"),
            outcome = test => outcome.unwrap(),
        }
    });
    drop(test_is_running);
    tasks.join().unwrap().unwrap();
}

/// Moves the clock on. It returns once the runtime's thread has had a turn to run its timers.
pub async fn advance(duration: Duration) {
    let _ = tokio::spawn(tokio::time::advance(duration)).await;
}

/// Blocks the runtime's thread, and so every task, until the returned sender is dropped.
pub async fn suspend_tasks() -> mpsc::Sender<()> {
    let (resume, resumed) = mpsc::channel();
    let (report_blocked, blocked) = oneshot::channel();
    tokio::spawn(async move {
        let _ = report_blocked.send(());
        let _ = resumed.recv();
    });
    blocked.await.unwrap();
    resume
}

/// Runs the clock at up to ten times real speed while `work` runs. The clock moves in small steps
/// between the turns of the runtime's tasks, so a busy machine slows it down with them.
pub async fn fast_forward<R>(work: impl Future<Output = R>) -> R {
    let handle = Handle::current();
    let (is_working, has_ended) = mpsc::channel::<()>();
    let ticker = std::thread::spawn(move || {
        while has_ended.recv_timeout(Duration::from_millis(1)) == Err(RecvTimeoutError::Timeout) {
            handle.block_on(advance(Duration::from_millis(10)));
        }
    });
    let result = work.await;
    drop(is_working);
    ticker.join().unwrap();
    result
}
