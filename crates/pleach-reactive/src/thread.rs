//! What the current thread is doing: who is reading, and whether an error can be caught.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use crate::Error;
use crate::graph::NodeId;

/// The computed value or effect whose reads are being recorded.
#[derive(Clone, Copy)]
pub(crate) struct Reader {
    pub runtime: usize,
    pub node: NodeId,
    pub run: u64,
}

thread_local! {
    static READER: Cell<Option<Reader>> = const { Cell::new(None) };
    static CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read` without making the running computed value or effect depend on what it reads.
///
/// ```
/// use pleach_reactive::{Runtime, untracked};
///
/// let runtime = Runtime::new();
/// let source = runtime.signal(1);
/// let first = runtime.computed({
///     let source = source.clone();
///     move || untracked(|| source.get())
/// });
/// assert_eq!(first.get(), 1);
/// source.set(2);
/// assert_eq!(first.get(), 1);
/// ```
pub fn untracked<R>(read: impl FnOnce() -> R) -> R {
    struct Restore(Option<Reader>);
    impl Drop for Restore {
        fn drop(&mut self) {
            READER.set(self.0);
        }
    }
    let _restore = Restore(READER.take());
    read()
}

#[inline]
pub(crate) fn reader() -> Option<Reader> {
    READER.get()
}

/// Runs users' code as `reader`, and catches whatever it throws.
#[inline]
pub(crate) fn catch_as<R>(
    reader: Option<Reader>,
    run: impl FnOnce() -> R,
) -> Result<R, Box<dyn Any + Send>> {
    let outer = (READER.replace(reader), CATCHING.replace(true));
    let result = catch_unwind(AssertUnwindSafe(run));
    READER.set(outer.0);
    CATCHING.set(outer.1);
    result
}

/// Runs users' code untracked. The payload of a [`raise`] is an [`Error`].
#[inline]
pub fn catch<R>(run: impl FnOnce() -> R) -> Result<R, Box<dyn Any + Send>> {
    catch_as(None, run)
}

/// Fails a call that has no `Result`. The nearest computed value, effect or edit turns it back
/// into an error; with none around it is a panic.
#[track_caller]
pub fn raise(error: Error) -> ! {
    if CATCHING.get() {
        resume_unwind(Box::new(error))
    }
    panic!("{}", error.to_string().escape_debug())
}
