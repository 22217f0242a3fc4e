//! Two peers edit a todo list offline, reconnect and converge.

use clap::{Parser, ValueEnum};
use pleach::prelude::*;
use pleach::{Result, Subscription};

#[derive(Model, Default)]
struct Todo {
    #[model(id)]
    id: Id,
    #[model(check = not_blank)]
    title: String,
    #[model(default)]
    done: bool,
}

fn not_blank(title: &str) -> bool {
    !title.trim().is_empty()
}

#[derive(Model, Default)]
struct TodoList {
    todos: MovableList<Todo>,
}

impl TodoListView<'_> {
    #[computed]
    fn left(self) -> usize {
        self.todos().iter().filter(|todo| !todo.done()).count()
    }
}

impl TodoListEdit<'_> {
    fn add(self, title: &str) -> Result<()> {
        self.todos().push(Todo { title: title.into(), ..Todo::default() })
    }
}

/// Two peers edit a todo list offline, reconnect and converge.
#[derive(Parser)]
struct Options {
    /// The kind of document that each peer keeps.
    #[arg(long, value_enum, default_value_t = Engine::Yjs)]
    engine: Engine,
}

#[derive(Clone, Copy, ValueEnum)]
enum Engine {
    Yjs,
    Loro,
}

fn peer(name: &'static str, engine: Engine) -> Result<(Store<TodoList>, Subscription)> {
    // These are the only lines that know the engine.
    let store: Store<TodoList> = match engine {
        Engine::Yjs => pleach_yjs::bind(&pleach_yjs::yrs::Doc::new(), "list")?,
        Engine::Loro => pleach_loro::bind(&pleach_loro::loro::LoroDoc::new(), "list")?,
    };
    let watch =
        store.reaction(|list| list.left(), move |left, _| println!("  {name}: {left} left"));
    Ok((store, watch))
}

fn main() -> Result<()> {
    let Options { engine } = Options::parse();
    let (laptop, _laptop_watch) = peer("laptop", engine)?;
    let (phone, _phone_watch) = peer("phone", engine)?;

    println!("The laptop adds three todos, and syncs with the phone.");
    laptop.edit(|list| {
        list.add("buy milk")?;
        list.add("water plants")?;
        list.add("post letter")
    })?;
    laptop.replica().sync_with(&phone.replica())?;

    println!("Offline, the laptop ticks \"buy milk\" and moves \"post letter\" to the top.");
    laptop.edit(|list| {
        list.todos().try_get(0)?.set_done(true)?;
        list.todos().move_item(2, 0)
    })?;

    println!("Offline, the phone renames \"post letter\" and adds two todos.");
    phone.edit(|list| list.todos().try_get(2)?.set_title("post parcel"))?;
    phone.edit(|list| {
        list.add("fix bike")?;
        list.add("book train")
    })?;

    println!("They reconnect.");
    laptop.replica().sync_with(&phone.replica())?;

    for (name, store) in [("laptop", &laptop), ("phone", &phone)] {
        println!("On the {name}:");
        for todo in store.get().todos {
            println!("  [{}] {}", if todo.done { 'x' } else { ' ' }, todo.title);
        }
    }
    Ok(())
}
