//! Codecs, forms of JSON, reflection and validation.

use std::collections::{BTreeMap, BTreeSet};

use pleach::prelude::*;
use pleach::{Codec, IndexMap, Result, Schema, SchemaKind, validate};

use crate::javascript::ask;
use crate::support::models::*;
use crate::support::*;

#[derive(Model, Debug, Clone, Default, PartialEq)]
#[model(codec)]
struct Even(u8);

impl Codec for Even {
    type Stored = u8;
    type Error = &'static str;

    fn encode(&self) -> u8 {
        self.0
    }

    fn decode(stored: u8) -> Result<Self, &'static str> {
        assert_ne!(stored, 255);
        stored.is_multiple_of(2).then_some(Self(stored)).ok_or("it is odd")
    }
}

#[derive(Model, Debug, Clone, PartialEq)]
#[model(untagged)]
enum Width {
    #[model(literal = "auto")]
    Auto,
    Pixels(u16),
    Between {
        least: u16,
        most: Box<Width>,
    },
    Like(Todo),
}

#[derive(Model, Debug, Clone, PartialEq)]
#[model(tag = "version")]
enum Header {
    #[model(literal = 1)]
    Old { name: String },
    #[model(literal = 2)]
    New { name: String },
}

#[derive(Model, Debug, Clone, PartialEq)]
#[model(pick = by_sign)]
enum Entry {
    Credit { amount: i8 },
    Debit { amount: i8 },
}

fn by_sign(json: &Json) -> Option<&'static str> {
    Some(if json["amount"].as_i64()? < 0 { "Debit" } else { "Credit" })
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
#[model(from_json = split_name, to_json = join_name)]
struct Name {
    first: String,
    last: String,
}

fn split_name(json: Json) -> Result<Json> {
    let (first, last) = json
        .as_str()
        .and_then(|name| name.split_once(' '))
        .ok_or_else(|| pleach::Error::custom("expected two words"))?;
    Ok(json!({ "first": first, "last": last }))
}

fn join_name(json: Json) -> Json {
    [&json["first"], &json["last"]].map(|part| part.as_str().unwrap_or_default()).join(" ").into()
}

#[derive(Model, Debug, Default, PartialEq)]
struct Everything {
    #[model(meta(label = "Even", step = 2, required), default = Even(4), check = is_small)]
    even: Even,
    times:
        Vec<(jiff::Timestamp, jiff::civil::Date, chrono::DateTime<chrono::Utc>, chrono::NaiveDate)>,
    large: Vec<(uuid::Uuid, num_bigint::BigInt, u128)>,
    widths: Vec<Width>,
    headers: Vec<Header>,
    entries: Vec<Entry>,
    author: Option<Name>,
    #[model(map = "entries")]
    sizes: BTreeMap<u8, Width>,
    #[model(map = "by_id")]
    todos: BTreeMap<Id, Todo>,
    steps: IndexMap<String, Vec<u8>>,
    flags: BTreeSet<i8>,
}

fn is_small(even: &Even) -> bool {
    even.0 < 100
}

fn everything() -> Json {
    let todo = |id| json!({ "id": id, "title": "t", "done": false, "notes": "" });
    json!({
        "even": 2,
        "times": [["2026-12-20T10:00:00.5Z", "2026-12-20", "2026-12-20T10:00:00Z", "2026-02-28"]],
        "large": [["67e55044-10b1-426f-9247-bb680e5fe0c8", "-123456789012345678901234567890", u128::MAX.to_string()]],
        "widths": ["auto", 7, { "least": 1, "most": { "least": 2, "most": "auto" } }, todo("w")],
        "headers": [{ "version": 2, "name": "n" }],
        "entries": [{ "amount": -1 }, { "amount": 1 }],
        "author": "Carpinus betulus",
        "sizes": [[3, "auto"]],
        "todos": [todo("a")],
        "steps": [["z", [1]], ["a", []]],
        "flags": { "-1": true },
    })
}

on_both_engines! {
    fn every_form_of_json_goes_through_a_document_and_back(world) {
        let (a, b) = world.pair::<Everything>();
        a.apply_json(&everything())?;
        let value = merged(&a, &b);
        assert_eq!((b.to_json(), json!(b.snapshot())), (everything(), everything()));
        assert_eq!((value.entries, &value.widths[..2]), (vec![Entry::Debit { amount: -1 }, Entry::Credit { amount: 1 }], &[Width::Auto, Width::Pixels(7)][..]));
        assert_eq!((&a.doc.json()["author"]["last"], &a.doc.json()["sizes"]), (&json!("betulus"), &json!({ "3": { "$type": "Auto" } })));

        for unfit in [3, 255] {
            b.doc.write(&[("/even", Raw::Plain(json!(unfit)))]);
            assert_eq!((merged(&a, &b).even, a.problems().len()), (Even(4), 1));
        }
        assert_eq!(a.edit(|all| all.set_even(Even(1))).unwrap_err().to_string(), "at /even: it is odd");
    }

    fn an_ordered_map_keeps_the_order_of_insertion_on_every_peer(world) {
        let (a, b) = world.pair::<Everything>();
        a.edit(|all| {
            for key in ["z", "m", "c"] {
                all.steps().insert(key, vec![])?;
            }
            Ok(())
        })?;
        b.edit(|all| all.steps().insert("y", vec![]))?;
        sync(&a, &b);
        a.edit(|all| all.steps().get("m").unwrap().push(1).and_then(|()| all.steps().remove("c")))?;
        b.edit(|all| all.steps().get("m").unwrap().push(1).and_then(|()| all.steps().insert("a", vec![])))?;
        assert_eq!(merged(&a, &b).steps.keys().collect::<Vec<_>>(), ["y", "z", "m", "a"]);
        assert_eq!(a.read(|all| all.steps().iter().map(|(key, list)| format!("{key}{}", list.len())).collect::<String>()), "y0z0m2a0");
    }
}

#[test]
fn validation_finds_every_error_and_agrees_with_a_real_validator() -> Result<()> {
    let errors = |json: &Json| {
        validate::<Everything>(json).iter().map(ToString::to_string).collect::<Vec<_>>()
    };
    assert!(errors(&everything()).is_empty());
    assert_eq!(
        errors(
            &json!({ "even": "two", "extra": 1, "headers": [{ "version": 1 }, { "version": 1, "name": 5 }] })
        ),
        [
            format!("at /extra: {} has no such field", Schema::of::<Everything>().type_name())
                .as_str(),
            "at /even: expected an integer from 0 to 255, found \"two\"",
            "at /headers/0/name: missing, and the field has no default",
            "at /headers/1/name: expected a string, found 5",
        ]
    );
    let twice = json!({ "id": "a", "title": "t" });
    assert_eq!(
        errors(&json!({ "even": 200, "todos": [twice], "widths": [twice] })),
        [
            "at /even: the check `is_small` failed",
            "at /widths/0: the id \"a\" occurs more than once"
        ]
    );
    assert_eq!(errors(&json!({ "author": "Taxus" })), ["at /author: expected two words"]);
    assert_eq!(
        errors(&json!({ "sizes": [[1, 1], [1, 2]] })),
        ["at /sizes/1: the key \"1\" occurs twice"]
    );

    let wrong = [
        json!({ "even": 256 }),
        json!({ "extra": 1 }),
        json!({ "widths": ["wide"] }),
        json!({ "widths": [{ "least": 1 }] }),
        json!({ "headers": [{ "version": 3, "name": "n" }] }),
        json!({ "sizes": [[1]] }),
        json!({ "steps": [["a", [-1]]] }),
        json!({ "flags": { "x": true } }),
        json!({ "todos": [{ "id": "a" }] }),
    ];
    let samples =
        [vec![everything(), json!({}), json!({ "todos": [{ "title": "no id" }] })], wrong.into()]
            .concat();
    let ours: Vec<_> = samples.iter().map(|sample| errors(sample).is_empty()).collect();
    assert_eq!(ours, [&[true; 3][..], &[false; 9]].concat());
    let world = World { engine: Engine::Yjs, flipped: false };
    let question =
        json!({ "schema": Schema::of::<Everything>().to_json_schema(), "samples": samples });
    if let Some(theirs) = ask(world, &world.peer::<Json>(0), "validate", &question) {
        assert_eq!(theirs, json!(ours));
    }
    Ok(())
}

#[test]
fn untagged_variants_nested_deep_take_no_exponential_time() {
    let deep = (0..100).fold(json!("wide"), |most, _| json!({ "least": 1, "most": most }));
    assert_eq!(validate::<Width>(&deep)[0].path().unwrap().segments().count(), 100);
}

#[test]
fn reflection_gives_fields_tags_variants_and_actions() -> Result<()> {
    let fields: Vec<_> = Schema::of::<Everything>().fields().collect();
    assert_eq!(
        ["label", "step", "required", "other"].map(|name| fields[0].meta(name)),
        [Some(json!("Even")), Some(json!(2)), Some(json!(true)), None]
    );
    assert_eq!(
        (fields[0].default(), fields[0].schema().inner()),
        (Some(json!(4)), Some(Schema::of::<u8>()))
    );
    assert_eq!(
        [7, 9, 10].map(|index| fields[index].schema().kind()),
        [SchemaKind::Map, SchemaKind::OrderedMap, SchemaKind::Set]
    );
    assert_eq!(fields[9].schema().inner(), Some(Schema::of::<Vec<u8>>()));
    let variants =
        Schema::of::<Width>().variants().map(|variant| (variant.name(), variant.fields().len()));
    assert_eq!(
        variants.collect::<Vec<_>>(),
        [("Auto", 0), ("Pixels", 1), ("Between", 2), ("Like", 4)]
    );
    assert_eq!(
        Store::new(list_of(&[]))?.read(|list| list.as_any().schema()).actions().collect::<Vec<_>>(),
        ["add", "add_all"]
    );
    Ok(())
}

#[test]
fn a_variant_with_a_literal_does_not_take_a_string_that_is_its_name() -> pleach::Result<()> {
    #[derive(Model, Debug, Clone, PartialEq)]
    #[model(untagged)]
    enum Width {
        #[model(literal = "auto")]
        Auto,
        Named(String),
    }
    let widths = vec![Width::Auto, Width::Named("Auto".into())];
    let json = Store::new(widths.clone())?.to_json();
    assert_eq!(json, json!(["auto", "Auto"]));
    assert_eq!(Store::<Vec<Width>>::from_json(&json)?.get(), widths);
    Ok(())
}

#[test]
fn an_ordered_map_keeps_its_order_when_an_earlier_insert_is_undone() -> pleach::Result<()> {
    let store = Store::new(pleach::IndexMap::<String, u8>::new())?;
    let undo = store.undo_manager().start()?;
    store.edit(|map| map.insert("x", 0).and_then(|()| map.insert("y", 0)))?;
    store.without_undo(|| store.edit(|map| map.insert("z", 0)))?;
    undo.undo()?;
    store.edit(|map| map.insert("a", 0))?;
    assert_eq!(store.to_json(), json!([["z", 0], ["a", 0]]));
    Ok(())
}
