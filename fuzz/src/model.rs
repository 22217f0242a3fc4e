//! A model with every kind of field, and peers that hold one.

use std::collections::{BTreeMap, BTreeSet};

use pleach::prelude::*;
use pleach::{Bytes, Engine, IndexMap, Result, Runtime};
use pleach_protocol::document::Document;

#[derive(Model, Default)]
pub struct Card {
    #[model(id)]
    pub id: Id,
    #[model(check = is_short)]
    pub title: String,
    pub notes: Text,
    pub cards: Vec<Card>,
}

fn is_short(title: &str) -> bool {
    title.len() < 20
}

#[derive(Model)]
#[model(untagged)]
pub enum Size {
    #[model(literal = "auto")]
    Auto,
    Fixed(u8),
    Pair {
        left: Box<Size>,
        right: Option<(i64, f32)>,
    },
}

#[derive(Model, Default)]
pub struct Board {
    pub cards: MovableList<Card>,
    pub archive: Vec<Card>,
    #[model(drop_dangling)]
    pub selected: Option<Ref<Card>>,
    pub notes: Text,
    pub votes: Counter,
    pub lists: BTreeMap<u8, Vec<u64>>,
    pub tags: BTreeSet<String>,
    #[model(map = "entries")]
    pub sizes: BTreeMap<String, Size>,
    pub steps: IndexMap<i8, Option<u128>>,
    pub blobs: Vec<(Bytes, Frozen<Vec<u8>>)>,
    pub any: Json,
}

#[actions]
impl BoardEdit<'_> {
    fn add(self, title: &str) -> Result<()> {
        self.cards().push(Card { title: title.into(), ..Card::default() })
    }

    fn reorder(self, from: usize, to: usize, size: Option<Size>) -> Result<usize> {
        if let Some(size) = size {
            self.sizes().insert("last", size)?;
        }
        self.cards().move_item(from, to).map(|()| to)
    }
}

#[actions]
impl CardEdit<'_> {
    fn adopt(self, cards: Vec<Card>, at: usize, note: &str) -> Result<()> {
        self.cards().extend(cards).and_then(|()| self.notes().insert(Utf16(at), note))
    }
}

pub fn sample() -> Board {
    let card = |id: &str| Card { id: id.into(), notes: "é😀".into(), ..Card::default() };
    let lists = [(1, vec![2])].into();
    let any = json!({ "a": [1, { "b": null }] });
    Board {
        cards: [card("a"), card("b")].into(),
        archive: vec![card("c")],
        lists,
        any,
        ..Board::default()
    }
}

pub fn bind<T: Model + Default>(document: &Document, part: pleach_sync::Part) -> Result<Store<T>> {
    let runtime = Runtime::new();
    runtime.set_scheduler(drop);
    document.bind(&runtime, &part)
}

pub struct Peer {
    pub document: Document,
    pub store: Store<Board>,
}

impl Peer {
    /// With a fixed author, so that a finding can be run again.
    pub fn new(engine: Engine, author: u64) -> Self {
        let mut document = Document::new(engine.try_into().unwrap(), false);
        match &mut document {
            Document::Loro(loro) => loro.doc.set_peer_id(author).unwrap(),
            Document::Yjs(yjs) => yjs.doc = pleach_yjs::yrs::Doc::with_client_id(author),
        }
        Self { store: bind(&document, "root".into()).unwrap(), document }
    }

    /// The tree is a function of the document.
    pub fn check(&self) {
        let fresh = bind::<Board>(&self.document, "root".into()).unwrap();
        assert_eq!(
            (self.store.snapshot(), self.store.problems()),
            (fresh.snapshot(), fresh.problems())
        );
        self.store.__verify().unwrap();
    }
}
