//! Layout 1, pinned. A failure here means that released documents no longer open, or that a seed's
//! bytes have changed, which would corrupt documents shared with earlier releases.
//!
//! A missing fixture is written, and the test fails once so that it is looked at. None is ever
//! overwritten.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use pleach::prelude::*;
use pleach::{Bytes, Marks};

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Debug, Default, PartialEq)]
#[model(name = "fixture/Sample")]
struct Sample {
    #[model(id)]
    id: Id,
    plain: (bool, u64, f64, String, Bytes),
    absent: Option<u8>,
    list: TodoList,
    shapes: Vec<Shape>,
    entries: BTreeMap<i8, Vec<u8>>,
    tags: BTreeSet<String>,
    frozen: Frozen<BTreeMap<String, u8>>,
    untyped: Json,
    #[model(default = marked(), marks(link = "none"))]
    title: Text,
    #[model(default = Counter(2))]
    lives: Counter,
}

#[derive(Model, Debug, PartialEq)]
enum Shape {
    Dot,
    Circle { radius: u8 },
    Task(Todo),
    Size(u8),
}

fn marked() -> Text {
    let mut text = Text::from("é😀 ");
    text.push(
        "link",
        Marks::new().with("link", json!({ "to": "/", "new": true })).with("bold", true),
    );
    text
}

fn starting_sample() -> Sample {
    let todo = |title: &str| Todo { title: title.into(), notes: marked(), ..Todo::default() };
    let list = TodoList {
        todos: [todo("one"), todo("two")].into(),
        archive: vec![todo("old")],
        notes: "hi".into(),
        ..TodoList::default()
    };
    Sample { list, ..Sample::default() }
}

/// Only what every peer writes alike, and keystrokes of a peer with a fixed id.
fn write_canonical(store: &Store<Sample>) -> pleach::Result<()> {
    store.seed("start", starting_sample)?;
    store.edit(|sample| {
        sample.title().remove(Chars(0)..Chars(1))?;
        sample.lives().add(1)?;
        sample.entries().get_or_create(-1)?.push(1)?;
        sample.entries().remove(-1)?;
        sample.entries().get_or_create(-1)?.push(2)
    })
}

fn fixture(name: &str, make: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/layout-1").join(name);
    std::fs::read(&path).unwrap_or_else(|_| {
        std::fs::write(&path, make()).unwrap();
        panic!("{name} was missing, and has been written");
    })
}

fn first_world(world: World) -> World {
    World { flipped: false, ..world }
}

on_both_engines! {
    fn a_stored_document_opens_whole(world) {
        let reader = world.peer::<Sample>(1);
        let stored = fixture(&format!("sample.{}", reader.replica().engine()?), || {
            let writer = first_world(world).peer::<Sample>(0);
            write_canonical(&writer).unwrap();
            writer.edit(|sample| {
                sample.set_plain((true, u64::MAX, 0.1, "text".into(), Bytes::from([1, 2])))?;
                sample.list().todos().move_item(1, 0)?;
                sample.list().set_selected(Some(Ref::new("t")))?;
                sample.set_shapes(vec![Shape::Dot, Shape::Circle { radius: 1 }, Shape::Task(todo("t")), Shape::Size(2)])?;
                sample.tags().insert("tag")?;
                sample.set_frozen(Frozen([("k".into(), 1)].into()))?;
                sample.set_untyped(json!({ "a": [1, null] }))
            }).unwrap();
            writer.replica().export().unwrap()
        });
        reader.replica().import(&stored)?;
        let found = json!({ "tree": reader.to_json(), "title": reader.get().title.to_delta() });
        let expected: Json = serde_json::from_slice(&fixture("sample.json", || serde_json::to_vec_pretty(&found).unwrap())).unwrap();
        assert_eq!((found, reader.problems()), (expected, vec![]));
    }

    fn seeds_and_first_writes_keep_their_bytes(world) {
        let writer = first_world(world).peer::<Sample>(0);
        write_canonical(&writer)?;
        let operations = |doc: &Doc| match doc {
            Doc::Yjs(doc) => {
                let txn = yrs::Transact::transact(doc);
                let mut authors: Vec<_> = yrs::ReadTxn::state_vector(&txn).iter().map(|(author, len)| (author.get(), *len)).collect();
                authors.sort_unstable();
                json!(authors)
            }
            Doc::Loro(doc) => {
                let mut changes = doc.export_json_updates_without_peer_compression(&Default::default(), &doc.oplog_vv()).unwrap().changes;
                changes.retain(|change| change.id.peer > 100);
                changes.sort_by_key(|change| (change.id.peer, change.id.counter));
                json!(changes)
            }
        };
        let name = format!("canonical.{}", writer.replica().engine()?);
        let pinned = world.peer::<Sample>(1);
        pinned.replica().import(&fixture(&name, || writer.replica().export().unwrap()))?;
        assert_eq!(operations(&writer.doc), operations(&pinned.doc));
        assert_eq!((writer.doc.json(), writer.get()), (pinned.doc.json(), pinned.get()));
    }
}

#[test]
fn a_yjs_seed_is_these_bytes() -> pleach::Result<()> {
    #[derive(Model, Default)]
    struct Page {
        body: Text,
    }
    let page = World { engine: Engine::Yjs, flipped: false }.peer::<Page>(0);
    let (updates, _listener) = log_updates(&page);
    page.seed("start", || Page { body: "Hi".into() })?;
    let hex: Vec<String> = updates
        .take()
        .iter()
        .map(|update| update.bytes().iter().map(|byte| format!("{byte:02x}")).collect())
        .collect();
    assert_eq!(
        hex,
        [
            "0101feac9e8dc6ed820f00270104726f6f7404626f64790200",
            "0101f9f7e6c1ee878b08000400feac9e8dc6ed820f0002486900"
        ]
    );
    Ok(())
}
