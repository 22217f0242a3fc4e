//! Roots that a peer wrote as another type than the model declares.

use std::any::TypeId;
use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{ErrorKind, Result};
use yrs::{Array as _, Map as _, Text as _, Transact, XmlFragment as _};

use crate::support::models::*;
use crate::support::*;

#[derive(Debug, Clone, Copy)]
enum Foreign {
    Map,
    List,
    Text,
    /// An XML fragment on Yjs.
    Tree,
    /// A list on Yjs.
    Counter,
}

const FOREIGN: [Foreign; 5] =
    [Foreign::Map, Foreign::List, Foreign::Text, Foreign::Tree, Foreign::Counter];

/// The update of a new peer that fills the root as this type.
fn foreign_update(world: World, peer: u64, kind: Foreign) -> Vec<u8> {
    match world.doc(peer) {
        Doc::Yjs(doc) => {
            match kind {
                Foreign::Map => {
                    doc.get_or_insert_map(ROOT).insert(&mut doc.transact_mut(), "key", 1);
                }
                Foreign::List | Foreign::Counter => {
                    doc.get_or_insert_array(ROOT).push_back(&mut doc.transact_mut(), 1);
                }
                Foreign::Text => doc.get_or_insert_text(ROOT).push(&mut doc.transact_mut(), "text"),
                Foreign::Tree => {
                    let element = yrs::XmlElementPrelim::empty("p");
                    doc.get_or_insert_xml_fragment(ROOT)
                        .push_back(&mut doc.transact_mut(), element);
                }
            }
            yrs::ReadTxn::encode_diff_v1(&doc.transact(), &yrs::StateVector::default())
        }
        Doc::Loro(doc) => {
            match kind {
                Foreign::Map => doc.get_map(ROOT).insert("key", 1).unwrap(),
                Foreign::List => doc.get_list(ROOT).push(1).unwrap(),
                Foreign::Text => doc.get_text(ROOT).insert(0, "text").unwrap(),
                Foreign::Tree => drop(doc.get_tree(ROOT).create(None).unwrap()),
                Foreign::Counter => doc.get_counter(ROOT).increment(1.0).unwrap(),
            }
            doc.export(loro::ExportMode::all_updates()).unwrap()
        }
    }
}

fn bind_any_type<T: Model + Default>(doc: &Doc) -> Result<Store<T>> {
    match doc {
        Doc::Yjs(doc) => pleach_yjs::bind(doc, pleach_yjs::Target::RootOfAnyType(ROOT.into())),
        Doc::Loro(doc) => pleach_loro::bind(doc, pleach_loro::Target::RootOfAnyType(ROOT.into())),
    }
}

/// Checks rule 1 on the same document, and on a new one that has loaded it.
#[track_caller]
fn check_next_open<T: Model + Default>(world: World, live: &Peer<T>, case: &str) {
    let loaded = world.doc(9);
    loaded.apply(&live.replica().export().unwrap());
    for doc in [&live.doc, &loaded] {
        let fresh = bind_any_type::<T>(doc).unwrap_or_else(|error| panic!("{case}: {error}"));
        assert_same(&live.snapshot(), &fresh.snapshot(), case);
        assert_eq!(problems(live), problems(&fresh), "{case}");
    }
    live.__verify().unwrap();
}

fn check_model<T: Model + Default + Clone>(world: World, content: &T) -> Result<()> {
    for first in FOREIGN {
        for second in FOREIGN {
            for has_content in [false, true] {
                let case =
                    format!("{}, {first:?}, {second:?}, {has_content}", std::any::type_name::<T>());
                let live = world.peer::<T>(0);
                if has_content {
                    live.apply(content.clone())?;
                }
                for (peer, kind) in [(1, first), (2, second)] {
                    live.replica().import(&foreign_update(world, peer, kind))?;
                    check_next_open(world, &live, &case);
                }
                // On Yjs a text and an array of one name are one sequence: see the limits of merging.
                let is_sequence =
                    |kind| matches!(kind, Foreign::List | Foreign::Tree | Foreign::Counter);
                let is_text = TypeId::of::<T>() == TypeId::of::<Text>();
                if world.engine == Engine::Yjs
                    && is_text
                    && (is_sequence(first) || is_sequence(second))
                {
                    continue;
                }
                if let Err(error) = live.apply(T::default()) {
                    assert!(!live.problems().is_empty(), "{case}: {error}");
                }
                check_next_open(world, &live, &format!("{case}, emptied"));
            }
        }
    }
    Ok(())
}

on_both_engines! {
    fn a_root_of_any_type_opens_as_the_live_store_shows_it(world) {
        check_model(world, &BTreeMap::from([("own".to_owned(), 5)]))?;
        check_model(world, &vec![5])?;
        check_model(world, &Text::from("own"))?;
        check_model(world, &Counter(5))?;
    }

    fn a_struct_over_a_root_of_another_type_opens_with_a_problem(world) {
        let doc = world.doc(0);
        doc.apply(&foreign_update(world, 1, Foreign::Text));
        let written = doc.fingerprint();
        assert_eq!(doc.bind::<TodoList>(ROOT).unwrap_err().kind(), ErrorKind::WrongType);
        let store = bind_any_type::<TodoList>(&doc)?;
        assert_eq!(store.get(), TodoList::default());
        assert_eq!(problems(&store), ["at the root: expected a map, found a text"]);
        assert_eq!(store.edit(|list| list.set_number(1)).unwrap_err().kind(), ErrorKind::WrongType);
        assert_eq!(doc.fingerprint(), written);

        // Once the peer has taken its content away, the root is the model's.
        doc.bind::<Text>(ROOT)?.apply("")?;
        store.edit(|list| list.set_number(1))?;
        assert_eq!((doc.bind::<TodoList>(ROOT)?.get().number, store.problems()), (1, vec![]));
    }

    fn one_root_of_another_type_leaves_the_others_usable(world) {
        #[derive(Model, Default)]
        struct Roots {
            root: BTreeMap<String, i32>,
            notes: Text,
        }
        for kind in FOREIGN {
            let doc = world.doc(0);
            let live = doc.bind_whole::<Roots>()?;
            live.replica().import(&foreign_update(world, 1, kind))?;
            live.edit(|roots| roots.notes().push_str("hi"))?;
            let fresh = doc.bind_whole::<Roots>()?;
            assert_eq!((fresh.to_json(), problems(&fresh)), (live.to_json(), problems(&live)));
        }
    }

    fn a_json_store_opens_on_a_root_that_it_cannot_read(world) {
        let live = world.peer::<Json>(0);
        live.replica().import(&foreign_update(world, 1, Foreign::Tree))?;
        assert_eq!(live.problems().len(), 1);
        check_next_open(world, &live, "a tree");
    }

    fn a_nested_container_of_another_type_is_refused(world) {
        let (a, _) = world.pair_with(TodoList { notes: "hi".into(), ..TodoList::default() });
        let error = a.doc.bind_at::<TodoList>("/notes").unwrap_err();
        assert_eq!(error.to_string(), "at the root: expected a map, found a text");
    }
}
