//! Yjs updates as bytes: reading, writing, splitting and joining them without the decoder of
//! yrs 0.28.2, which recurses and alters values.

mod block;
mod deletions;
mod join;
pub(crate) mod json;
mod json_escape;
mod order;
mod parts;
mod reader;
mod validate;
pub(crate) mod value;
mod version_two;
mod writer;

pub(crate) use block::{Block, ContentKind, Parent, find_block};
pub use join::join_parts;
pub use json_escape::JsonEscape;
pub(crate) use parts::split_into_parts;
pub(crate) use reader::{MAX_NESTING, Reader};
pub(crate) use validate::{is_complete_snapshot, is_complete_state_vector, validate};
pub use version_two::to_version_one;
pub(crate) use writer::UpdateWriter;
