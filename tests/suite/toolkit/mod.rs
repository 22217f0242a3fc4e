//! Actions, drafts, hooks and the other tools.

mod actions;
mod draft_moves;
mod drafts;
mod entities;
mod forms;
mod hooks;
mod nodes;
