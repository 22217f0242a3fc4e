//! Signals, computed values and effects: the reactive graph under a Pleach store.
//!
//! A [`Runtime`] owns one graph. It needs no executor, and everything made from it is
//! `Send + Sync`.
//!
//! ```
//! use pleach_reactive::Runtime;
//! use std::sync::mpsc;
//!
//! let runtime = Runtime::new();
//! let width = runtime.signal(2);
//! let area = runtime.computed({
//!     let width = width.clone();
//!     move || width.get() * width.get()
//! });
//!
//! let (sender, seen) = mpsc::channel();
//! let _watch = area.watch(move |area| sender.send(area));
//! width.set(3);
//! width.set(-3); // The area is equal, so the watcher does not run.
//! assert_eq!(seen.try_iter().collect::<Vec<_>>(), [4, 9]);
//! ```

mod computed;
mod effect;
mod error;
mod evaluate;
mod flush;
mod graph;
mod memo;
mod parts;
mod runtime;
mod savepoint;
mod scheduler;
mod scope;
mod signal;
mod thread;
mod value;

pub use computed::Computed;
pub use effect::{EffectBuilder, Outcome, Subscription};
pub use error::{Error, ErrorKind};
pub use runtime::Runtime;
pub use scheduler::{Job, Scheduler};
pub use signal::Signal;
pub use thread::untracked;

/// What a store needs to keep its own data in the graph. Not covered by semver.
#[doc(hidden)]
pub mod __host {
    pub use crate::graph::Topic;
    pub use crate::savepoint::Savepoint;
    pub use crate::scope::{AfterEffects, Scope};
    pub use crate::thread::{catch, raise};
}
