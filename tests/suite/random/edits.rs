//! Random edits of every kind.

use fastrand::Rng;
use pleach::prelude::*;
use pleach::{Bytes, Delta, JsonEdit, ListEdit, Marks, Model, Patch, Result, TextEdit};

use super::board::*;
use crate::support::Raw;

pub fn pick<T>(random: &mut Rng, items: impl IntoIterator<Item = T>) -> Option<T> {
    random.choice(items.into_iter().collect::<Vec<_>>())
}

fn word(random: &mut Rng) -> String {
    (0..random.u8(1..4))
        .filter_map(|_| random.choice(['a', 'b', 'é', 'ж', '😀', '~', ' ']))
        .collect()
}

fn key(random: &mut Rng) -> &'static str {
    ["a", "b", "c/d"][random.usize(..3)]
}

fn card(random: &mut Rng) -> Card {
    let children = if random.u8(..5) == 0 { vec![card(random)] } else { Vec::new() };
    Card {
        body: word(random).into(),
        likes: Counter(random.i64(0..2)),
        children,
        ..Card::new(&word(random))
    }
}

fn shape(random: &mut Rng) -> Shape {
    match random.u8(..6) {
        0 => Shape::Dot,
        1 => Shape::Group(Group { size: random.i8(..), members: vec![word(random)] }),
        2 => Shape::Line(random.i8(..), 0),
        3 => Shape::Many(vec![shape(random)]),
        _ => Shape::default(),
    }
}

pub fn any_json(random: &mut Rng) -> Json {
    match random.u8(..9) {
        0 => Json::Null,
        1 => json!(random.bool()),
        2 => json!(random.i8(..)),
        3 => json!(f64::from(random.i8(..)) / 4.0),
        4 | 5 => json!(word(random)),
        6 => (0..random.u8(..3)).map(|_| any_json(random)).collect(),
        _ => (0..random.u8(..3)).map(|_| (key(random), any_json(random))).collect(),
    }
}

/// Keeps lists short, so that long runs stay fast and edits keep colliding.
fn edit_list<T: Model>(
    random: &mut Rng,
    list: ListEdit<'_, T>,
    make: fn(&mut Rng) -> T,
) -> Result<()> {
    let len = list.len();
    let at = random.usize(..=list.len());
    match random.u8(..12) {
        _ if len > 6 => list.remove(at % len),
        _ if len == 0 => list.extend([make(random), make(random)]),
        0..=3 => list.insert(at, make(random)),
        4 | 5 => list.remove(at % len),
        6..=9 => list.move_item(random.usize(..len), at % len),
        10 => list.set(at % len, make(random)),
        _ => list.retain(|_| random.bool()),
    }
}

fn edit_text(random: &mut Rng, text: TextEdit<'_>) -> Result<()> {
    let Chars(len) = text.len();
    let start = random.usize(..=len);
    let range = Chars(start)..Chars(random.usize(start..=len));
    let name = ["bold", "link", "quote"][random.usize(..3)];
    match random.u8(..10) {
        _ if len > 20 => text.remove(range),
        0..=2 => text.insert(text.convert::<Utf16>(range.start)?, &word(random)),
        3 => text.remove(range),
        4 => {
            text.splice(text.convert::<Utf8>(range.start)?..text.convert(range.end)?, &word(random))
        }
        5 | 6 => text.mark(range, name, random.u8(..2)),
        7 => text.unmark(range, name),
        8 => text.update(&format!("{}{}", word(random), text.slice(range)?)),
        _ => text.apply_delta(
            &Delta::new().retain(range.start).insert(&word(random), Marks::new().with(name, true)),
        ),
    }
}

fn edit_card(random: &mut Rng, card: CardEdit<'_>) -> Result<()> {
    match random.u8(..8) {
        0 => card.set_title(if random.u8(..9) == 0 { String::new() } else { word(random) }),
        1 => card.set_done(!card.done()),
        2 => card.set_priority(random.u8(..3)),
        3 => card.likes().add(random.i64(-2..3)),
        4 if card.path().segments().count() < 5 => edit_list(random, card.children(), self::card),
        5 if let Some(child) = pick(random, card.children()) => edit_card(random, child),
        _ => edit_text(random, card.body()),
    }
}

fn edit_shape(random: &mut Rng, shape: ShapeEdit<'_>) -> Result<()> {
    match shape.variant() {
        ShapeVariantEdit::Circle(circle) => match random.u8(..3) {
            0 => circle.set_radius(random.u8(..)),
            1 => circle.settings().set_volume(random.u8(..)),
            _ => edit_text(random, circle.label()),
        },
        ShapeVariantEdit::Group(group) if random.bool() => {
            group.apply(Group { size: random.i8(..), members: vec![word(random)] })
        }
        ShapeVariantEdit::Group(group) => edit_list(random, group.members(), word),
        ShapeVariantEdit::Many(shapes) => edit_list(random, shapes, self::shape),
        ShapeVariantEdit::Dot | ShapeVariantEdit::Line(..) => shape.apply(self::shape(random)),
    }
}

fn edit_json(random: &mut Rng, json: &JsonEdit<'_>, depth: u8) -> Result<bool> {
    match json {
        JsonEdit::Object(object) if depth < 3 => {
            let key = key(random);
            match object.get(key) {
                Some(member) if random.bool() && edit_json(random, &member, depth + 1)? => {}
                Some(_) if random.bool() => drop(object.remove(key)?),
                _ => object.insert(key, any_json(random))?,
            }
        }
        JsonEdit::Array(array) => edit_list(random, *array, any_json)?,
        JsonEdit::Text(text) => edit_text(random, *text)?,
        _ => return Ok(false),
    }
    Ok(true)
}

pub fn edit_board(random: &mut Rng, board: BoardEdit<'_>) -> Result<()> {
    let lanes = [board.todo(), board.doing(), board.archive(), board.hints()];
    let [lane, other] = [(); 2].map(|()| lanes[random.usize(..lanes.len())]);
    let some_card = pick(random, lane.iter().chain(board.by_name().values()).chain(board.draft()));
    match (random.u8(..44), some_card) {
        (0, _) => board.set_title(word(random)),
        (1, _) => board.set_width(random.u64(..i64::MAX as u64) >> random.u8(..64)),
        (2, _) => board.set_zoom(f64::from(random.i8(..)) / 3.0),
        (3, _) => board.set_mode([Mode::List, Mode::Grid, Mode::Calendar][random.usize(..3)]),
        (4, _) => board.set_theme(Frozen(vec![Some(random.u8(..)), None])),
        (5, _) => board.set_point((random.i32(..), random.f32())),
        (6, _) => board.set_blob(Bytes::from([random.u8(..)])),
        (7, _) if random.bool() => board.tags().insert(key(random)),
        (7, _) => board.tags().remove(key(random)).map(drop),
        (8, _) => board.votes().add(random.i64(-3..4)),
        (9..=12, _) => edit_text(random, board.notes()),
        (13, _) => edit_list(random, board.rows(), |random| vec![random.i32(..), 1]),
        (14, _) if let Some(row) = pick(random, board.rows()) => {
            edit_list(random, row, |random| random.i32(0..3))
        }
        (15, _) => board
            .groups()
            .get_or_create(random.u8(..3))
            .and_then(|group| edit_list(random, group.members(), word)),
        (16, _) if random.bool() => board.groups().remove(random.u8(..3)).map(drop),
        (16, _) => board.groups().insert(random.u8(..3), Group::default()),
        (17, _) => edit_list(random, board.shapes(), shape),
        (18, _) if random.u8(..3) == 0 => board.set_shape(shape(random)),
        (18 | 19, _)
            if let Some(shape) = pick(random, board.shapes().iter().chain([board.shape()])) =>
        {
            edit_shape(random, shape)
        }
        (20, _) if random.u8(..5) == 0 => board.set_settings(Settings::default()),
        (20, _) => edit_list(random, board.settings().recent(), word),
        (21 | 22, _) if edit_json(random, &board.extra(), 0)? => Ok(()),
        (21 | 22, _) => board.set_extra(any_json(random)),
        (23, card) => board.set_selected(card.map(|card| card.to_ref())),
        (24, Some(card)) if board.starred().len() < 3 => board.starred().push(card.to_ref()),
        (24, _) => board.starred().clear(),
        (25, _) => board.set_draft(random.bool().then(|| card(random))),
        (26, _) => board.by_name().insert(key(random), card(random)),
        (27 | 28, _) if !lane.is_empty() => {
            let taken = lane.take(random.usize(..lane.len()))?;
            match random.u8(..5) {
                0 => board.set_draft(taken),
                1 => board.by_name().insert(key(random), taken),
                _ => other.insert(random.usize(..=other.len()), taken),
            }
        }
        (29, _) => board.by_name().take(key(random))?.map_or(Ok(()), |taken| lane.push(taken)),
        (30, _) => {
            let mut value = board.to_value();
            random.shuffle(&mut value.todo);
            value.archive.extend(value.doing.pop());
            value.todo.extend(value.archive.drain(..value.archive.len() / 2).take(2));
            value.rows.reverse();
            board.apply(value)
        }
        (31, _) => patch(random, board),
        (32..=38, Some(card)) => edit_card(random, card),
        _ => edit_list(random, lane, card),
    }
}

pub fn edit_old_board(random: &mut Rng, board: OldBoardEdit<'_>) -> Result<()> {
    let lanes = [board.todo(), board.doing(), board.archive()];
    let [lane, other] = [(); 2].map(|()| lanes[random.usize(..lanes.len())]);
    let card = |random: &mut Rng| OldCard {
        title: word(random),
        priority: random.bool(),
        ..OldCard::default()
    };
    match (random.u8(..14), pick(random, lane)) {
        (0, _) => board.set_name(word(random)),
        (1, _) => board.set_notes(word(random)),
        (2, _) => board.set_votes(random.i32(0..9)),
        (3, _) => edit_list(random, board.shapes(), |random| {
            if random.bool() { OldShape::Dot } else { OldShape::Circle { radius: 2 } }
        }),
        (4, Some(_)) => other.push(lane.take(0)?),
        (5, Some(chosen)) => chosen.set_priority(!chosen.priority()),
        (6, Some(chosen)) => edit_list(random, chosen.steps(), card),
        (7, Some(chosen)) => chosen.set_title(word(random)),
        (8, _) => patch(random, board),
        _ => edit_list(random, lane, card),
    }
}

pub fn paths(json: &Json) -> Vec<String> {
    let children: Vec<(String, &Json)> = match json {
        Json::Object(members) => {
            members.iter().map(|(key, value)| (key.replace('/', "~1"), value)).collect()
        }
        Json::Array(items) => {
            items.iter().enumerate().map(|(index, item)| (index.to_string(), item)).collect()
        }
        _ => Vec::new(),
    };
    let below = |(segment, child): (String, &Json)| {
        std::iter::once(String::new())
            .chain(paths(child))
            .map(move |rest| format!("/{segment}{rest}"))
    };
    children.into_iter().flat_map(below).collect()
}

/// Most of these do not fit the model. Those must fail with nothing changed.
fn patch<'a>(random: &mut Rng, root: impl pleach::NodeMut<'a>) -> Result<()> {
    let before = root.to_json();
    let [from, path] = [(); 2].map(|()| random.choice(paths(&before)).unwrap_or_default());
    let op = ["add", "remove", "replace", "move", "copy"][random.usize(..5)];
    let patches = Patch::from_json_patch(
        &json!([{ "op": op, "from": from, "path": path, "value": any_json(random) }]),
    )?;
    if root.apply_patches(&patches).is_err() {
        assert_eq!(root.to_json(), before);
    }
    Ok(())
}

/// What a careless peer with no model might write, given the document as JSON.
pub fn untyped_write(random: &mut Rng, document: &Json) -> (String, Raw) {
    let all = paths(document);
    let path = match random.choice(&all) {
        Some(path) if random.u8(..6) == 0 => {
            format!("{path}/{}", ["x", "0", "$order", "steps", "$type"][random.usize(..5)])
        }
        Some(path) if random.u8(..9) > 0 => path.clone(),
        _ => format!(
            "/{}",
            ["todo", "archive", "notes", "votes", "shape", "settings", "hints", "name"]
                [random.usize(..8)]
        ),
    };
    // Copies of what is there often fit, which is the harder case.
    let sibling = all.iter().filter(|other| {
        other.split('/').count() == path.split('/').count()
            && other.split('/').nth(1) == path.split('/').nth(1)
    });
    let copy = pick(random, sibling)
        .and_then(|other| document.pointer(other))
        .filter(|copy| copy.to_string().len() < 400)
        .cloned();
    let value = copy.filter(|_| random.bool()).unwrap_or_else(|| any_json(random));
    let raw = match random.u8(..8) {
        0 | 1 => Raw::Nothing,
        2..=4 => Raw::Plain(value),
        5 | 6 => Raw::Shared(value),
        _ => Raw::Text(word(random)),
    };
    (path, raw)
}
