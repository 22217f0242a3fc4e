//! The methods of [`Store`](crate::Store) and [`Handle`](crate::Handle) that reach into the layers above
//! them. Each has its documentation here, and hands its work to undo or the toolkit.

mod create;
mod handle_tools;
mod store_tools;

pub use create::bind;
