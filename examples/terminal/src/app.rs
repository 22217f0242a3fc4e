//! What the keys do.

use anyhow::Result;
use pleach::prelude::*;
use pleach::{Computed, Subscription, UndoManager};
use pleach_p2p::{Reach, Swarm, Ticket};
use pleach_sync::Client;
use ratatui::crossterm::event::{Event, KeyCode, KeyEvent, KeyModifiers};
use tui_input::backend::crossterm::EventHandler;
use tui_input::{Input, InputRequest};

use crate::model::{Todo, Todos, Visitor};

pub struct App {
    pub client: Client<Todos>,
    pub me: Visitor,
    pub left: Computed<usize>,
    pub row: usize,
    pub mode: Mode,
    /// A message about the last key, such as an error. It is empty if there is nothing to say.
    pub notice: String,
    pub is_online: bool,
    pub is_done: bool,
    undo: UndoManager,
    swarm: Option<Swarm>,
    reach: Reach,
    tokio: tokio::runtime::Handle,
}

pub enum Mode {
    Browsing,
    /// The user is typing a title for this todo, or for a new one if there is none.
    Typing(Option<Handle<Todo>>, Input),
    Inviting(Ticket),
}

impl App {
    pub fn new(
        client: Client<Todos>,
        name: String,
        reach: Reach,
        tokio: tokio::runtime::Handle,
    ) -> Result<Self> {
        Ok(Self {
            left: client.store().read(|todos| todos.live()).filter(|todo| !todo.done()).count(),
            undo: client.store().undo_manager().start()?,
            me: Visitor { name, at: None },
            row: 0,
            mode: Mode::Browsing,
            notice: String::new(),
            is_online: true,
            is_done: false,
            swarm: None,
            client,
            reach,
            tokio,
        })
    }

    /// Joins the peers of `ticket`, or with no ticket those that it knew before.
    pub fn share(&mut self, ticket: Option<Ticket>) -> Result<()> {
        if let Some(swarm) = self.swarm.take() {
            self.tokio.block_on(swarm.close());
        }
        let mut builder = Swarm::builder(&self.client).reach(self.reach);
        if let Some(ticket) = ticket {
            builder = builder.join(ticket);
        }
        self.swarm = Some(self.tokio.block_on(builder.start())?);
        Ok(self.client.presence().set(&self.me)?)
    }

    pub fn close(self) -> Result<()> {
        if let Some(swarm) = self.swarm {
            self.tokio.block_on(swarm.close());
        }
        Ok(self.tokio.block_on(self.client.close())?)
    }

    pub fn on_change(&self, changed: impl Fn() + Send + 'static) -> Subscription {
        let client = self.client.clone();
        let shown = move |todos: pleach::ListView<'_, Todo>| {
            (todos.snapshot(), client.status(), client.presence::<Visitor>().others())
        };
        self.client.store().reaction(shown, move |_, _| changed())
    }

    /// The selection stays on its todo as others move it, and on its row if that todo goes.
    pub fn follow_selection(&mut self) -> Result<()> {
        let index = self.selected().and_then(|todo| todo.index().ok().flatten());
        self.select(index.unwrap_or(self.row))
    }

    fn selected(&self) -> Option<Handle<Todo>> {
        self.client.store().find::<Todo>(self.me.at.clone()?)
    }

    fn select(&mut self, row: usize) -> Result<()> {
        let at = self.client.store().read(|todos| {
            self.row = row.min(todos.len().saturating_sub(1));
            todos.get(self.row).map(|todo| todo.id())
        });
        if self.me.at != at {
            self.me.at = at;
            self.client.presence().set(&self.me)?;
        }
        Ok(())
    }

    pub fn handle(&mut self, event: &Event) {
        let handled = match (std::mem::replace(&mut self.mode, Mode::Browsing), event) {
            _ if is_control_c(event) => self.press(KeyCode::Char('q').into()),
            (Mode::Typing(todo, input), _) => self.type_into(todo, input, event),
            (_, Event::Paste(text)) => self.join(text),
            (Mode::Browsing, Event::Key(key)) if key.is_press() => self.press(*key),
            (Mode::Inviting(_), Event::Key(key)) if key.is_press() => Ok(()),
            (mode, _) => {
                self.mode = mode;
                Ok(())
            }
        };
        if let Err(error) = handled {
            self.notice = error.to_string();
        }
    }

    fn join(&mut self, ticket: &str) -> Result<()> {
        let joined = self.share(Some(ticket.parse()?));
        if joined.is_err() {
            // The failed attempt has left the earlier peers, so the app goes back to them.
            self.share(None)?;
        }
        joined
    }

    fn type_into(
        &mut self,
        todo: Option<Handle<Todo>>,
        mut input: Input,
        event: &Event,
    ) -> Result<()> {
        match event.as_key_press_event().map(|key| key.code) {
            Some(KeyCode::Esc) => return Ok(()),
            Some(KeyCode::Enter) => return self.finish_typing(todo, input.value().trim()),
            _ => {
                input.handle_event(event);
            }
        }
        let pasted = event.as_paste_event().unwrap_or_default();
        for character in pasted.chars().filter(|c| !c.is_control()) {
            input.handle(InputRequest::InsertChar(character));
        }
        self.mode = Mode::Typing(todo, input);
        Ok(())
    }

    fn finish_typing(&mut self, todo: Option<Handle<Todo>>, title: &str) -> Result<()> {
        if title.is_empty() {
            return Ok(());
        }
        if let Some(todo) = todo {
            return Ok(todo.edit(|todo| todo.set_title(title))?);
        }
        let todo = Todo { title: title.into(), ..Todo::default() };
        self.client.store().edit(|todos| todos.push(todo))?;
        self.select(usize::MAX)
    }

    fn press(&mut self, key: KeyEvent) -> Result<()> {
        self.notice.clear();
        self.follow_selection()?;
        let selected = self.selected();
        let is_shifted = key.modifiers.contains(KeyModifiers::SHIFT);
        match (key.code, selected) {
            (KeyCode::Up, Some(todo)) if is_shifted => self.shift(&todo, -1)?,
            (KeyCode::Down, Some(todo)) if is_shifted => self.shift(&todo, 1)?,
            (KeyCode::Char('K'), Some(todo)) => self.shift(&todo, -1)?,
            (KeyCode::Char('J'), Some(todo)) => self.shift(&todo, 1)?,
            (KeyCode::Up | KeyCode::Char('k'), _) => self.select(self.row.saturating_sub(1))?,
            (KeyCode::Down | KeyCode::Char('j'), _) => self.select(self.row + 1)?,
            (KeyCode::Char(' '), Some(todo)) => todo.edit(|todo| todo.set_done(!todo.done()))?,
            (KeyCode::Char('d') | KeyCode::Delete, Some(todo)) => {
                todo.edit(|todo| todo.detach())?
            }
            (KeyCode::Char('e') | KeyCode::Enter, Some(todo)) => {
                self.mode = Mode::Typing(Some(todo.clone()), todo.get()?.title.into())
            }
            (KeyCode::Char('a'), _) => self.mode = Mode::Typing(None, Input::default()),
            (KeyCode::Char('u'), _) => {
                let outcome = self.undo.undo()?;
                if !outcome.changed() {
                    self.notice = "Nothing to undo".into();
                }
            }
            (KeyCode::Char('r'), _) => {
                let outcome = self.undo.redo()?;
                if !outcome.changed() {
                    self.notice = "Nothing to redo".into();
                }
            }
            (KeyCode::Char('t'), _) => {
                self.mode = match &self.swarm {
                    Some(swarm) => Mode::Inviting(swarm.ticket()),
                    None => Mode::Browsing,
                };
            }
            (KeyCode::Char('o'), _) => {
                self.is_online = !self.is_online;
                self.client.set_online(self.is_online);
            }
            (KeyCode::Char('q'), _) => self.is_done = true,
            _ => {}
        }
        Ok(())
    }

    fn shift(&self, todo: &Handle<Todo>, by: isize) -> pleach::Result<()> {
        self.client.store().edit(|todos| {
            let from = todos.resolve(todo)?.index().unwrap_or_default();
            todos.move_item(from, from.saturating_add_signed(by).min(todos.len() - 1))
        })
    }
}

fn is_control_c(event: &Event) -> bool {
    let Event::Key(key) = event else { return false };
    key.code == KeyCode::Char('c') && key.modifiers == KeyModifiers::CONTROL
}
