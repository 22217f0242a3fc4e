//! Old and new versions of a model on one document.

mod turns;

use pleach::prelude::*;

use crate::support::*;

#[derive(Model, Default, Debug, PartialEq)]
struct Old {
    name: String,
    steps: Vec<String>,
    urgent: bool,
    price: String,
    retired: u8,
}

#[derive(Model, Default, Debug, PartialEq)]
struct New {
    #[model(alias = "name")]
    title: String,
    #[model(alias = "steps")]
    checklist: Vec<String>,
    #[model(alias = "urgent", convert = from_flag)]
    priority: u8,
    #[model(convert = parse_price)]
    price: f64,
    #[model(default = 7)]
    added: u8,
}

fn from_flag(urgent: bool) -> Option<u8> {
    Some(if urgent { 9 } else { 1 })
}

fn parse_price(text: String) -> Option<f64> {
    assert_ne!(text, "crash");
    text.parse().ok()
}

fn peers(world: World) -> pleach::Result<(Peer<Old>, Peer<New>)> {
    let old = world.peer::<Old>(0);
    let new = world.peer::<New>(1);
    old.apply(Old {
        name: "a".into(),
        steps: vec!["one".into()],
        urgent: true,
        price: "2.5".into(),
        retired: 3,
    })?;
    let written = old.doc.fingerprint();
    sync(&old, &new);
    assert_eq!(old.doc.fingerprint(), written, "reading with a newer model wrote something");
    Ok((old, new))
}

on_both_engines! {
    fn both_versions_share_renamed_fields(world) {
        let (old, new) = peers(world)?;
        assert_eq!(new.get(), New { title: "a".into(), checklist: vec!["one".into()], priority: 9, price: 2.5, added: 7 });
        new.edit(|new| new.set_title("b").and_then(|()| new.checklist().push("two")).and_then(|()| new.set_added(8)))?;
        old.edit(|old| old.steps().insert(0, "zero").and_then(|()| old.set_urgent(false)))?;
        sync(&old, &new);
        let steps = ["zero", "one", "two"].map(String::from).to_vec();
        assert_eq!(old.get(), Old { name: "b".into(), steps: steps.clone(), urgent: false, price: "2.5".into(), retired: 3 });
        assert_eq!(new.get(), New { title: "b".into(), checklist: steps, priority: 1, price: 2.5, added: 8 });
    }

    fn a_converter_that_declines_or_panics_leaves_a_problem(world) {
        let (old, new) = peers(world)?;
        for price in ["free", "crash"] {
            old.edit(|old| old.set_price(price))?;
            sync(&old, &new);
            assert_eq!((new.get().price, problems(&new)), (0.0, vec![format!("at /price: expected a finite number, found {price:?}")]));
        }
        new.edit(|new| new.set_price(4.0))?;
        sync(&old, &new);
        assert_eq!((new.problems(), problems(&old)), (vec![], vec!["at /price: expected a string, found 4".into()]));
    }

    fn a_field_written_under_both_names_reads_the_newer(world) {
        let old = world.peer::<Old>(0);
        let new = world.peer::<New>(1);
        old.edit(|old| old.set_name("old"))?;
        new.edit(|new| new.set_title("new"))?;
        sync(&old, &new);
        assert_eq!((&*old.get().name, &*new.get().title), ("old", "new"));
        assert_eq!(new.problems().iter().map(|problem| (problem.kind(), problem.path().as_str())).collect::<Vec<_>>(), [(pleach::ProblemKind::Shadowed, "/name")]);
    }
}
