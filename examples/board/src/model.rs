//! What the page and the backend share. The page reads and writes these as ordinary Yjs maps.

use pleach::prelude::*;

pub type Cards = MovableList<Card>;

#[derive(Model)]
pub struct Card {
    #[model(id)]
    pub id: Id,
    pub title: String,
    pub stage: Stage,
    #[model(default = 1)]
    pub points: u32,
}

/// A card's column is a field, so moving it there keeps what others do to it meanwhile.
#[derive(Model, Clone, Copy, PartialEq)]
#[model(rename_all = "lowercase")]
pub enum Stage {
    Todo,
    Doing,
    Done,
}

/// Only the backend writes these.
#[derive(Model, Clone, Default, PartialEq)]
pub struct Figures {
    pub open_cards: usize,
    pub open_points: u64,
    pub percent_done: u64,
    pub next_up: Option<String>,
}

pub fn starting_cards() -> Cards {
    let cards = [
        ("Order the hornbeam whips", Stage::Done, 2),
        ("Mark out the row", Stage::Done, 1),
        ("Build the frame", Stage::Doing, 5),
        ("Dig the trench", Stage::Doing, 3),
        ("Plant and stake", Stage::Todo, 3),
        ("Tie in the side shoots", Stage::Todo, 2),
        ("Mulch", Stage::Todo, 1),
    ];
    let card = |(title, stage, points): (&str, _, _)| Card {
        id: Id::new(),
        title: title.into(),
        stage,
        points,
    };
    cards.map(card).into()
}
