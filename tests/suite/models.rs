//! What the derive accepts, and what it stores.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fmt::Debug;

use pleach::prelude::*;
use pleach::{Bytes, ErrorKind, Model};
use serde::{Deserialize, Serialize};

use crate::support::*;

/// `value` has this JSON, and comes back whole from it and from each engine.
#[track_caller]
fn check<T: Model + Clone + PartialEq + Debug>(value: T, json: Json) {
    #[derive(Model)]
    struct Holder<T> {
        values: Vec<T>,
    }
    impl<T> Default for Holder<T> {
        fn default() -> Self {
            Self { values: Vec::new() }
        }
    }
    assert_eq!(Store::new(value.clone()).unwrap().to_json(), json);
    assert_eq!(Store::<T>::from_json(&json).unwrap().get(), value);
    for engine in [Engine::Yjs, Engine::Loro] {
        let (a, b) =
            World { engine, flipped: false }.pair_with(Holder { values: vec![value.clone()] });
        assert_eq!(
            (b.get().values, b.to_json(), b.problems()),
            (vec![value.clone()], a.to_json(), vec![])
        );
    }
}

#[track_caller]
fn refusal<T: Model>(json: Json) -> String {
    Store::<T>::from_json(&json).unwrap_err().to_string()
}

#[test]
fn plain_values() {
    check(
        (true, i8::MIN, u16::MAX, u64::MAX, i64::MAX, (1_i64 << 53) + 1),
        json!([true, -128, 65535, u64::MAX, i64::MAX, 9007199254740993_i64]),
    );
    check(u64::MAX, json!(u64::MAX));
    check(i64::MAX as u64 + 1, json!(i64::MAX as u64 + 1));
    check(
        [2.0, -0.1, 1e300, 9.223372036854776e18].to_vec(),
        json!([2.0, -0.1, 1e300, 9.223372036854776e18]),
    );
    check(0.5_f32, json!(0.5));
    check(String::from("é\0"), json!("é\0"));
    check(Bytes::from([0, 255]), json!("AP8="));
    check(vec![Some(Box::new(1)), None], json!([1, null]));
    check((Text::from("a"), vec![Bytes::default()]), json!(["a", [""]]));
}

#[test]
fn collections() {
    check(
        BTreeMap::from([(-1_i8, Text::from("a")), (10, Text::new())]),
        json!({ "-1": "a", "10": "" }),
    );
    check(HashMap::from([(Id::from("$k/"), Counter(-4))]), json!({ "$k/": -4 }));
    check(BTreeSet::from([3_u64]), json!({ "3": true }));
    check(
        (0..100).map(|n| n.to_string()).collect::<HashSet<_>>(),
        (0..100).map(|n| (n.to_string(), true)).collect(),
    );
    check(
        json!({ "a": [1, 2.5, { "b": null }], "big": 1_i64 << 40 }),
        json!({ "a": [1, 2.5, { "b": null }], "big": 1_i64 << 40 }),
    );
    assert_eq!(Store::<BTreeSet<u8>>::from_json(&json!([2, 1, 2])).unwrap().get(), [1, 2].into());
}

#[derive(Model, Clone, Debug, PartialEq)]
#[model(name = "app/Tree", rename_all = "camelCase")]
struct Tree<T> {
    #[model(id, rename = "$modelId")]
    id: u32,
    r#type: T,
    left_child: Option<Box<Tree<T>>>,
}

#[derive(Model, Clone, Copy, Debug, PartialEq)]
#[model(rename_all = "kebab-case")]
enum Level {
    VeryLow,
    #[model(rename = "!", alias = "urgent")]
    High,
}

#[derive(Model, Clone, Debug, PartialEq)]
struct Metres(f64);

#[derive(Model, Clone, Debug, PartialEq)]
struct Point(i8, i8);

#[derive(Model, Clone, Debug, PartialEq)]
struct Nothing;

#[derive(Model, Clone, Debug, PartialEq)]
#[model(tag = "kind", rename_all = "lowercase")]
enum Expression {
    Hole,
    Number(i32),
    Range(u8, u8),
    Named(Tree<bool>),
    #[model(rename_all = "UPPERCASE")]
    Sum {
        terms: Vec<Expression>,
        #[model(default = 10)]
        base: u8,
    },
}

#[derive(Model, Clone, Debug, PartialEq)]
#[model(tag = "$modelType")]
enum KeystoneUnion {
    Tree(Tree<u8>),
}

#[derive(Serialize, Deserialize, Clone, Debug, PartialEq)]
struct Theme {
    accent: [u8; 2],
}

#[derive(Model, Clone, Debug, PartialEq)]
#[model(bound = "T: Serialize + serde::de::DeserializeOwned")]
struct Stored<T> {
    value: Frozen<T>,
}

fn leaf<T>(id: u32, r#type: T) -> Tree<T> {
    Tree { id, r#type, left_child: None }
}

#[test]
fn structs() {
    let inner = json!({ "$modelId": 2, "type": "!", "leftChild": null, "$modelType": "app/Tree" });
    check(
        Tree { left_child: Some(Box::new(leaf(2, Level::High))), ..leaf(1, Level::VeryLow) },
        json!({ "$modelId": 1, "type": "very-low", "leftChild": inner, "$modelType": "app/Tree" }),
    );
    check(Metres(1.5), json!(1.5));
    check(Point(1, -1), json!([1, -1]));
    check(Nothing, json!({}));
    check(
        Stored { value: Frozen(Theme { accent: [1, 2] }) },
        json!({ "value": { "$frozen": true, "data": { "accent": [1, 2] } } }),
    );
    assert_eq!(Store::<Level>::from_json(&json!("urgent")).unwrap().get(), Level::High);
}

#[test]
fn enums_with_data() {
    let terms = vec![
        Expression::Hole,
        Expression::Number(4),
        Expression::Range(1, 2),
        Expression::Named(leaf(1, true)),
    ];
    let stored = json!([
        { "kind": "hole" },
        { "kind": "number", "value": 4 },
        { "kind": "range", "0": 1, "1": 2 },
        { "kind": "named", "$modelType": "app/Tree", "$modelId": 1, "type": true, "leftChild": null },
    ]);
    check(Expression::Sum { terms, base: 2 }, json!({ "kind": "sum", "TERMS": stored, "BASE": 2 }));
    check(
        MovableList::from([KeystoneUnion::Tree(leaf(7, 0))]),
        json!([{ "$modelType": "app/Tree", "$modelId": 7, "type": 0, "leftChild": null }]),
    );
    assert_eq!(
        Store::<Expression>::from_json(&json!({ "kind": "sum" })).unwrap().get(),
        Expression::Sum { terms: vec![], base: 10 }
    );
}

#[test]
fn variants_are_matched_and_edited_in_place() -> pleach::Result<()> {
    fn total(expression: ExpressionView<'_>) -> i32 {
        match expression.variant() {
            ExpressionVariant::Hole => 0,
            ExpressionVariant::Number(number) => number,
            ExpressionVariant::Range(low, high) => (high - low).into(),
            ExpressionVariant::Named(tree) => tree.r#type().into(),
            ExpressionVariant::Sum(sum) => sum.terms().iter().map(total).sum(),
        }
    }
    let store = Store::new(Expression::Sum {
        terms: vec![Expression::Named(leaf(1, false)), Expression::Hole],
        base: 0,
    })?;
    let total = store.computed(total);
    assert_eq!(total.get(), 0);
    store.find::<Tree<bool>>(1).unwrap().edit(|tree| tree.apply(leaf(1, true)))?;
    store.edit(|root| {
        let ExpressionVariantEdit::Sum(sum) = root.variant() else { panic!("it is a sum") };
        sum.terms().try_get(1)?.apply(Expression::Range(2, 6))?;
        sum.terms().push(Expression::Number(10))
    })?;
    assert_eq!(total.get(), 15);
    Ok(())
}

#[test]
fn bad_json_is_refused_with_its_path() {
    assert_eq!(
        refusal::<Tree<u8>>(json!({ "type": 1 })),
        "at /$modelId: missing, and the field has no default"
    );
    assert_eq!(
        refusal::<Tree<u8>>(json!({ "$modelId": 1, "type": 1.5 })),
        "at /type: expected an integer from 0 to 255, found 1.5"
    );
    assert_eq!(
        refusal::<Tree<u8>>(json!({ "$modelType": "other" })),
        r#"at /$modelType: expected "app/Tree", found "other""#
    );
    assert_eq!(
        refusal::<Nothing>(json!({ "a\u{1b}b": 1 })),
        r"at /a\u{1b}b: suite::models::Nothing has no such field"
    );
    assert_eq!(
        refusal::<Vec<Level>>(json!(["low"])),
        r#"at /0: expected one of ["very-low", "!"], found "low""#
    );
    assert_eq!(
        refusal::<BTreeMap<u8, bool>>(json!({ "07": true })),
        r#"at /07: expected a key of the map's type, found "07""#
    );
    assert_eq!(
        refusal::<Point>(json!([1, "x"])),
        r#"at /1: expected an integer from -128 to 127, found "x""#
    );
    assert_eq!(
        refusal::<Json>(json!([u64::MAX])),
        "at /0: expected an integer that fits in an i64, found 18446744073709551615"
    );
    assert!(
        refusal::<Stored<Theme>>(json!({ "value": { "$frozen": true, "data": {} } }))
            .starts_with("at /value/data: missing field")
    );
}

#[test]
fn values_that_would_change_in_storage_are_refused() {
    assert_eq!(
        Store::new(vec![1.0, f64::NAN]).unwrap_err().to_string(),
        "at /1: expected a finite number, found NaN"
    );
    assert_eq!(Store::new(Some(None::<u8>)).unwrap_err().kind(), ErrorKind::WrongType);
    assert_eq!(Store::new(Frozen(f32::INFINITY)).unwrap_err().kind(), ErrorKind::WrongType);
    assert_eq!(Store::new(Counter((1 << 53) + 1)).unwrap_err().kind(), ErrorKind::WrongType);
}

#[derive(Model, Default, Debug, PartialEq)]
struct Pane {
    #[model(id)]
    id: Id,
    #[model(default = 3)]
    zoom: u8,
    title: String,
}

#[derive(Model, Default, Debug, PartialEq)]
struct Window {
    #[model(default = 1440)]
    width: u32,
    left: Pane,
    #[model(default = Pane { id: Id::new(), zoom: 5, title: "preview".into() })]
    right: Pane,
    #[model(default = Some(1))]
    tab: Option<u8>,
}

#[test]
fn json_gets_defaults_and_new_ids() {
    let [first, second] = [(); 2]
        .map(|()| Store::<Window>::from_json(&json!({ "left": { "title": "a" } })).unwrap().get());
    assert_eq!((first.width, first.left.zoom, first.right.zoom, first.tab), (1440, 3, 5, Some(1)));
    assert_eq!(
        BTreeSet::from([first.left.id, first.right.id, second.left.id, second.right.id]).len(),
        4
    );
    let fixed =
        Id::with_generator(|| "mine".into(), || Store::<Pane>::from_json(&json!({ "title": "" })));
    assert_eq!(fixed.unwrap().get().id, "mine");
}

on_both_engines! {
    fn applied_json_gets_the_defaults_that_the_document_would(world) {
        #[derive(Model, Debug, PartialEq)]
        struct Size {
            width: u8,
            height: u8,
        }
        impl Default for Size {
            fn default() -> Self {
                Self { width: 4, height: 3 }
            }
        }
        let peer = world.peer::<Size>(0);
        peer.apply_json(&json!({ "width": 9 }))?;
        assert_eq!(peer.get(), Size { width: 9, height: 3 });
    }

    fn defaults_are_the_same_everywhere_and_outlast_a_write_beside_them(world) {
        let (a, b) = world.pair::<Window>();
        let mut expected = a.get();
        assert_eq!((expected.width, expected.left.zoom, expected.right.zoom, &b.get()), (1440, 3, 5, &expected));
        assert_ne!(expected.left.id, expected.right.id);
        let pane = b.find::<Pane>(&expected.right.id).unwrap();

        a.edit(|window| window.right().set_title("mine").and_then(|()| window.set_tab(None)))?;
        b.edit(|window| window.left().set_zoom(0))?;
        expected.right.title = "mine".into();
        expected.tab = None;
        expected.left.zoom = 0;
        assert_eq!((merged(&a, &b), &*pane.get()?.title), (expected, "mine"));
        let left = a.get().left.id;
        let right = a.get().right.id;
        assert_eq!(a.doc.json(), json!({ "right": { "id": right, "title": "mine" }, "left": { "id": left, "zoom": 0 }, "tab": null }));
    }
}

#[test]
fn mistakes_that_a_macro_cannot_see_are_errors() {
    #[derive(Model)]
    #[model(tag = "type")]
    enum Clash {
        Tree(Tree<u8>),
    }
    #[derive(Model)]
    struct NotANumber {
        #[model(default = f64::NAN)]
        ratio: f64,
    }
    assert!(
        Store::new(Vec::<Clash>::new())
            .unwrap_err()
            .to_string()
            .ends_with("Tree has a field named like the tag, `type`")
    );
    assert!(
        Store::new(NotANumber { ratio: 1.0 })
            .unwrap_err()
            .to_string()
            .contains("the default of `ratio` cannot be stored")
    );
}

#[test]
fn the_members_of_a_tuple_variant_are_nodes() -> pleach::Result<()> {
    #[derive(Model, Clone, Debug, PartialEq)]
    #[model(views = Branch)]
    enum Tree {
        Leaf,
        Named(Text, Vec<Self>),
    }
    let store = Store::new(Tree::Named("a".into(), vec![]))?;
    store.edit(|tree| match tree.variant() {
        BranchVariantEdit::Named(name, children) => {
            name.push_str("b").and_then(|()| children.push(Tree::Leaf))
        }
        BranchVariantEdit::Leaf => unreachable!(),
    })?;
    check(store.get(), json!({ "$type": "Named", "0": "ab", "1": [{ "$type": "Leaf" }] }));
    Ok(())
}

#[test]
fn a_model_can_derive_serde_too() {
    #[derive(Model, Serialize, Deserialize, Clone, Debug, PartialEq)]
    struct Page {
        #[model(id)]
        id: Id,
        body: Text,
        hits: Counter,
        icon: Bytes,
        scale: f32,
        parent: Ref<Self>,
        children: MovableList<Self>,
    }
    let json = json!({ "id": "a", "body": "hi", "hits": 2, "icon": "aGk=", "scale": 0.1, "parent": "b", "children": [] });
    let page: Page = serde_json::from_value(json.clone()).unwrap();
    assert_eq!(serde_json::to_string(&page).unwrap().parse::<Json>().unwrap(), json);
    check(page, json);
}

#[test]
fn a_wrapped_struct_has_a_snapshot_of_its_own_type() -> pleach::Result<()> {
    #[derive(Model)]
    enum Item {
        Task(models::Todo),
    }
    let store = Store::new(vec![Item::Task(models::todo("x"))])?;
    let task = store.find::<models::Todo>("x").unwrap();
    let json = task.snapshot()?.to_json();
    assert_eq!(json, Store::new(models::todo("x"))?.to_json());
    task.edit(|task| task.apply_json(&json))?;
    assert_eq!(store.to_json()[0]["$type"], "Task");
    Ok(())
}

#[test]
fn a_collection_is_found_as_the_type_that_its_view_names() -> pleach::Result<()> {
    let store = Store::new(models::list_of(&["x"]))?;
    assert_eq!(
        store.at::<Vec<models::Todo>>("/todos"),
        Some(store.read(|list| list.todos().handle()))
    );
    assert_eq!(store.at::<Vec<u8>>("/todos"), None);
    Ok(())
}

#[test]
fn a_view_dressed_as_an_edit_view_cannot_write() -> pleach::Result<()> {
    #[derive(Model)]
    struct Lamp {
        on: bool,
    }
    let store = Store::new(Lamp { on: false })?;
    assert_eq!(
        store.read(|lamp| LampEdit(lamp).set_on(true)).unwrap_err().kind(),
        ErrorKind::Misuse
    );
    assert!(!store.get().on);
    Ok(())
}
