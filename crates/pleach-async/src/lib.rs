//! Async work on a Pleach store: streams, flows, queries, resource stores and command queues.
//!
//! Every status here is tracked like any other state, so computed values and effects follow it.
//! Whatever starts work must be made inside a tokio runtime, and panics outside one. It can then be
//! used from any thread.
//!
//! ```
//! use pleach::Store;
//! use pleach_async::prelude::*;
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> pleach::Result<()> {
//! let store = Store::new(Vec::<u32>::new())?;
//! let task = store.flow("count").start(async |flow| {
//!     for number in 1..=3 {
//!         tokio::task::yield_now().await;
//!         flow.edit(|numbers| numbers.push(number))?;
//!     }
//!     Ok(())
//! });
//! store.until(|numbers| numbers.len() == 3).await;
//! task.await
//! # }
//! ```

mod commands;
mod error;
mod flow;
mod mutation;
mod patches;
mod query;
mod resources;
mod result_signals;
mod store_or_node;
mod target;
mod task;
mod values;

pub use commands::{CommandEvent, CommandQueue};
pub use flow::{Flow, FlowBuilder};
pub use mutation::Mutation;
pub use patches::{PatchEvent, Patches};
pub use query::Query;
pub use resources::{Entry, Resources, ResourcesBuilder};
pub use target::Target;
pub use task::{Task, TaskStatus};
pub use values::{Reaction, ToStream, Values};

/// The traits that add methods to stores, handles, signals and computed values.
pub mod prelude {
    pub use crate::{Target as _, ToStream as _};
}
