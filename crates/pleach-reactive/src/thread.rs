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
}

/// The thread's state. It is small enough to be swapped in one move, since every run does so twice.
#[derive(Clone, Copy)]
struct Context {
    /// The address of the reader's runtime, or zero while reads are not recorded.
    runtime: usize,
    node: NodeId,
    /// A caller will catch what [`raise`] throws.
    catching: bool,
}

thread_local! {
    static CONTEXT: Cell<Context> = const { Cell::new(Context { runtime: 0, node: 0, catching: false }) };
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
#[inline]
pub fn untracked<R>(read: impl FnOnce() -> R) -> R {
    let outer = CONTEXT.replace(Context { runtime: 0, ..CONTEXT.get() });
    let _restore = scopeguard::guard(outer, |outer| CONTEXT.set(outer));
    read()
}

#[inline]
pub(crate) fn reader() -> Option<Reader> {
    let Context { runtime, node, .. } = CONTEXT.get();
    (runtime != 0).then_some(Reader { runtime, node })
}

/// Runs users' code as `reader`, and catches whatever it throws.
#[inline]
pub(crate) fn catch_as<R>(
    Reader { runtime, node }: Reader,
    run: impl FnOnce() -> R,
) -> Result<R, Box<dyn Any + Send>> {
    let outer = CONTEXT.replace(Context { runtime, node, catching: true });
    let result = catch_unwind(AssertUnwindSafe(run));
    CONTEXT.set(outer);
    result
}

/// Runs users' code untracked. The payload of a [`raise`] is an [`Error`].
#[inline]
pub fn catch<R>(run: impl FnOnce() -> R) -> Result<R, Box<dyn Any + Send>> {
    catch_as(Reader { runtime: 0, node: 0 }, run)
}

/// Fails a call that has no `Result`. The nearest computed value, effect or edit turns it back
/// into an error. If there is none, this panics.
#[track_caller]
pub fn raise(error: Error) -> ! {
    if CONTEXT.get().catching {
        resume_unwind(Box::new(error))
    }
    panic!("{}", error.to_string().escape_debug())
}
