//! Actions, drafts, hooks and the other tools.

mod actions;
mod draft_moves;
mod drafts;
mod entities;
mod forms;
mod hook_origins;
mod hooks;
mod nodes;
