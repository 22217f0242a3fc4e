//! Situations in which users of other CRDT bindings lost data or got stuck. `a` and `b` are peers.

mod assignments;
mod author_ids;
mod default_ids;
mod first_writes;
mod inherited_limits;
mod list_order;
mod lists;
mod plain_items;
mod remote_data;
mod stores;
mod undo;
mod undo_marks;
mod undo_moves;
