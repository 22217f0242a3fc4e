//! A model with every kind of field, and an older version of it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use pleach::prelude::*;
use pleach::{Bytes, ListView};

#[derive(Model, Debug, Clone, Default)]
#[model(name = "test/Board")]
pub struct Board {
    #[model(id)]
    pub id: Id,
    #[model(default = "Untitled", alias = "name")]
    pub title: String,
    pub width: u64,
    pub zoom: f64,
    pub mode: Mode,
    pub todo: MovableList<Card>,
    pub doing: MovableList<Card>,
    pub archive: Vec<Card>,
    #[model(default = vec![Card::new("read me"), Card::new("drag me")])]
    pub hints: Vec<Card>,
    pub by_name: BTreeMap<String, Card>,
    #[model(check = few_rows)]
    pub rows: Vec<Vec<i32>>,
    pub groups: HashMap<u8, Group>,
    pub tags: BTreeSet<String>,
    #[model(default = "Notes: é😀", marks(link = "none", quote = "both"))]
    pub notes: Text,
    #[model(default = Counter(3))]
    pub votes: Counter,
    #[model(drop_dangling)]
    pub selected: Option<Ref<Card>>,
    pub starred: Vec<Ref<Card>>,
    pub draft: Option<Card>,
    pub shapes: Vec<Shape>,
    pub shape: Shape,
    pub settings: Settings,
    pub theme: Frozen<Vec<Option<u8>>>,
    pub extra: Json,
    pub point: (i32, f32),
    pub blob: Bytes,
}

fn few_rows(rows: &ListView<'_, Vec<i32>>) -> bool {
    rows.len() <= 5
}

#[derive(Model, Debug, Clone, Copy, Default)]
pub enum Mode {
    #[default]
    List,
    Grid,
    Calendar,
}

#[derive(Model, Debug, Clone, Default)]
#[model(name = "test/Card")]
pub struct Card {
    #[model(id)]
    pub id: Id,
    #[model(check = not_blank)]
    pub title: String,
    #[model(default)]
    pub done: bool,
    #[model(default = "new")]
    pub body: Text,
    #[model(default, convert = from_flag)]
    pub priority: u8,
    pub likes: Counter,
    #[model(alias = "steps")]
    pub children: Vec<Card>,
}

fn not_blank(title: &str) -> Result<(), &'static str> {
    if title.is_empty() { Err("it is blank") } else { Ok(()) }
}

fn from_flag(urgent: bool) -> Option<u8> {
    Some(if urgent { 9 } else { 1 })
}

impl Card {
    pub fn new(title: &str) -> Self {
        Self { title: title.into(), ..Self::default() }
    }
}

#[derive(Model, Debug, Clone, Default)]
pub struct Group {
    #[model(default)]
    pub size: i8,
    pub members: Vec<String>,
}

#[derive(Model, Debug, Clone)]
pub enum Shape {
    Dot,
    Circle {
        radius: u8,
        label: Text,
        #[model(default)]
        settings: Settings,
    },
    Group(Group),
    Line(i8, i8),
    Many(Vec<Shape>),
}

impl Default for Shape {
    fn default() -> Self {
        Self::Circle { radius: 1, label: "round".into(), settings: Settings::default() }
    }
}

#[derive(Model, Debug, Clone, Default)]
pub struct Settings {
    #[model(id)]
    pub id: Id,
    #[model(default = 5)]
    pub volume: u8,
    pub recent: Vec<String>,
}

impl BoardView<'_> {
    #[computed]
    pub fn open(self) -> usize {
        self.todo().iter().chain(self.doing()).map(|card| card.count(false)).sum()
    }
}

impl CardView<'_> {
    #[computed]
    pub fn count(self, done: bool) -> usize {
        usize::from(self.done() == done)
            + self.children().iter().map(|child| child.count(done)).sum::<usize>()
    }
}

#[derive(Model, Debug, Clone, Default)]
#[model(name = "test/Board")]
pub struct OldBoard {
    pub name: String,
    pub mode: OldMode,
    pub todo: MovableList<OldCard>,
    pub doing: MovableList<OldCard>,
    pub archive: Vec<OldCard>,
    pub shapes: Vec<OldShape>,
    pub notes: String,
    pub votes: i32,
}

#[derive(Model, Debug, Clone, Copy, Default)]
pub enum OldMode {
    #[default]
    List,
    Grid,
}

#[derive(Model, Debug, Clone, Default)]
#[model(name = "test/Card")]
pub struct OldCard {
    #[model(id)]
    pub id: Id,
    pub title: String,
    #[model(default)]
    pub priority: bool,
    pub steps: Vec<OldCard>,
}

#[derive(Model, Debug, Clone)]
pub enum OldShape {
    Dot,
    Circle { radius: u8 },
}
