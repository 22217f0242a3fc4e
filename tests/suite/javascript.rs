//! Real JavaScript peers under Node: yjs, loro-crdt and mobx-keystone. Their side is in `tests/js`.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use pleach::prelude::*;
use pleach::{Marks, Result, SharedCursor};

use crate::corpus as keystone;
use crate::support::models::*;
use crate::support::*;

const YJS: World = World { engine: Engine::Yjs, flipped: false };

/// Gives a JavaScript peer the store's document and runs one of its scenarios. `None` if the test
/// has to be skipped.
pub fn ask<T>(world: World, store: &Store<T>, scenario: &str, argument: &Json) -> Option<Json> {
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("js/dist/main.js");
    if !script.exists() {
        skip("tests/js has not been built; run `cargo xtask test`");
        return None;
    }
    let engine = format!("{:?}", world.engine).to_lowercase();
    let request = json!({ "engine": engine, "scenario": scenario, "argument": argument, "update": STANDARD.encode(store.replica().export().unwrap()) });
    let mut node = Command::new("node")
        .arg(script)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    node.stdin.take().unwrap().write_all(request.to_string().as_bytes()).unwrap();
    let output = node.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(serde_json::from_slice(&output.stdout).unwrap())
}

pub fn bytes(base64: &Json) -> Vec<u8> {
    STANDARD.decode(base64.as_str().unwrap()).unwrap()
}

on_both_engines! {
    fn javascript_reads_and_edits_what_rust_wrote(world) {
        let a = world.peer::<TodoList>(0);
        a.seed("start", || TodoList { archive: vec![todo("seeded")], ..list_of(&["x", "y"]) })?;
        a.edit(|list| {
            list.todos().insert(1, todo("z"))?;
            list.notes().push_str("é😀 bold")?;
            list.notes().mark(Chars(3)..Chars(7), "bold", true)?;
            list.votes().add(2)?;
            list.set_number(-7)
        })?;
        let mut expected = a.get();
        let x = a.find::<Todo>("x").unwrap();
        let Some(answer) = ask(world, &a, "editEverything", &json!(null)) else { return Ok(()) };
        let notes = json!([{ "insert": "é😀 " }, { "insert": "bold", "attributes": { "bold": true } }]);
        assert_eq!(answer["read"], json!({ "todos": ["x", "z", "y"], "archive": ["seeded"], "notes": notes, "votes": 2, "number": -7 }));

        x.edit(|todo| todo.set_title("renamed meanwhile"))?;
        a.replica().import(&bytes(&answer["update"]))?;
        expected.todos = [todo("z"), todo("y"), Todo { title: "renamed meanwhile".into(), done: true, ..todo("x") }].into();
        expected.archive.extend([todo("shared"), todo("plain")]);
        expected.notes = Text::new();
        expected.notes.push("é", Marks::new().with("italic", true));
        expected.notes.push("😀! ", Marks::new());
        expected.notes.push("bold", Marks::new().with("bold", true));
        expected.votes = Counter(5);
        expected.number = 8;
        assert_eq!((a.check().get(), a.problems()), (expected, vec![]));

        // The plain object becomes a container when it is first edited.
        a.edit(|list| list.archive().try_get(2)?.notes().push_str("typed"))?;
        assert_eq!(a.check().get().archive[2], Todo { notes: "typed".into(), ..todo("plain") });
    }

    fn cursors_pass_to_and_from_javascript(world) {
        let (a, _) = world.pair_with(TodoList { notes: "😀 world".into(), ..TodoList::default() });
        let cursor = a.read(|list| list.notes().cursor(Chars(2)))?.share()?.to_bytes().unwrap();
        let Some(answer) = ask(world, &a, "swapCursors", &json!(STANDARD.encode(cursor))) else { return Ok(()) };
        a.edit(|list| list.notes().insert(Chars(0), "é"))?;
        let theirs = a.cursor(&SharedCursor::from_bytes(&bytes(&answer["cursor"])))?.unwrap();
        assert_eq!((&answer["offset"], theirs.position()), (&json!(3), Some(Utf16(6))));
    }

    fn mobx_keystone_accepts_what_rust_wrote(world) {
        let a = world.peer::<keystone::Board>(0);
        a.edit(|board| {
            board.set_title("Küche")?;
            board.set_width(1440)?;
            board.todos().push(keystone::Todo { id: "t1".into(), text: "buy milk".into(), done: true })?;
            board.set_selected(Some(Ref::new("t1")))?;
            board.labels().insert("a/b", "odd")?;
            board.set_theme(Frozen(keystone::Theme { dark: true, accent: vec![1] }))?;
            board.notes().push_str("hi")?;
            board.votes().items().insert("t1", 2)?;
            board.tags().items().push("home")
        })?;
        let expected = json!({ "title": "Küche", "width": 1440, "selected": "buy milk", "label": "odd", "dark": true, "notes": "hi", "votes": 2, "tagged": true });
        let Some(answer) = ask(world, &a, "openInKeystone", &a.to_json()) else { return Ok(()) };
        assert_eq!(answer, json!({ "document": expected, "snapshot": expected }));
    }
}

#[test]
fn the_docs_quote_the_counter_helper_that_the_javascript_peer_uses() {
    let source = include_str!("../js/src/counter.ts");
    assert!(include_str!("../../docs/layout.md").contains(&format!("```ts\n{source}```")));
}

#[test]
fn the_documented_lines_order_a_list_as_rust_does() -> Result<()> {
    let source = include_str!("../../examples/board/web/src/order.ts");
    assert!(
        include_str!("../../docs/layout.md").contains(&format!("```ts\n{source}```")),
        "docs/layout.md must quote order.ts"
    );

    let a = YJS.peer::<TodoList>(0);
    let mut random = fastrand::Rng::with_seed(3);
    let tied = |id: &str| json!({ "id": id, "title": id, "$order": "m" });
    a.doc.write(&[(
        "/todos",
        Raw::Shared(json!({ "😀": tied("😀"), "\u{FF61}": tied("\u{FF61}"), "a": tied("a") })),
    )]);
    for round in 0..4 {
        let moves: Vec<_> = (0..40)
            .map(|n| json!({ "id": format!("js {round} {}", n % 25), "to": random.usize(..=3) }))
            .collect();
        let before = a.get();
        let Some(answer) = ask(YJS, &a, "placeItems", &json!(moves)) else { return Ok(()) };
        assert_eq!(answer["before"], json!(titles(&before.todos)));
        a.replica().import(&bytes(&answer["update"]))?;
        assert_eq!(answer["after"], json!(titles(&a.check().get().todos)));
        a.edit(|list| {
            for n in 0..20 {
                list.todos().insert(random.usize(..6), todo(&format!("rust {round} {n}")))?;
            }
            Ok(())
        })?;
    }
    Ok(())
}

#[test]
fn embeds_and_split_surrogates_do_not_shift_offsets() -> Result<()> {
    for flipped in [false, true] {
        let (a, b) = World { flipped, ..YJS }.pair_with(TodoList {
            archive: vec![Todo { notes: "a😀b".into(), ..todo("x") }, todo("y")],
            ..TodoList::default()
        });
        let Some(answer) = ask(YJS, &a, "embedAndSplit", &json!(null)) else { return Ok(()) };
        for update in answer["updates"].as_array().unwrap() {
            a.replica().import(&bytes(update))?;
            a.check();
        }
        a.edit(|list| {
            let notes = list.archive().try_get(0)?.notes();
            notes.insert(Chars(2), "é")?;
            notes.push_str("!")?;
            list.archive().move_item(0, 1)
        })?;
        let expected = json!([{ "insert": "a" }, { "insert": { "image": "cat.png" } }, { "insert": "é\u{FFFD}-\u{FFFD}b!" }]);
        assert_eq!(json!(merged(&a, &b).archive[1].notes.to_delta()), expected);
    }
    Ok(())
}
