//! Bytes and values that no well-behaved peer would send.

use pleach::prelude::*;
use pleach::{Checkpoint, ErrorKind, MAX_DEPTH, SharedCursor, Version};

use crate::support::models::*;
use crate::support::*;

fn nested(levels: usize) -> Json {
    (0..levels).fold(json!(0), |inner, _| Json::Array(vec![inner]))
}

on_both_engines! {
    fn damaged_updates_are_refused_or_leave_rule_one_standing(world) {
        let (a, _) = world.pair_with(TodoList { notes: "é😀".into(), archive: vec![todo("y")], ..list_of(&["x"]) });
        let update = a.replica().export()?;
        let mut random = fastrand::Rng::with_seed(world.flipped.into());
        for end in 0..update.len() {
            let b = world.peer::<TodoList>(1);
            assert_eq!((b.replica().import(&update[..end]).unwrap_err().kind(), b.get()), (ErrorKind::InvalidBytes, TodoList::default()));

            let mut flipped = update.clone();
            flipped[end] ^= 1 << random.u8(..8);
            let accepted = b.replica().import(&flipped).is_ok();
            assert!(accepted || world.engine == Engine::Yjs || b.get() == TodoList::default());
            if b.doc.bind::<TodoList>(ROOT).is_ok() {
                b.check();
            }
        }
    }

    fn other_bytes_are_refused(world) {
        let a = Peer::<Text>::on(world.doc_with(0, true));
        for junk in [&[][..], &[0xff; 12], &[0xff, 0xff, 0xff, 0xff, 0x0f]] {
            let refusals = [
                a.replica().export_since(&Version::from_bytes(junk)).err(),
                a.history().read(&Checkpoint::from_bytes(junk)).err(),
                a.cursor(&SharedCursor::from_bytes(junk)).err(),
            ];
            assert_eq!(refusals.map(|error| error.map(|error| error.kind())), [Some(ErrorKind::InvalidBytes); 3], "{junk:?}");
        }
    }

    fn nesting_past_the_limit_is_refused_here_and_hidden_from_peers(world) {
        let (a, b) = world.pair::<Json>();
        a.apply(json!({ "deep": nested(MAX_DEPTH - 1) }))?;
        assert_eq!(merged(&a, &b), json!({ "deep": nested(MAX_DEPTH - 1) }));
        assert_eq!(a.apply(json!({ "deep": nested(MAX_DEPTH) })).unwrap_err().kind(), ErrorKind::TooDeep);

        // Built up over many transactions, none of which is deep by itself.
        let mut path = String::from("/more");
        for _ in 0..MAX_DEPTH + 20 {
            b.doc.write(&[(&path, Raw::Shared(json!({})))]);
            path.push_str("/k");
        }
        sync(&a, &b);
        assert_eq!(a.problems().iter().map(|problem| problem.path().segments().count()).collect::<Vec<_>>(), [MAX_DEPTH]);
    }

    fn a_missing_required_field_hides_only_its_item(world) {
        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let x = a.find::<Todo>("x").unwrap();
        b.doc.write(&[("/todos/x/title", Raw::Nothing)]);
        assert_eq!((titles(&merged(&a, &b).todos), x.is_alive()), (vec!["y"], false));
        assert!(problems(&a)[0].ends_with("/title: missing, and the field has no default"));

        a.edit(|list| list.todos().clear())?;
        b.doc.write(&[("/todos/x/title", Raw::Plain(json!("back")))]);
        assert_eq!((titles(&merged(&a, &b).todos), x.is_alive(), a.problems()), (vec!["back"], true, vec![]));
    }

    fn an_edit_replaces_an_ill_typed_container_and_merges(world) {
        let (a, b) = world.pair::<TodoList>();
        a.doc.write(&[("/archive", Raw::Plain(json!(5))), ("/notes", Raw::Shared(json!([1])))]);
        assert_eq!((merged(&a, &b), a.problems().len()), (TodoList::default(), 2));
        for (peer, title) in [(&a, "a"), (&b, "b")] {
            peer.edit(|list| list.archive().push(todo(title)).and_then(|()| list.notes().push_str(title)))?;
        }
        let list = merged(&a, &b);
        assert_eq!((list.archive.len(), list.notes.len(), a.problems()), (2, Chars(2), vec![]));
    }

    fn one_id_in_two_places_resolves_alike_everywhere(world) {
        let (a, b) = world.pair::<TodoList>();
        a.edit(|list| list.todos().push(todo("x")))?;
        b.edit(|list| list.archive().push(todo("x")))?;
        merged(&a, &b);
        assert_eq!([&a, &b].map(|peer| peer.find::<Todo>("x").unwrap().path().unwrap()), ["/archive/0"; 2]);
        assert_eq!(problems(&a), [r#"at /todos/0: the id "x" occurs more than once"#]);
        a.edit(|list| list.todos().try_get(0)?.set_done(true))?;
    }
}

#[test]
fn a_yjs_value_nested_200_000_deep_is_refused_before_yrs_sees_it() {
    let a = World { engine: Engine::Yjs, flipped: false }.peer::<Json>(0);
    // One item under the key `k` of the root `r`, with one value: arrays of one member each.
    let header = [1, 1, 7, 0, 0x28, 1, 1, b'r', 1, b'k', 1];
    let update = |levels: usize| [&header[..], &[117, 1].repeat(levels), &[126, 0]].concat();
    assert_eq!(a.replica().import(&update(200_000)).unwrap_err().kind(), ErrorKind::TooDeep);
    a.replica().import(&update(2)).unwrap();
    assert_eq!(a.doc.bind::<Json>("r").unwrap().get(), json!({ "k": [[null]] }));
}

#[test]
fn a_yjs_move_that_would_drop_an_xml_fragment_is_refused() -> pleach::Result<()> {
    use yrs::{Array, Map, Transact};
    let doc = yrs::Doc::new();
    let store = pleach_yjs::bind::<Vec<Todo>>(&doc, "todos")?;
    store.apply(vec![todo("x"), todo("y")])?;
    let todos = doc.get_or_insert_array("todos");
    let x: yrs::MapRef = todos.get(&doc.transact(), 0).unwrap().cast().unwrap();
    x.insert(&mut doc.transact_mut(), "editor", yrs::XmlFragmentPrelim::default());
    assert_eq!(
        store.edit(|todos| todos.move_item(0, 1)).unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    store.edit(|todos| todos.try_get(0)?.set_done(true).and_then(|()| todos.move_item(1, 0)))?;
    assert_eq!(titles(&store.get()), ["y", "x"]);
    Ok(())
}

#[test]
fn yrs_reserves_no_memory_for_a_count_that_is_only_claimed() {
    let a = Peer::<Text>::on(World { engine: Engine::Yjs, flipped: false }.doc_with(0, true));
    let ten_million = [0x80, 0xad, 0xe2, 0x04];
    let used = allocation_counter::measure(|| {
        assert!(a.replica().export_since(&Version::from_bytes(ten_million)).is_err());
        for start in [&[][..], &[0], &[1, 7]] {
            assert!(
                a.history().read(&Checkpoint::from_bytes([start, &ten_million].concat())).is_err()
            );
            let empty_columns = [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0];
            let update = [&empty_columns[..], &start[..start.len().min(1)], &ten_million].concat();
            assert!(pleach_yjs::__raw::to_version_one(&update).is_err());
        }
    });
    assert!(used.bytes_max < 100_000, "{used:?}");
}

#[test]
fn a_loro_value_that_is_too_deep_or_claims_too_much_is_refused_before_loro_sees_it() {
    let export = |levels, mode| {
        let doc = loro::LoroDoc::new();
        let value = (0..levels).fold(loro::LoroValue::Null, |inner, _| vec![inner].into());
        doc.get_map(ROOT).insert("k", value).unwrap();
        doc.export(mode).unwrap()
    };
    let update = |levels| export(levels, loro::ExportMode::all_updates());
    let a = World { engine: Engine::Loro, flipped: false }.peer::<Json>(0);
    // The values come last: for each level a list of one, and then null.
    let mut huge = update(3);
    let values = huge.len() - 7;
    huge[values..].copy_from_slice(&[8, 0xff, 0xff, 0xff, 0x7f, 0, 0]);
    assert_eq!(
        a.replica().import(&huge).unwrap_err().to_string(),
        "not a Loro update: it is cut short"
    );
    for deep in [update(600), export(600, loro::ExportMode::Snapshot)] {
        assert_eq!(a.replica().import(&deep).unwrap_err().kind(), ErrorKind::TooDeep);
    }
    a.replica().import(&update(2)).unwrap();
    assert_eq!(a.get(), json!({ "k": [[null]] }));
}

#[test]
fn a_store_outlives_a_loro_document_that_an_update_has_poisoned() -> pleach::Result<()> {
    let store = pleach_loro::bind::<Vec<u8>>(&loro::LoroDoc::new(), "ours")?;
    store.edit(|numbers| numbers.push(1))?;
    store.replica().import(include_bytes!("../fixtures/bad/unknown-container.loro"))?;
    let refusal = (1..9).find_map(|counter| {
        let version = loro::VersionVector::from_iter([(1, counter)]).encode();
        store.replica().export_since(&Version::from_bytes(version)).err()
    });
    assert_eq!(refusal.unwrap().kind(), ErrorKind::InvalidBytes);
    assert_eq!(store.edit(|numbers| numbers.push(2)).unwrap_err().kind(), ErrorKind::Unsupported);

    store.unbind()?;
    pleach_loro::attach(&store, &loro::LoroDoc::new(), "ours")?;
    store.edit(|numbers| numbers.push(3))?;
    assert_eq!(store.get(), [1, 3]);
    Ok(())
}
