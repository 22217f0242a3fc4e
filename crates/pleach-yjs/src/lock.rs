//! Opening a transaction with a timeout. This thread may be the one that holds the document, and
//! yrs 0.28.2 would then wait for ever.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use pleach::{Error, ErrorKind, Result};
use yrs::{AsyncTransact, Doc, Origin, Transaction, TransactionMut};

const LOCK_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) fn read(doc: &Doc) -> Result<Transaction<'_>> {
    yrs::Transact::try_transact(doc).or_else(|_| wait(AsyncTransact::transact(doc)))
}

pub(crate) fn write<'doc>(doc: &'doc Doc, origin: &Origin) -> Result<TransactionMut<'doc>> {
    yrs::Transact::try_transact_mut_with(doc, origin.clone())
        .or_else(|_| wait(AsyncTransact::transact_mut_with(doc, origin.clone())))
}

/// Waits in the lock's own queue. Retrying in a loop could lose to a busy provider every time.
fn wait<T>(acquire: impl Future<Output = T>) -> Result<T> {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let mut acquire = pin!(acquire);
    let deadline = Instant::now() + LOCK_TIMEOUT;
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        if let Poll::Ready(transaction) = acquire.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Ok(transaction);
        }
        let Some(left) = deadline.checked_duration_since(Instant::now()) else {
            let cause = format!(
                "the document stayed locked for {LOCK_TIMEOUT:?}; is a transaction still open on this thread?"
            );
            return Err(Error::new(ErrorKind::Busy, cause));
        };
        thread::park_timeout(left);
    }
}
