//! The models that most tests share.

use pleach::prelude::*;

#[derive(Model, Debug, Clone, PartialEq, Default)]
pub struct Todo {
    #[model(id)]
    pub id: Id,
    pub title: String,
    #[model(default)]
    pub done: bool,
    pub notes: Text,
}

#[derive(Model, Debug, Clone, PartialEq, Default)]
pub struct TodoList {
    pub todos: MovableList<Todo>,
    pub archive: Vec<Todo>,
    pub selected: Option<Ref<Todo>>,
    pub notes: Text,
    pub votes: Counter,
    pub number: i64,
}

pub type Edit = fn(TodoListEdit<'_>) -> pleach::Result<()>;

/// Its id is its first title.
pub fn todo(title: &str) -> Todo {
    Todo { id: title.into(), title: title.into(), ..Todo::default() }
}

pub fn list_of(titles: &[&str]) -> TodoList {
    TodoList { todos: titles.iter().copied().map(todo).collect(), ..TodoList::default() }
}

pub fn titles(todos: &[Todo]) -> Vec<&str> {
    todos.iter().map(|todo| todo.title.as_str()).collect()
}
