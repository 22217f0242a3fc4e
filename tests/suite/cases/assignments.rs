//! An assignment against a concurrent first edit of the value that it replaces.

use std::collections::BTreeMap;

use pleach::Result;
use pleach::prelude::*;

use crate::support::*;

#[derive(Model, Debug, Clone, PartialEq)]
enum Background {
    Solid { colour: String },
    Image { url: String },
}

impl Default for Background {
    fn default() -> Self {
        Self::Solid { colour: "white".into() }
    }
}

#[derive(Model, Debug, Clone, PartialEq, Default)]
struct Frame {
    #[model(default)]
    width: u8,
    #[model(default)]
    background: Background,
}

#[derive(Model, Debug, Clone, PartialEq, Default)]
struct Page {
    background: Background,
    frame: Frame,
    #[model(default = Some(Frame::default()))]
    border: Option<Frame>,
    #[model(default = Some(Text::from("Untitled")))]
    caption: Option<Text>,
    named: BTreeMap<String, Frame>,
    number: u8,
}

fn image() -> Background {
    Background::Image { url: "cat.png".into() }
}

fn paint_red(peer: &Peer<Page>, path: &str) -> Result<()> {
    let patch = json!([{ "op": "replace", "path": format!("{path}/colour"), "value": "red" }]);
    peer.apply_patches(&pleach::Patch::from_json_patch(&patch)?)
}

/// Pairs with small author ids, and with ids above every id that a hash can give, in both orders.
fn pairs(world: World) -> [(Peer<Page>, Peer<Page>); 2] {
    let with_high_id = |number: u64| {
        let id = (1 << 53) - 2 + (number ^ u64::from(world.flipped));
        Peer::on(world.doc_with_author(id))
    };
    [world.pair(), (with_high_id(0), with_high_id(1))]
}

on_both_engines! {
    fn assignment_beats_edit_of_default(world) {
        for (a, b) in pairs(world) {
            a.edit(|page| page.set_background(image()))?;
            paint_red(&b, "/background")?;
            assert_eq!((merged(&a, &b).background, a.problems()), (image(), vec![]));
        }
    }

    fn assignment_beats_edit_of_default_inside_a_default(world) {
        for (a, b) in pairs(world) {
            a.edit(|page| page.frame().set_background(image()))?;
            paint_red(&b, "/frame/background")?;
            b.edit(|page| page.frame().set_width(3))?;
            assert_eq!(merged(&a, &b).frame, Frame { width: 3, background: image() });
        }
    }

    fn assignment_beats_edit_of_a_default_option(world) {
        for border in [None, Some(Frame { width: 9, background: image() })] {
            for (a, b) in pairs(world) {
                a.edit(|page| page.set_border(border.clone()))?;
                b.edit(|page| page.border().unwrap().set_width(3))?;
                assert_eq!(merged(&a, &b).border, border);
            }
        }
        for (a, b) in pairs(world) {
            a.apply(Page { caption: None, ..a.get() })?;
            b.edit(|page| page.caption().unwrap().push_str("!"))?;
            assert_eq!(merged(&a, &b).caption, None);
        }
    }

    fn assignment_beats_edit_of_a_plain_or_ill_typed_value(world) {
        for stored in [json!({ "$type": "Solid", "colour": "blue" }), json!(7)] {
            for (a, b) in pairs(world) {
                a.doc.write(&[("/background", Raw::Plain(stored.clone()))]);
                sync(&a, &b);
                a.edit(|page| page.set_background(image()))?;
                paint_red(&b, "/background")?;
                assert_eq!(merged(&a, &b).background, image());
            }
        }
        for (a, b) in pairs(world) {
            a.doc.write(&[("/named", Raw::Shared(json!({}))), ("/named/k", Raw::Plain(json!({ "width": 1 })))]);
            sync(&a, &b);
            let assigned = Frame { width: 9, background: image() };
            a.edit(|page| page.named().insert("k", assigned.clone()))?;
            b.edit(|page| page.named().get("k").unwrap().set_width(3))?;
            assert_eq!(merged(&a, &b).named["k"], assigned);
        }
    }

    fn an_assignment_over_a_default_can_be_undone_and_the_default_edited(world) {
        let (a, b) = world.pair::<Page>();
        let undo = a.undo_manager().start()?;
        a.edit(|page| page.set_background(image()))?;
        undo.undo()?;
        assert_eq!(merged(&a, &b), Page { border: a.get().border, caption: Some("Untitled".into()), ..Page::default() });
        paint_red(&b, "/background")?;
        assert_eq!(merged(&a, &b).background, Background::Solid { colour: "red".into() });
    }

    fn a_default_text_is_first_edited_twice_after_an_undone_assignment(world) {
        let (a, b) = world.pair::<Page>();
        let undo = a.undo_manager().start()?;
        a.edit(|page| page.set_caption(None))?;
        undo.undo()?;
        sync(&a, &b);
        a.edit(|page| page.caption().unwrap().insert(Chars(0), "<"))?;
        b.edit(|page| page.caption().unwrap().push_str(">"))?;
        assert_eq!(merged(&a, &b).caption.unwrap(), "<Untitled>");
    }

    fn on_loro_a_busier_peers_edit_of_a_default_beats_an_assignment(world) {
        let (a, b) = world.pair::<Page>();
        a.edit(|page| page.set_background(image()))?;
        for number in 1..=5 {
            b.edit(|page| page.set_number(number))?;
        }
        paint_red(&b, "/background")?;
        assert_eq!(merged(&a, &b).background == image(), world.engine == Engine::Yjs);
    }
}

#[test]
fn with_no_model_overwriting_a_plain_value_adds_no_author() -> Result<()> {
    let peer = World { engine: Engine::Yjs, flipped: false }.peer::<Json>(0);
    peer.doc.write(&[("/record", Raw::Plain(json!({ "a": 1 })))]);
    peer.apply_json(&json!({ "record": 2 }))?;
    let Doc::Yjs(doc) = &peer.doc else { unreachable!() };
    assert_eq!(yrs::ReadTxn::state_vector(&yrs::Transact::transact(doc)).len(), 1);
    Ok(())
}
