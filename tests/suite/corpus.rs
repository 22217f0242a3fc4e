//! Data made by others: mobx-keystone's documents, and the examples of RFC 6902.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{Patch, Result};
use serde::{Deserialize, Serialize};

use crate::support::*;

#[derive(Model, Default)]
#[model(name = "todoSample/Board")]
pub struct Board {
    #[model(id)]
    pub id: Id,
    pub title: String,
    pub width: u64,
    pub zoom: f64,
    pub todos: Vec<Todo>,
    pub selected: Option<Ref<Todo>>,
    pub labels: BTreeMap<String, String>,
    pub theme: Frozen<Theme>,
    pub notes: Text,
    pub votes: ObjectMap<u32>,
    pub tags: ArraySet<String>,
    pub owner: Option<String>,
}

#[derive(Model)]
#[model(name = "todoSample/Todo", ref_name = "todoSample/TodoRef")]
pub struct Todo {
    #[model(id)]
    pub id: Id,
    pub text: String,
    pub done: bool,
}

#[derive(Serialize, Deserialize, Default)]
pub struct Theme {
    pub dark: bool,
    pub accent: Vec<u8>,
}

#[derive(Model, Default)]
#[model(name = "mobx-keystone/ObjectMap")]
pub struct ObjectMap<V> {
    #[model(id, rename = "$modelId")]
    pub id: Id,
    pub items: BTreeMap<String, V>,
}

#[derive(Model, Default)]
#[model(name = "mobx-keystone/ArraySet")]
pub struct ArraySet<V> {
    #[model(id, rename = "$modelId")]
    pub id: Id,
    pub items: Vec<V>,
}

fn read_json(path: std::path::PathBuf) -> Vec<Json> {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Runs each example on the store that `open` makes from its document.
fn run_rfc_6902_examples(open: impl Fn(&Json) -> (Store<Json>, Box<dyn Fn() -> Json>)) {
    let Some(folder) = corpus("json-patch") else { return };
    let examples: Vec<_> = read_json(folder.join("spec_tests.json"))
        .into_iter()
        .filter(|example| example["disabled"] != true)
        .collect();
    assert_eq!(examples.len(), 16);
    for example in examples {
        let (store, result) = open(&example["doc"]);
        let applied = Patch::from_json_patch(&example["patch"])
            .and_then(|patches| store.apply_patches(&patches));
        assert_eq!(applied.is_err(), example.get("error").is_some(), "{example}");
        assert_eq!(&result(), example.get("expected").unwrap_or(&example["doc"]), "{example}");
    }
}

#[test]
fn rfc_6902_unbound() -> Result<()> {
    run_rfc_6902_examples(|doc| {
        let store = Store::new(doc.clone()).unwrap();
        (store.clone(), Box::new(move || store.get()))
    });
    Ok(())
}

on_both_engines! {
    fn rfc_6902(world) {
        run_rfc_6902_examples(|doc| {
            let (a, b) = world.pair_with(doc.clone());
            (a.store.clone(), Box::new(move || merged(&a, &b)))
        });
    }

    fn keystone_documents_open_and_follow(world) {
        let Some(folder) = corpus("keystone") else { return Ok(()) };
        let doc = world.doc(0);
        let board = doc.bind::<Board>("rootStore")?;
        let untyped = doc.bind::<Json>("rootStore")?;
        let steps = read_json(folder.join(format!("{}.json", board.replica().engine()?)));
        let selections = Log::new();
        let _watch = board.watch(|board| board.selected()?.get().map(|todo| todo.path().to_string()), selections.writer());
        for step in &steps {
            board.replica().import(&std::fs::read(folder.join(step["file"].as_str().unwrap())).unwrap())?;
            for store in [board.clone(), doc.bind::<Board>("rootStore")?] {
                assert_eq!((&store.to_json(), &json!(store.get().notes.to_delta()), store.problems()), (&step["root"], &step["notes"], vec![]));
            }
            assert_eq!(untyped.to_json(), step["root"]);
        }
        assert_eq!(selections.take(), [None, Some("/todos/1".into()), Some("/todos/2".into()), None]);
    }
}
