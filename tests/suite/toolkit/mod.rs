//! Actions, drafts, hooks and the other tools.

mod actions;
mod drafts;
mod entities;
mod forms;
mod hooks;
mod nodes;
