//! References, back-references and dropping.

use std::collections::BTreeMap;

use pleach::prelude::*;
use pleach::{AnyView, Resolve, Result};

use crate::support::*;

#[derive(Model, Default, Debug, PartialEq)]
struct Person {
    #[model(id)]
    id: Id,
    #[model(drop_dangling)]
    boss: Option<Ref<Person>>,
    #[model(drop_dangling)]
    friends: Vec<Ref<Person>>,
    #[model(drop_dangling)]
    roles: BTreeMap<String, Ref<Person>>,
    hero: Option<Ref<Person>>,
}

fn person(id: &str) -> Person {
    Person { id: id.into(), ..Person::default() }
}

fn fan_of(id: &str, other: &str) -> Person {
    let other = || Ref::new(other);
    Person {
        id: id.into(),
        boss: Some(other()),
        friends: vec![other(), Ref::new(id)],
        roles: [("coach".into(), other())].into(),
        hero: Some(other()),
    }
}

on_both_engines! {
    fn back_references_follow_every_peer(world) {
        let (a, b) = world.pair_with(vec![person("x"), person("y")]);
        let seen = Log::new();
        let x = a.find::<Person>("x").unwrap();
        let _watch = x.computed(|x| x.referrers::<Person>().iter().map(|fan| fan.id().to_string()).collect::<String>()).watch(seen.writer());
        a.edit(|people| people.push(fan_of("z", "x")))?;
        b.edit(|people| people.try_get(1)?.friends().push(Ref::new("x")))?;
        sync(&a, &b);
        b.edit(|people| people.remove(2))?;
        sync(&a, &b);
        assert_eq!(seen.take().into_iter().flatten().collect::<Vec<_>>(), ["", "z", "yz", "y"]);
    }

    fn only_the_edit_that_removes_a_target_drops_references_to_it(world) {
        let (a, b) = world.pair_with(vec![person("x"), fan_of("y", "x")]);
        let undo = a.undo_manager().start()?;
        let before = a.get();
        a.edit(|people| people.push(people.take(0)?).and_then(|()| people.move_item(1, 0)))?;
        assert_eq!(a.get(), before);

        a.edit(|people| people.remove(0))?;
        let dropped = Person { friends: vec![Ref::new("y")], hero: Some(Ref::new("x")), ..person("y") };
        assert_eq!(a.get(), [dropped]);
        undo.undo()?;
        assert_eq!(a.get(), before);

        undo.redo()?;
        b.edit(|people| people.push(fan_of("z", "x")))?;
        assert_eq!(merged(&a, &b)[1], fan_of("z", "x"));
    }
}

#[test]
fn a_reference_leads_to_an_edit_view_in_an_edit() -> Result<()> {
    let store = Store::new(vec![person("x"), fan_of("y", "x")])?;
    store.edit(|people| {
        people.try_get(1)?.boss().unwrap().get().unwrap().set_hero(Some(Ref::new("y")))
    })?;
    assert_eq!(store.get()[0].hero, Some(Ref::new("y")));
    Ok(())
}

#[test]
fn a_custom_resolver_decides_both_ways() -> Result<()> {
    #[derive(Model)]
    struct Office {
        present: Vec<Person>,
        away: Vec<Person>,
        on_call: Ref<Person, Present>,
    }
    struct Present;
    impl Resolve<Person> for Present {
        fn resolve<'a>(holder: AnyView<'a>, id: &Id) -> Option<PersonView<'a>> {
            holder.cast::<Office>()?.present().iter().find(|person| person.id() == *id)
        }
    }
    let store =
        Store::new(Office { present: vec![person("x")], away: vec![], on_call: Ref::new("x") })?;
    let linked = store.computed(|office| {
        (
            office.on_call().get().is_some(),
            office.find::<Person>("x").unwrap().referrers::<Office>().len(),
        )
    });
    assert_eq!(linked.get(), (true, 1));
    store.edit(|office| office.away().push(office.present().take(0)?))?;
    assert_eq!(linked.get(), (false, 0));
    Ok(())
}
