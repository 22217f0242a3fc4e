//! What happens when two people edit at once, kind by kind, as `docs/merging.md` tells it.

use std::collections::{BTreeMap, BTreeSet};

use pleach::prelude::*;
use pleach::{ErrorKind, Result};

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Default, Debug, Clone, PartialEq)]
struct Pair {
    left: u8,
    right: u8,
}

#[derive(Model, Default, Debug, Clone, PartialEq)]
struct Kinds {
    pair: Pair,
    optional: Option<Pair>,
    entries: BTreeMap<String, Pair>,
    tags: BTreeSet<u8>,
    tuple: (u8, u8),
    #[model(default = vec![todo("read me")])]
    hints: Vec<Todo>,
    #[model(default = Counter(10))]
    lives: Counter,
}

fn longest_order_key(doc: &Doc) -> usize {
    let json = doc.json();
    json["todos"]
        .as_object()
        .unwrap()
        .values()
        .map(|item| item["$order"].as_str().unwrap().len())
        .max()
        .unwrap()
}

on_both_engines! {
    fn a_derived_id_lasts_when_a_plain_item_becomes_a_container(world) {
        #[derive(Model, Default)]
        struct Row {
            number: u8,
            #[model(default)]
            todo: Todo,
        }
        let peer = world.peer::<BTreeMap<String, Vec<Row>>>(0);
        peer.doc.write(&[("/rows", Raw::Plain(json!([{ "number": 1 }])))]);
        let before = peer.get()["rows"][0].todo.id.clone();
        peer.edit(|lists| lists.get_or_create("rows")?.try_get(0)?.set_number(2))?;
        assert_eq!(peer.check().get()["rows"][0].todo.id, before);
    }

    fn an_item_moved_into_a_struct_field_keeps_what_the_model_does_not_read(world) {
        #[derive(Model, Default)]
        struct Queue {
            waiting: Vec<Pair>,
            current: Pair,
        }
        let peer = world.peer::<Queue>(0);
        peer.edit(|queue| queue.waiting().push(Pair { left: 1, right: 2 }))?;
        peer.doc.write(&[("/waiting/0/middle", Raw::Plain(json!(7)))]);
        peer.edit(|queue| queue.set_current(queue.waiting().take(0)?))?;
        assert_eq!(peer.doc.json()["current"], json!({ "left": 1, "middle": 7, "right": 2 }));
        peer.check();
    }

    fn first_writes_merge_and_assignments_replace(world) {
        let (a, b) = world.pair::<Kinds>();
        let left = Pair { left: 1, right: 0 };
let right = Pair { left: 0, right: 2 };
let both = Pair { left: 1, right: 2 };
        for (peer, pair) in [(&a, &left), (&b, &right)] {
            peer.edit(|kinds| {
                kinds.set_pair(pair.clone())?;
                kinds.set_optional(Some(pair.clone()))?;
                kinds.entries().insert("assigned", pair.clone())?;
                kinds.entries().get_or_create("created")?.apply(pair.clone())?;
                kinds.tags().insert(pair.left)?;
                kinds.set_tuple((pair.left, pair.right))?;
                kinds.hints().try_get(0)?.notes().push_str("!")?;
                kinds.lives().set(9)
            })?;
        }
        let kinds = merged(&a, &b);
        assert_eq!((&kinds.pair, &kinds.entries["created"], kinds.tags, kinds.lives), (&both, &both, [0, 1].into(), Counter(8)));
        assert_eq!((kinds.hints, a.problems()), (vec![Todo { notes: "!!".into(), ..todo("read me") }], vec![]));
        for whole in [kinds.optional.unwrap(), kinds.entries["assigned"].clone(), Pair { left: kinds.tuple.0, right: kinds.tuple.1 }] {
            assert!(whole == left || whole == right, "{whole:?}");
        }
    }

    fn the_documented_losses_are_the_real_ones(world) {
        let (a, b) = world.pair_with(TodoList { archive: vec![todo("X"), todo("Y")], ..list_of(&["x", "y", "z"]) });
        let undo = a.undo_manager().start()?;
        a.edit(|list| list.archive().move_item(0, 1).and_then(|()| list.archive().push(list.todos().take(0)?)))?;
        a.edit(|list| list.todos().remove(0))?;
        undo.undo()?;
        a.edit(|list| list.todos().remove(1))?;
        b.edit(|list| {
            for todo in list.todos().iter().chain(list.archive()) {
                todo.set_done(true)?;
            }
            Ok(())
        })?;
        b.edit(|list| list.todos().move_item(2, 0))?;

        let list = merged(&a, &b);
        let done = |id: &str| list.todos.iter().chain(&list.archive).find(|todo| todo.id == id).map(|todo| todo.done);
        assert_eq!((done("x"), done("y")), (Some(false), Some(false)), "copies lose concurrent edits");
        assert_eq!(done("X"), Some(world.engine == Engine::Loro), "a move in a Vec is a copy on Yjs");
        assert_eq!(done("z").is_some(), world.engine == Engine::Loro, "a move beats a removal on Loro");
    }

    fn counters_stay_exact(world) {
        let (a, b) = world.pair::<TodoList>();
        a.edit(|list| list.votes().add(1 << 53))?;
        for amount in [1, i64::MAX, -(1 << 53) - 1] {
            assert_eq!(a.edit(|list| list.votes().add(amount)).unwrap_err().kind(), ErrorKind::OutOfRange);
        }
        b.edit(|list| list.votes().add(-1))?;
        assert_eq!(merged(&a, &b).votes, Counter((1 << 53) - 1));
    }

    fn a_seed_adds_beside_what_is_there_and_sets_nothing(world) {
        let (a, b) = world.pair::<TodoList>();
        let undo = a.undo_manager().start()?;
        a.doc.write(&[("/archive", Raw::Shared(json!([{ "id": "theirs", "title": "theirs" }])))]);
        sync(&a, &b);
        for peer in [&a, &b] {
            peer.seed("start", || TodoList { archive: vec![todo("seeded")], ..TodoList::default() })?;
        }
        assert_eq!((merged(&a, &b).archive.len(), a.problems(), undo.can_undo()), (2, vec![], false));

        let written = a.doc.fingerprint();
        let refusal = a.seed("bad", || TodoList { number: 1, ..list_of(&["x"]) }).unwrap_err();
        assert_eq!(refusal.to_string(), "at /number: a seed only adds list items and text; make this starting value a default");
        assert_eq!(a.doc.fingerprint(), written);
    }

    fn a_seed_reaches_a_peer_before_its_place_does(world) {
        #[derive(Model, Default)]
        struct Titled {
            #[model(default = "Untitled")]
            title: Text,
        }
        let (a, b) = world.pair::<BTreeMap<String, Titled>>();
        let (updates, _listener) = log_updates(&a);
        a.doc.write(&[("/page", Raw::Shared(json!({})))]);
        a.edit(|pages| pages.get("page").unwrap().title().push_str("!"))?;
        let with_provider = world.peer::<BTreeMap<String, Titled>>(2);
        for update in updates.take().iter().rev() {
            b.replica().import(update.bytes())?;
            with_provider.doc.apply(update.bytes());
        }
        assert_eq!([b, with_provider].map(|peer| peer.check().get()["page"].title.to_string()), ["Untitled!"; 2]);
    }
}

#[test]
fn order_keys_stay_short() -> Result<()> {
    type ChooseIndex = fn(usize) -> usize;
    let spots: [(ChooseIndex, usize, usize); 5] = [
        (|len| len, 100_000, 8),
        (|_| 0, 100_000, 8),
        (|len| len.min(1), 100_000, 16),
        (|len| len.saturating_sub(1), 100_000, 16),
        // Each insertion halves the gap, so keys have to be spread out again now and then.
        (|len| len / 2, 10_000, 72),
    ];
    #[derive(Model)]
    struct Item {
        #[model(id)]
        id: usize,
    }
    #[derive(Model, Default)]
    struct Items {
        todos: MovableList<Item>,
    }
    for (choose_index, count, longest) in spots {
        let a = World { engine: Engine::Yjs, flipped: false }.peer::<Items>(0);
        a.edit(|root| {
            for id in 0..count {
                root.todos().insert(choose_index(id), Item { id })?;
            }
            Ok(())
        })?;
        let found = longest_order_key(&a.doc);
        assert!(found <= longest, "a key of {found} characters, where {longest} is the most");
        let Doc::Yjs(doc) = &a.doc else { unreachable!() };
        let writes = yrs::ReadTxn::state_vector(&yrs::Transact::transact(doc)).get(&doc.client_id())
            as usize;
        assert!(writes < 12 * count, "{writes} writes for {count} items");
        assert_same(&a.snapshot(), &a.doc.bind::<Items>(ROOT)?.snapshot(), "the order");
    }
    Ok(())
}

#[test]
fn items_with_equal_order_keys_sort_by_id_and_can_be_parted() -> Result<()> {
    let (a, b) = World { engine: Engine::Yjs, flipped: false }.pair::<TodoList>();
    let item = |id: &str| json!({ "id": id, "title": id, "$order": "same" });
    a.doc.write(&[(
        "/todos",
        Raw::Shared(json!({ "c": item("c"), "a": item("a"), "b": item("b") })),
    )]);
    assert_eq!(titles(&merged(&a, &b).todos), ["a", "b", "c"]);
    b.edit(|list| list.todos().insert(1, todo("z")))?;
    assert_eq!(titles(&merged(&a, &b).todos), ["a", "z", "b", "c"]);
    Ok(())
}

#[test]
fn a_yjs_array_in_place_of_a_movable_list_stays_one() -> Result<()> {
    let a = World { engine: Engine::Yjs, flipped: false }.peer::<TodoList>(0);
    a.doc.write(&[(
        "/todos",
        Raw::Shared(json!([{ "id": "x", "title": "x" }, { "id": "y", "title": "y" }])),
    )]);
    a.edit(|list| list.todos().move_item(0, 1))?;
    assert_eq!(
        a.doc.json(),
        json!({ "todos": [{ "id": "y", "title": "y" }, { "id": "x", "title": "x" }] })
    );
    Ok(())
}
