//! Each row of "Changing a model" in `docs/merging.md`, with an old and a new peer taking turns.
//!
//! A turn is one peer's edit. After it, each peer carries the item around in every way that copies
//! it, and both must go on reading what they read before.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{Model, ProblemKind, Result};

use crate::support::*;

#[derive(Model, Default)]
struct Shelf<T> {
    list: Vec<T>,
    named: BTreeMap<String, T>,
}

/// An old and a new version of an app that share one item, whose id is `x`.
struct Versions<Old, New> {
    old: Peer<Shelf<Old>>,
    new: Peer<Shelf<New>>,
}

/// What a peer reads: the item without its id, or null if it is hidden, and the kinds of problem.
type Reading = (Json, Vec<ProblemKind>);

fn reading<T: Model + Default>(peer: &Peer<Shelf<T>>) -> Reading {
    let mut item = peer.to_json()["list"][0].clone();
    if let Some(members) = item.as_object_mut() {
        members.remove("id");
    }
    (item, peer.problems().iter().map(pleach::Problem::kind).collect())
}

fn fits(item: Json) -> Reading {
    (item, vec![])
}

fn wrong_type(item: Json) -> Reading {
    (item, vec![ProblemKind::WrongType])
}

/// Copies the item in each way, and leaves it where it was.
fn copy_in_each_way<T: Model + Default>(peer: &Peer<Shelf<T>>) -> Result<()> {
    let before = peer.to_json();
    peer.apply_json(&before)?;
    let Some(item) = before["list"].get(0) else {
        return peer.edit(|shelf| shelf.list().clear());
    };
    let undo = peer.undo_manager().start()?;
    peer.edit(|shelf| shelf.list().remove(0))?;
    undo.undo()?;
    peer.edit(|shelf| shelf.named().insert("k", shelf.list().take(0)?))?;
    peer.apply_json(&before)?;
    peer.apply_json(&json!({ "named": { "k": item } }))?;
    peer.edit(|shelf| shelf.list().push(shelf.named().take("k")?.unwrap()))
}

impl<Old: Model + Default, New: Model + Default> Versions<Old, New> {
    fn new(world: World) -> Self {
        Self { old: world.peer(0), new: world.peer(1) }
    }

    fn made_by_old(world: World, item: Old) -> Result<Self> {
        let versions = Self::new(world);
        versions.old.edit(|shelf| shelf.list().push(item))?;
        Ok(versions)
    }

    fn made_by_new(world: World, item: New) -> Result<Self> {
        let versions = Self::new(world);
        versions.new.edit(|shelf| shelf.list().push(item))?;
        Ok(versions)
    }

    fn old(&self) -> Handle<Old> {
        self.old.at("/list/0").unwrap()
    }

    fn newer(&self) -> Handle<New> {
        self.new.at("/list/0").unwrap()
    }

    #[track_caller]
    fn read_in_place(&self, old: Reading, new: Reading) {
        sync(&self.old, &self.new);
        assert_eq!((reading(&self.old), reading(&self.new)), (old, new));
    }

    #[track_caller]
    fn read(&self, old: Reading, new: Reading) {
        self.read_in_place(old.clone(), new.clone());
        copy_in_each_way(&self.old).unwrap();
        self.read_in_place(old.clone(), new.clone());
        copy_in_each_way(&self.new).unwrap();
        self.read_in_place(old, new);
    }
}

/// Declares an item with an id and these fields.
macro_rules! item {
    ($name:ident { $($fields:tt)* }) => {
        #[derive(Model, Default)]
        struct $name {
            #[model(id)]
            id: Id,
            $($fields)*
        }
    };
}

item!(Titled { title: String });
item!(Rated { title: String, #[model(default = 3)] stars: u8, tags: Vec<String> });
item!(StrictlyRated { title: String, stars: u8 });
item!(Named {
    #[model(alias = "title")]
    name: String
});
item!(NamedInRustOnly {
    #[model(rename = "title")]
    name: String
});
item!(TitledOrNot {
    #[model(default)]
    title: String
});
item!(Typed { title: Text });
item!(Tallied { votes: i64 });
item!(Counted { votes: Counter });
item!(Collected { lines: Vec<String>, scores: BTreeMap<String, u32>, best: Option<i64> });
item!(CollectedLive { lines: Vec<Text>, scores: BTreeMap<String, Counter>, best: Option<Counter> });

#[derive(Model, Default)]
enum OldShape {
    #[default]
    Dot,
    Circle {
        #[model(default)]
        radius: u8,
    },
}

#[derive(Model, Default)]
enum MoreShapes {
    #[default]
    Dot,
    Circle {
        #[model(default)]
        radius: u8,
    },
    Square {
        side: u8,
    },
}

#[derive(Model, Default)]
enum RenamedShape {
    #[default]
    Dot,
    #[model(alias = "Circle")]
    Round {
        #[model(default)]
        radius: u8,
    },
}

#[derive(Model, Default)]
enum OldMode {
    #[default]
    List,
    Grid,
}

#[derive(Model, Default)]
enum NewMode {
    #[default]
    List,
    #[model(alias = "Grid")]
    Tiles,
    Calendar,
}

item!(OldDrawing {
    #[model(default)]
    shape: OldShape,
    #[model(default)]
    mode: OldMode
});
item!(NewDrawing { shape: MoreShapes, mode: NewMode });
item!(RenamedDrawing { shape: RenamedShape, mode: NewMode });

item!(Priced {
    #[model(default)]
    price: String
});
item!(Repriced {
    #[model(convert = parse)]
    price: u32
});
item!(Praised {
    #[model(convert = is_positive)]
    votes: bool
});
item!(Worded {
    #[model(convert = in_digits)]
    votes: String
});
item!(Ordered { steps: MovableList<Titled> });
item!(Joined {
    #[model(convert = join_titles)]
    steps: String
});
item!(Scored { votes: BTreeMap<u8, i64> });
item!(Best {
    #[model(convert = highest)]
    votes: i64
});

fn parse(text: String) -> Option<u32> {
    text.parse().ok()
}

fn is_positive(votes: Counter) -> Option<bool> {
    Some(votes.0 > 0)
}

fn in_digits(votes: i64) -> Option<String> {
    Some(votes.to_string())
}

fn highest(votes: BTreeMap<u8, i64>) -> Option<i64> {
    votes.into_values().max()
}

fn set_radius<T: Model>(store: &Store<T>, radius: u8) -> Result<()> {
    let patch = json!([{ "op": "replace", "path": "/list/0/shape/radius", "value": radius }]);
    store.apply_patches(&pleach::Patch::from_json_patch(&patch)?)
}

fn join_titles(steps: MovableList<Titled>) -> Option<String> {
    Some(steps.iter().map(|step| step.title.as_str()).collect())
}

fn titled(id: &str, title: &str) -> Titled {
    Titled { id: id.into(), title: title.into() }
}

on_both_engines! {
    fn add_a_field(world) {
        let both = Versions::<Titled, Rated>::made_by_old(world, titled("x", "a"))?;
        both.read(fits(json!({ "title": "a" })), fits(json!({ "title": "a", "stars": 3, "tags": [] })));
        both.newer().edit(|item| item.set_stars(5))?;
        both.newer().edit(|item| item.tags().push("t"))?;
        both.read(fits(json!({ "title": "a" })), fits(json!({ "title": "a", "stars": 5, "tags": ["t"] })));
        both.old().edit(|item| item.set_title("b"))?;
        both.read(fits(json!({ "title": "b" })), fits(json!({ "title": "b", "stars": 5, "tags": ["t"] })));
    }

    fn add_a_field_with_no_default(world) {
        let both = Versions::<Titled, StrictlyRated>::made_by_old(world, titled("x", "a"))?;
        both.read(fits(json!({ "title": "a" })), wrong_type(Json::Null));
        both.old().edit(|item| item.set_title("b"))?;
        both.read(fits(json!({ "title": "b" })), wrong_type(Json::Null));
    }

    fn remove_a_field(world) {
        let both = Versions::<Rated, Titled>::made_by_new(world, titled("x", "a"))?;
        both.read(fits(json!({ "title": "a", "stars": 3, "tags": [] })), fits(json!({ "title": "a" })));
        both.old().edit(|item| item.set_stars(5))?;
        both.read(fits(json!({ "title": "a", "stars": 5, "tags": [] })), fits(json!({ "title": "a" })));
        both.newer().edit(|item| item.set_title("b"))?;
        both.read(fits(json!({ "title": "b", "stars": 5, "tags": [] })), fits(json!({ "title": "b" })));

        let both = Versions::<StrictlyRated, Titled>::made_by_new(world, titled("x", "a"))?;
        both.read(wrong_type(Json::Null), fits(json!({ "title": "a" })));
    }

    fn add_a_variant(world) {
        let square = json!({ "$type": "Square", "side": 2 });
        let circle = json!({ "$type": "Circle", "radius": 1 });
        let dot = json!({ "$type": "Dot" });
        let item = NewDrawing { shape: MoreShapes::Square { side: 2 }, ..NewDrawing::default() };
        let both = Versions::<OldDrawing, NewDrawing>::made_by_new(world, item)?;
        both.read(wrong_type(json!({ "shape": dot, "mode": "List" })), fits(json!({ "shape": square, "mode": "List" })));
        both.old().edit(|item| item.set_shape(OldShape::Circle { radius: 1 }))?;
        both.read(fits(json!({ "shape": circle, "mode": "List" })), fits(json!({ "shape": circle, "mode": "List" })));
        both.newer().edit(|item| item.set_mode(NewMode::Calendar))?;
        both.read(wrong_type(json!({ "shape": circle, "mode": "List" })), fits(json!({ "shape": circle, "mode": "Calendar" })));

        let both = Versions::<OldShape, MoreShapes>::made_by_new(world, MoreShapes::Square { side: 2 })?;
        both.read(wrong_type(Json::Null), fits(square));
    }

    fn rename_a_field(world) {
        let both = Versions::<Titled, Named>::made_by_old(world, titled("x", "a"))?;
        both.read(fits(json!({ "title": "a" })), fits(json!({ "name": "a" })));
        both.newer().edit(|item| item.set_name("b"))?;
        both.read(fits(json!({ "title": "b" })), fits(json!({ "name": "b" })));
        both.old().edit(|item| item.set_title("c"))?;
        both.read(fits(json!({ "title": "c" })), fits(json!({ "name": "c" })));
    }

    fn rename_a_field_and_make_a_new_node(world) {
        let both = Versions::<TitledOrNot, Named>::made_by_new(world, Named { id: "x".into(), name: "a".into() })?;
        both.read(fits(json!({ "title": "" })), fits(json!({ "name": "a" })));
        both.old().edit(|item| item.set_title("b"))?;
        both.read(fits(json!({ "title": "b" })), (json!({ "name": "a" }), vec![ProblemKind::Shadowed]));

        let both = Versions::<Titled, NamedInRustOnly>::made_by_new(world, NamedInRustOnly { id: "x".into(), name: "a".into() })?;
        both.read(fits(json!({ "title": "a" })), fits(json!({ "title": "a" })));
        both.old().edit(|item| item.set_title("b"))?;
        both.read(fits(json!({ "title": "b" })), fits(json!({ "title": "b" })));
    }

    fn rename_a_variant(world) {
        let drawing = |variant: &str, radius: u8, mode: &str| json!({ "shape": { "$type": variant, "radius": radius }, "mode": mode });
        let item = OldDrawing { id: "x".into(), shape: OldShape::Circle { radius: 1 }, mode: OldMode::Grid };
        let both = Versions::<OldDrawing, RenamedDrawing>::made_by_old(world, item)?;
        both.read_in_place(fits(drawing("Circle", 1, "Grid")), fits(drawing("Round", 1, "Tiles")));
        set_radius(&both.new, 2)?;
        both.read_in_place(fits(drawing("Circle", 2, "Grid")), fits(drawing("Round", 2, "Tiles")));
        set_radius(&both.old, 3)?;
        copy_in_each_way(&both.old)?;
        both.read_in_place(fits(drawing("Circle", 3, "Grid")), fits(drawing("Round", 3, "Tiles")));

        // A copy is stored under the new name.
        copy_in_each_way(&both.new)?;
        both.read(wrong_type(json!({ "shape": { "$type": "Dot" }, "mode": "Grid" })), fits(drawing("Round", 3, "Tiles")));
    }

    fn string_to_text_and_back(world) {
        let made_by_old = Versions::<Titled, Typed>::made_by_old(world, titled("x", "a"))?;
        let made_by_new = Versions::<Titled, Typed>::made_by_new(world, Typed { id: "x".into(), title: "a".into() })?;
        for both in [made_by_old, made_by_new] {
            let read = |title: &str| both.read(fits(json!({ "title": title })), fits(json!({ "title": title })));
            read("a");
            for (typed, assigned) in [("a!", "b"), ("b!", ""), ("!", "a"), ("a!", "c")] {
                both.newer().edit(|item| item.title().push_str("!"))?;
                read(typed);
                both.old().edit(|item| item.set_title(assigned))?;
                read(assigned);
            }
        }
    }

    fn integer_to_counter_and_back(world) {
        let made_by_old = Versions::<Tallied, Counted>::made_by_old(world, Tallied { id: "x".into(), votes: 0 })?;
        let made_by_new = Versions::<Tallied, Counted>::made_by_new(world, Counted { id: "x".into(), votes: Counter(0) })?;
        for both in [made_by_old, made_by_new] {
            let read = |votes: i64| both.read(fits(json!({ "votes": votes })), fits(json!({ "votes": votes })));
            read(0);
            for (added, assigned) in [(1, -1), (0, 10), (11, 0), (1, 10), (11, 12)] {
                both.newer().edit(|item| item.votes().add(1))?;
                read(added);
                both.old().edit(|item| item.set_votes(assigned))?;
                read(assigned);
            }
        }
    }

    fn old_integer_beside_counter(world) {
        let old = world.peer::<Tallied>(0);
        let new = world.peer::<Counted>(1);
        let read = |votes: i64| {
            sync(&old, &new);
            assert_eq!((old.get().votes, new.get().votes.0), (votes, votes));
            assert_eq!((old.problems(), new.problems()), (vec![], vec![]));
        };
        // Nothing is copied here, so each turn meets the containers of the turns before it.
        for assigned in [10, 12, 10, -2, 0, 10] {
            old.edit(|item| item.set_votes(assigned))?;
            read(assigned);
            for added in 1..=2 {
                new.edit(|item| item.votes().add(1))?;
                read(assigned + added);
            }
        }
    }

    fn old_string_beside_text(world) {
        let old = world.peer::<Titled>(0);
        let new = world.peer::<Typed>(1);
        for assigned in ["a", "b", "a", "", "a"] {
            old.edit(|item| item.set_title(assigned))?;
            sync(&old, &new);
            assert_eq!(new.get().title, assigned);
            new.edit(|item| item.title().push_str("!"))?;
            sync(&old, &new);
            assert_eq!((old.get().title, old.problems()), (format!("{assigned}!"), vec![]));
        }
    }

    fn two_new_peers_edit_at_once_after_each_turn_of_the_old_one(world) {
        item!(Plain { title: String, votes: i64 });
        item!(Live { title: Text, votes: Counter });
        let old = world.peer::<Plain>(2);
        let (a, b) = world.pair::<Live>();
        for (turn, (title, votes)) in [("first", 10), ("second", 20), ("first", 10)].into_iter().enumerate() {
            old.edit(|item| item.set_title(title))?;
            old.edit(|item| item.set_votes(votes))?;
            sync(&old, &a);
            sync(&old, &b);
            a.edit(|item| item.title().insert(Chars(0), "<"))?;
            b.edit(|item| item.title().push_str(">"))?;
            a.edit(|item| item.votes().add(1))?;
            b.edit(|item| item.votes().add(1))?;
            sync(&a, &b);
            sync(&a, &old);
            // Loro has one mergeable container for a field, which can be seeded only while it is new.
            let read = old.get();
            if world.engine == Engine::Loro && turn > 0 {
                assert_eq!((read.title.matches(title).count(), read.votes), (2, votes + 1));
            } else {
                assert_eq!((read.title, read.votes), (format!("<{title}>"), votes + 2));
            }
        }
    }

    fn texts_and_counters_inside_collections(world) {
        let item = Collected { id: "x".into(), lines: vec!["a".into()], scores: [("k".into(), 1)].into(), best: Some(1) };
        let both = Versions::<Collected, CollectedLive>::made_by_old(world, item)?;
        let read = |line: &str, number: u8| {
            let item = json!({ "lines": [line], "scores": { "k": number }, "best": number });
            both.read(fits(item.clone()), fits(item));
        };
        read("a", 1);
        both.newer().edit(|item| {
            item.lines().try_get(0)?.push_str("!")?;
            item.scores().get("k").unwrap().add(1)?;
            item.best().unwrap().add(1)
        })?;
        read("a!", 2);
        both.old().edit(|item| {
            item.lines().set(0, "b")?;
            item.scores().insert("k", 5)?;
            item.set_best(Some(5))
        })?;
        read("b", 5);
    }

    fn a_map_that_is_no_counter_is_no_integer(world) {
        let peer = world.peer::<Tallied>(0);
        for map in [json!({ "x": 1 }), json!({ "base": "1" })] {
            peer.doc.write(&[("/votes", Raw::Shared(map))]);
            assert_eq!((peer.check().get().votes, peer.problems().len()), (0, 1));
        }
    }

    fn any_other_type(world) {
        let both = Versions::<Priced, Repriced>::made_by_old(world, Priced { id: "x".into(), price: "2".into() })?;
        both.read(fits(json!({ "price": "2" })), fits(json!({ "price": 2 })));
        both.newer().edit(|item| item.set_price(3))?;
        both.read(wrong_type(json!({ "price": "" })), fits(json!({ "price": 3 })));
        both.old().edit(|item| item.set_price("4"))?;
        both.read(fits(json!({ "price": "4" })), fits(json!({ "price": 4 })));
    }

    fn a_converter_reads_a_counter(world) {
        let both = Versions::<Counted, Praised>::made_by_old(world, Counted::default())?;
        both.read(fits(json!({ "votes": 0 })), fits(json!({ "votes": false })));
        both.old().edit(|item| item.votes().add(2))?;
        both.read(fits(json!({ "votes": 2 })), fits(json!({ "votes": true })));

        let both = Versions::<Counted, Worded>::made_by_old(world, Counted { id: "x".into(), votes: Counter(4) })?;
        both.read(fits(json!({ "votes": 4 })), fits(json!({ "votes": "4" })));
    }

    fn a_converter_reads_a_movable_list(world) {
        let steps = [titled("s1", "a"), titled("s2", "b"), titled("s3", "c")].into();
        let both = Versions::<Ordered, Joined>::made_by_old(world, Ordered { id: "x".into(), steps })?;
        sync(&both.old, &both.new);
        both.read(reading(&both.old), fits(json!({ "steps": "abc" })));
        both.old().edit(|item| item.steps().move_item(2, 0))?;
        both.read(reading(&both.old), fits(json!({ "steps": "cab" })));
    }

    fn a_converter_reads_a_map_that_looks_like_a_counter(world) {
        let both = Versions::<Scored, Best>::made_by_old(world, Scored { id: "x".into(), votes: [(1, 5), (2, 7)].into() })?;
        both.read(fits(json!({ "votes": { "1": 5, "2": 7 } })), fits(json!({ "votes": 7 })));
    }
}
