//! A todo list in the terminal, shared peer to peer.

mod app;
mod model;
mod screen;

use std::path::PathBuf;
use std::sync::mpsc;

use anyhow::Result;
use app::App;
use clap::{Parser, ValueEnum};
use pleach::Engine;
use pleach_p2p::Ticket;
use pleach_sync::{Client, Storage};
use ratatui::crossterm::event::{self, DisableBracketedPaste, EnableBracketedPaste, Event};
use ratatui::crossterm::execute;

/// A todo list that is shared peer to peer. Start one, press t, and paste its ticket into another.
#[derive(Parser)]
struct Options {
    /// What the others call you.
    name: String,
    /// The ticket of a list to join. Pasting it into the running app does the same.
    ticket: Option<Ticket>,
    /// The file that the list is kept in [default: NAME.todos]
    #[arg(long)]
    file: Option<PathBuf>,
    /// The kind of document. All peers need the same.
    #[arg(long, default_value = "loro", value_name = "yjs|loro")]
    engine: Engine,
    /// How far to look for peers.
    #[arg(long, default_value = "this-machine")]
    reach: Reach,
}

#[derive(Clone, Copy, ValueEnum)]
enum Reach {
    ThisMachine,
    /// One network.
    Direct,
    /// Anywhere, through public relays.
    Internet,
}

fn main() -> Result<()> {
    let options = Options::parse();
    let reach = match options.reach {
        Reach::ThisMachine => pleach_p2p::Reach::ThisMachine,
        Reach::Direct => pleach_p2p::Reach::Direct,
        Reach::Internet => pleach_p2p::Reach::Internet,
    };
    let storage =
        Storage::open(options.file.unwrap_or_else(|| format!("{}.todos", options.name).into()))?;
    let tokio = tokio::runtime::Runtime::new()?;
    let client =
        tokio.block_on(Client::builder(options.engine, "todos").storage(storage).open())?;
    let mut app = App::new(client, options.name, reach, tokio.handle().clone())?;
    app.share(options.ticket)?;

    let shown = ratatui::run(|terminal| {
        execute!(terminal.backend_mut(), EnableBracketedPaste)?;
        let shown = show(&mut app, terminal);
        execute!(terminal.backend_mut(), DisableBracketedPaste)?;
        shown
    });
    app.close()?;
    shown
}

/// Draws after each key, and whenever anything that is shown changes.
fn show(app: &mut App, terminal: &mut ratatui::DefaultTerminal) -> Result<()> {
    let (keys, events) = mpsc::channel::<Option<Event>>();
    let changes = keys.clone();
    let _redraw = app.on_change(move || drop(changes.send(None)));
    std::thread::spawn(move || {
        while let Ok(key) = event::read() {
            if keys.send(Some(key)).is_err() {
                break;
            }
        }
    });

    while !app.is_done {
        app.follow_selection()?;
        terminal.draw(|frame| screen::draw(app, frame))?;
        let waiting = [events.recv()?].into_iter().chain(events.try_iter());
        for event in waiting.flatten() {
            app.handle(&event);
        }
    }
    Ok(())
}
