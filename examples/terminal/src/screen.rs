//! Drawing. ratatui leaves control characters out, so a peer's text stays text.

use pleach_p2p::Ticket;
use ratatui::prelude::*;
use ratatui::widgets::{Block, BorderType, LineGauge, List, ListState, Padding, Paragraph, Wrap};

use crate::app::{App, Mode};
use crate::model::Visitor;

const KEYS: [[(&str, &str); 5]; 2] = [
    [("a", "add"), ("e", "edit"), ("space", "done"), ("J/K", "move"), ("d", "delete")],
    [("u", "undo"), ("r", "redo"), ("t", "ticket"), ("o", "offline"), ("q", "quit")],
];

pub fn draw(app: &App, frame: &mut Frame<'_>) {
    if let Mode::Inviting(ticket) = &app.mode {
        draw_ticket(ticket, frame);
        return;
    }
    let heights =
        [Constraint::Length(1), Constraint::Fill(1), Constraint::Length(1), Constraint::Length(2)];
    let [top, middle, progress, bottom] =
        Layout::vertical(heights).horizontal_margin(1).areas(frame.area());
    let others: Vec<_> = app.client.presence::<Visitor>().others().into_values().collect();

    let people = [app.me.name.clone().bold()].into_iter().chain(others.iter().map(badge));
    frame.render_widget(Line::from_iter(people), top);
    frame.render_widget(connection(app).right_aligned(), top);
    let total = draw_todos(app, &others, frame, middle);
    let left = app.left.get().min(total);
    let gauge = LineGauge::default().ratio((total - left) as f64 / total.max(1) as f64);
    let gauge = gauge.filled_symbol("━").filled_style(Color::Green).unfilled_style(Color::DarkGray);
    frame.render_widget(gauge.label(format!(" {left} of {total} left")), progress);
    draw_prompt(app, frame, bottom);
}

fn badge(visitor: &Visitor) -> Span<'static> {
    let colours = [Color::Cyan, Color::Magenta, Color::Yellow, Color::LightBlue, Color::LightRed];
    let colour = colours[visitor.name.bytes().map(usize::from).sum::<usize>() % colours.len()];
    format!("  ● {}", visitor.name).fg(colour)
}

fn connection(app: &App) -> Line<'static> {
    let status = app.client.status();
    Line::from(match (status.storage_error(), status.peer_count()) {
        (Some(error), _) => format!("not stored: {error}").red(),
        _ if !app.is_online => "offline".red(),
        (_, 0) => "looking for peers".yellow(),
        (_, 1) => "synced with 1 peer".green(),
        (_, count) => format!("synced with {count} peers").green(),
    })
}

/// Draws the todos, and returns how many there are.
fn draw_todos(app: &App, others: &[Visitor], frame: &mut Frame<'_>, area: Rect) -> usize {
    let line = |todo: crate::model::Todo| {
        let own = if todo.done {
            ["[x] ".green(), todo.title.dark_gray().crossed_out()]
        } else {
            ["[ ] ".into(), todo.title.into()]
        };
        let visitors = others.iter().filter(|visitor| visitor.at.as_ref() == Some(&todo.id));
        Line::from_iter(own.into_iter().chain(visitors.map(badge)))
    };
    let list = List::from_iter(app.client.store().get().into_iter().map(line));
    let total = list.len();
    let border = Block::bordered().border_type(BorderType::Rounded);
    let border = border.border_style(Color::DarkGray).padding(Padding::horizontal(1));
    if list.is_empty() {
        let hint = "\nNothing here yet.\nPress a to add a todo, or paste a ticket to join a list.";
        frame.render_widget(Paragraph::new(hint).centered().dim().block(border), area);
    } else {
        let list = list.block(border).highlight_symbol("› ").highlight_style(Modifier::BOLD);
        frame.render_stateful_widget(
            list,
            area,
            &mut ListState::default().with_selected(Some(app.row)),
        );
    }
    total
}

fn draw_prompt(app: &App, frame: &mut Frame<'_>, area: Rect) {
    let keys = |keys: &[(&str, &str)]| {
        Line::from_iter(
            keys.iter()
                .flat_map(|(key, what)| [format!(" {key}").green(), format!(" {what} ").dim()]),
        )
    };
    let [first, second] = Layout::vertical([1, 1]).areas(area);
    let Mode::Typing(todo, input) = &app.mode else {
        let notice =
            (!app.notice.is_empty()).then(|| Line::from(format!(" {}", app.notice)).yellow());
        frame.render_widget(notice.unwrap_or_else(|| keys(&KEYS[0])), first);
        frame.render_widget(keys(&KEYS[1]), second);
        return;
    };
    let [label, field] =
        Layout::horizontal([Constraint::Length(7), Constraint::Fill(1)]).areas(first);
    let scroll = input.visual_scroll(field.width.saturating_sub(1).into());
    frame.render_widget(if todo.is_some() { " Edit:" } else { " New:" }.green(), label);
    frame.render_widget(Paragraph::new(input.value()).scroll((0, scroll as u16)), field);
    frame.render_widget(keys(&[("enter", "keep"), ("esc", "cancel")]), second);
    frame.set_cursor_position((
        field.x + input.visual_cursor().saturating_sub(scroll) as u16,
        field.y,
    ));
}

/// The ticket has no border, since a user who selects it would copy the border too.
fn draw_ticket(ticket: &Ticket, frame: &mut Frame<'_>) {
    let lines = [
        "Paste this ticket into another terminal. Whoever has it can edit the list.".bold(),
        "".into(),
        ticket.to_string().green(),
        "".into(),
        "Press any key.".dim(),
    ];
    frame.render_widget(
        Paragraph::new(Text::from_iter(lines)).wrap(Wrap { trim: true }),
        frame.area(),
    );
}
