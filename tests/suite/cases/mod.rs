//! Situations in which users of other CRDT bindings lost data or got stuck. `a` and `b` are peers.

mod first_writes;
mod lists;
mod remote_data;
mod stores;
mod undo;
