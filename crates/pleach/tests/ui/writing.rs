use pleach::prelude::*;

#[derive(Model)]
struct Todo {
    #[model(id)]
    id: Id,
    done: bool,
    notes: Text,
}

fn outside_an_edit(store: Store<Todo>) {
    let _ = store.read(|todo| todo.set_done(true));
}

fn changing_the_id(store: Store<Todo>) {
    let _ = store.edit(|todo| todo.set_id("other"));
}

fn offset_with_no_unit(store: Store<Todo>) {
    let _ = store.edit(|todo| todo.notes().insert(0_usize, "x"));
}

fn keeping_a_view(store: Store<Todo>) {
    let _ = store.edit(|todo| Ok(todo));
}

fn main() {}
