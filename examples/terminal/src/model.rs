//! What the peers share.

use pleach::prelude::*;
use serde::{Deserialize, Serialize};

#[derive(Model, Default)]
pub struct Todo {
    #[model(id)]
    pub id: Id,
    pub title: String,
    #[model(default)]
    pub done: bool,
}

pub type Todos = MovableList<Todo>;

/// What each peer says of itself.
#[derive(Serialize, Deserialize, Clone, PartialEq)]
pub struct Visitor {
    pub name: String,
    pub at: Option<Id>,
}
