//! Flattening, walking, copying and computed subtrees.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ActionCall, Context, ErrorKind, Result};

use crate::support::models::*;
use crate::support::*;

#[derive(Model, Debug, Clone, Default, PartialEq)]
#[model(check = is_named)]
struct Entity {
    #[model(id)]
    id: Id,
    name: String,
    #[model(flatten)]
    place: Place,
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
struct Place {
    #[model(default = 5, check = is_small)]
    x: u8,
    #[model(local)]
    is_dragged: bool,
}

fn is_named(entity: &EntityView<'_>) -> bool {
    !entity.name().is_empty()
}

fn is_small(x: &u8) -> bool {
    *x < 100
}

#[actions]
impl PlaceEdit<'_> {
    fn nudge(self, by: u8) -> Result<()> {
        self.set_x(self.x() + by)
    }
}

#[derive(Model, Debug, Clone, PartialEq)]
enum Thing {
    Tree {
        height: u8,
        #[model(flatten, id)]
        entity: Entity,
    },
    Gate(Gate),
}

#[derive(Model, Debug, Clone, PartialEq)]
#[model(name = "Gate")]
struct Gate {
    opens_to: Option<Ref<Entity>>,
    #[model(flatten, id)]
    entity: Entity,
}

fn entity(name: &str) -> Entity {
    Entity { id: name.into(), name: name.into(), place: Place::default() }
}

on_both_engines! {
    fn a_flattened_struct_brings_its_fields_checks_and_actions(world) {
        let gate = Gate { opens_to: Some(Ref::new("oak")), entity: entity("gate") };
        let (a, b) = world.pair_with(MovableList::from([Thing::Tree { height: 9, entity: entity("oak") }, Thing::Gate(gate)]));
        assert_eq!(a.to_json()[0], json!({ "$type": "Tree", "height": 9, "id": "oak", "name": "oak", "x": 0 }));

        let oak = a.read(|things| things.find::<Gate>("gate").unwrap().opens_to().unwrap().get().unwrap().handle());
        oak.edit(|entity| entity.set_name("old oak"))?;
        b.apply_action(&ActionCall::new("/0".parse()?, "nudge", vec![json!(3)]))?;
        b.edit(|things| things.descendants::<Place>().last().unwrap().apply(Place { x: 7, is_dragged: false }))?;
        b.edit(|things| things.descendants::<Place>().last().unwrap().apply_json(&json!({ "x": 8 })))?;
        sync(&a, &b);
        assert_eq!(oak.snapshot()?.to_json(), json!({ "id": "oak", "name": "old oak", "x": 3 }));
        assert_eq!(a.read(|things| things.descendants::<Place>().map(|place| place.x()).collect::<Vec<_>>()), [3, 8]);

        let refusals = [oak.edit(|entity| entity.set_name("")), oak.edit(|entity| entity.place().nudge(100))];
        assert_eq!(refusals.map(|refusal| refusal.unwrap_err().to_string()), ["at /0: the check `is_named` failed", "at /0/x: the check `is_small` failed"]);
        let draft = oak.draft()?;
        draft.edit(|entity| entity.place().nudge(1))?;
        draft.commit()?;
        assert!(matches!(&merged(&a, &b)[0], Thing::Tree { height: 9, entity } if entity.place.x == 4));
    }

    fn a_computed_tree_has_paths_contexts_and_references(world) {
        static UNIT: Context<&str> = Context::new(|| "");
        #[derive(Model)]
        struct Summary {
            open: Vec<Ref<Todo>>,
            first: Option<Todo>,
        }
        fn summary(list: TodoListView<'_>) -> SummaryView<'_> {
            list.computed_tree("summary", |list| Summary {
                open: list.todos().iter().filter(|todo| !todo.done()).map(|todo| todo.to_ref()).collect(),
                first: list.todos().first().map(|todo| todo.to_value()),
            })
        }

        let (a, b) = world.pair_with(list_of(&["x", "y"]));
        let seen = Log::new();
        let nodes = a.__verify().unwrap();
        let _unit = a.provide(&UNIT, "open");
        let describe = |list: TodoListView<'_>| {
            let open = summary(list).open();
            format!("{} {} {}", open.path(), UNIT.get(open), open.iter().filter_map(|todo| Some(todo.get()?.title())).collect::<String>())
        };
        let watch = a.watch(describe, seen.writer());
        b.edit(|list| list.todos().try_get(0)?.set_done(true))?;
        a.edit(|list| list.todos().try_get(1)?.set_title("z"))?;
        assert_eq!((merged(&a, &b).todos.len(), a.problems()), (2, vec![]));
        assert_eq!(seen.take(), ["/summary/open open xy", "/summary/open open xz", "/summary/open open z"]);
        a.read(|list| {
            let first = summary(list).first().unwrap();
            assert!(first.ancestor::<TodoList>().is_some() && first.handle().edit(|todo| todo.set_title("real")).is_ok());
        });
        drop(watch);
        assert_eq!(a.__verify().unwrap(), nodes);
    }
}

#[test]
fn two_parts_with_one_key_are_refused() {
    #[derive(Model)]
    struct Twice {
        x: u8,
        #[model(flatten)]
        place: Place,
    }
    let error = Store::new(Twice { x: 1, place: Place::default() }).unwrap_err();
    assert!(error.to_string().ends_with("Twice: the name `x` is stored twice"), "{error}");
}

#[test]
fn a_duplicate_has_new_ids_and_its_inner_references_follow() -> Result<()> {
    #[derive(Model)]
    struct Group {
        #[model(id)]
        id: Id,
        members: BTreeMap<String, Todo>,
        links: Vec<(u8, Ref<Todo>)>,
    }
    let group = Group {
        id: "x".into(),
        members: [("x".into(), todo("x"))].into(),
        links: vec![(1, Ref::new("x")), (2, Ref::new("outside"))],
    };
    let store = Store::new(vec![group])?;
    store.edit(|groups| groups.push(groups.try_get(0)?.duplicate()?))?;

    let Group { id, members, links } = store.get().remove(1);
    let (key, member) = members.into_iter().next().unwrap();
    assert!(
        id != "x"
            && member.id != "x"
            && member.id != id
            && member.id == *key
            && member.title == "x"
    );
    assert_eq!(links, [(1, Ref::new(member.id)), (2, Ref::new("outside"))]);

    #[derive(Model, Debug)]
    struct Row {
        #[model(id)]
        number: u8,
    }
    assert_eq!(
        Store::new(Row { number: 1 })?.read(|row| row.duplicate()).unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    Ok(())
}

#[test]
fn walking_is_in_order_and_tracked() -> Result<()> {
    let store = Store::new(TodoList { archive: vec![todo("y")], ..list_of(&["x"]) })?;
    let paths =
        store.read(|list| list.walk().map(|node| node.path().to_string()).collect::<Vec<_>>());
    assert_eq!(
        paths,
        [
            "",
            "/todos",
            "/todos/0",
            "/todos/0/notes",
            "/archive",
            "/archive/0",
            "/archive/0/notes",
            "/notes",
            "/votes"
        ]
    );

    let count = store.computed(|list| list.descendants::<Todo>().count());
    assert_eq!(count.get(), 2);
    let other = Store::new(todo("z"))?;
    store.edit(|list| list.archive().push(todo("z")))?;
    let is_equal = |index| {
        store.read(|list| other.read(|todo| todo.deep_eq(list.archive().get(index).unwrap())))
    };
    assert_eq!((count.get(), is_equal(0), is_equal(1)), (3, false, true));
    Ok(())
}
