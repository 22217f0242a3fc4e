//! Hooks, contexts and local fields.

use std::sync::mpsc::{Receiver, Sender, channel};

use pleach::prelude::*;
use pleach::{AnyView, Context, Origin, Result};

use crate::support::*;

#[derive(Clone)]
struct Events(Option<Sender<String>>);

impl PartialEq for Events {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

static EVENTS: Context<Events> = Context::new(|| Events(None));
static THEME: Context<String> = Context::new(|| "plain".into());

#[derive(Model, Debug, Default, PartialEq)]
#[model(created = created, attached = attached, detached = detached)]
struct Card {
    #[model(id)]
    id: Id,
    #[model(default)]
    stamps: Counter,
    #[model(local)]
    is_hovered: bool,
    #[model(local, default = "none")]
    tip: String,
}

#[derive(Model, Debug, Default, PartialEq)]
#[model(child_attached = adopted)]
struct Column {
    name: String,
    cards: Vec<Card>,
}

fn record_event<'a>(node: impl pleach::Node<'a>, event: String) {
    if let Some(events) = EVENTS.get(node).0 {
        let _ = events.send(event);
    }
}

fn created(card: CardEdit<'_>, origin: Origin) -> Result<()> {
    record_event(card, format!("created {} {origin:?}", card.id()));
    if origin == Origin::Local || card.id() == "rogue" { card.stamps().add(1) } else { Ok(()) }
}

struct CleanUp(Events, #[expect(dead_code, reason = "it keeps the tree alive")] Handle<Card>);

impl Drop for CleanUp {
    fn drop(&mut self) {
        if let Some(events) = &self.0.0 {
            let _ = events.send("cleaned up".into());
        }
    }
}

fn attached(card: CardEdit<'_>, _: Origin) -> Result<CleanUp> {
    card.set_tip(format!("card {}", card.id()));
    Ok(CleanUp(EVENTS.get(card), card.handle()))
}

fn detached(card: CardView<'_>) {
    record_event(card, format!("detached {}", card.id()));
}

fn adopted(column: ColumnEdit<'_>, child: AnyView<'_>, _: Origin) -> Result<()> {
    record_event(column, format!("{} has {}", column.name(), child.cast::<Card>().unwrap().id()));
    Ok(())
}

fn card(id: &str) -> Card {
    Card { id: id.into(), ..Card::default() }
}

fn column(name: &str, cards: &[&str]) -> Column {
    Column { name: name.into(), cards: cards.iter().copied().map(card).collect() }
}

fn listening<R>(make: impl FnOnce() -> R) -> (R, Receiver<String>) {
    let (sender, events) = channel();
    (EVENTS.with_default(Events(Some(sender)), make), events)
}

fn take_events(events: &Receiver<String>) -> Vec<String> {
    events.try_iter().collect()
}

#[test]
fn hooks_follow_a_node_in_out_and_across() -> Result<()> {
    let (store, events) =
        listening(|| Store::new(vec![column("left", &["a"]), column("right", &[])]).unwrap());
    let undo = store.undo_manager().start()?;
    assert_eq!(take_events(&events), ["created a Local", "left has a"]);

    assert!(
        store
            .edit(|columns| columns
                .try_get(0)?
                .cards()
                .push(card("never"))
                .and_then(|()| columns.remove(9)))
            .is_err()
    );
    store.edit(|columns| columns.move_item(0, 1))?;
    drop(store.draft()?);
    assert!(take_events(&events).is_empty());
    store.edit(|columns| columns.try_get(0)?.cards().push(columns.try_get(1)?.cards().take(0)?))?;
    assert_eq!(take_events(&events), ["right has a"]);

    store.edit(|columns| columns.remove(0))?;
    assert_eq!(take_events(&events), ["cleaned up", "detached a"]);
    undo.undo()?;
    assert_eq!(
        (take_events(&events), store.get()[0].cards[0].stamps),
        (vec!["right has a".into()], Counter(1))
    );

    // What a hook writes is undone with the edit that caused it.
    store.edit(|columns| columns.try_get(0)?.cards().push(card("b")))?;
    undo.undo()?;
    assert_eq!(store.get()[0].cards.len(), 1);
    take_events(&events);
    store.__verify().unwrap();
    drop((store, undo));
    assert_eq!(take_events(&events), ["cleaned up"]);
    Ok(())
}

on_both_engines! {
    fn hooks_on_a_peers_node_run_but_cannot_write(world) {
        let (a, events) = listening(|| world.peer::<Column>(0));
        let b = world.peer::<Column>(1);
        let errors = Log::new();
        a.on_error(errors.writer());
        b.edit(|column| column.cards().extend([card("x"), card("rogue")]))?;
        a.replica().import(&b.replica().export()?)?;
        assert_eq!(a.doc.json(), b.doc.json());
        assert_eq!(take_events(&events), ["created x Remote", " has x", "created rogue Remote", " has rogue"]);
        assert_eq!(errors.take().iter().map(ToString::to_string).collect::<Vec<_>>(), ["the store cannot be changed from inside a hook on a node that came from elsewhere"]);
        assert_eq!((a.get().cards[1].stamps, a.read(|column| column.cards().first().unwrap().tip())), (Counter(1), "card x".into()));

        b.edit(|column| column.cards().move_item(0, 1))?;
        a.replica().import(&b.replica().export()?)?;
        assert!(take_events(&events).is_empty());
    }

    fn a_local_field_is_observable_and_goes_nowhere(world) {
        let (a, b) = world.pair::<Column>();
        a.edit(|column| column.cards().extend([card("x"), card("y")]))?;
        sync(&a, &b);
        let x = a.find::<Card>("x").unwrap();
        let seen = Log::new();
        let recorder = a.record_patches();
        let before = (a.doc.fingerprint(), a.snapshot());
        let _watch = x.watch(|card| card.is_hovered(), seen.writer());
        x.read(|card| card.set_is_hovered(true))?;
        assert!(x.edit(|card| (card.set_is_hovered(false), card.stamps().add(i64::MAX)).1).is_err());
        assert_eq!((seen.take(), recorder.patches(), (a.doc.fingerprint(), a.snapshot())), (vec![Some(false), Some(true)], vec![], before));
        assert_eq!(x.get()?, Card { stamps: Counter(1), tip: "none".into(), ..card("x") });

        b.edit(|column| column.cards().move_item(0, 1))?;
        sync(&a, &b);
        assert_eq!([&a, &b].map(|peer| peer.read(|column| column.cards().last().unwrap().is_hovered())), [true, false]);
        let nodes = a.runtime().node_count();
        a.edit(|column| column.cards().remove(0))?;
        assert!(a.runtime().node_count() < nodes);
    }

    fn the_nearest_provider_counts_through_moves(world) {
        let (a, b) = world.pair_with(vec![column("left", &["x"]), column("right", &[])]);
        let x = a.find::<Card>("x").unwrap();
        let seen = Log::new();
        let _watch = x.watch(|card| THEME.get(card), seen.writer());
        let everywhere = a.provide(&THEME, "dark".into());
        let right = a.at::<Column>("/1").unwrap().provide_computed(&THEME, |column| column.name())?;
        b.edit(|columns| columns.try_get(1)?.cards().push(columns.try_get(0)?.cards().take(0)?))?;
        sync(&a, &b);
        assert_eq!(x.draft()?.read(|card| THEME.get(card)), "right");
        a.edit(|columns| columns.try_get(1)?.set_name("renamed"))?;
        for provider in [right, everywhere] {
            drop(provider);
            a.run_jobs();
        }
        assert_eq!(seen.take().into_iter().flatten().collect::<Vec<_>>(), ["plain", "dark", "right", "renamed", "dark", "plain"]);
    }
}
