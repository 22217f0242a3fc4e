//! Undoing a mark that text typed by others has taken on.

use pleach::prelude::*;
use pleach::{Marks, Result, UndoManager};

use crate::support::*;

/// The text with each bold run in brackets.
fn bracketed(text: &Text) -> String {
    let show = |span: pleach::Span| {
        if span.marks().contains("bold") {
            format!("[{}]", span.text())
        } else {
            span.text().to_owned()
        }
    };
    text.spans().map(show).collect()
}

/// Peers on `abcdef`, after the first has made `cd` bold.
fn after_bolding(world: World) -> Result<(Peer<Text>, Peer<Text>, UndoManager)> {
    let (a, b) = world.pair_with(Text::from("abcdef"));
    let undo = a.undo_manager().start()?;
    a.edit(|text| text.mark(Chars(2)..Chars(4), "bold", true))?;
    Ok((a, b, undo))
}

on_both_engines! {
    fn undo_of_mark_covers_their_text(world) {
        let (a, b, undo) = after_bolding(world)?;
        b.edit(|text| text.insert(Chars(3), "X"))?;
        assert_eq!(bracketed(&merged(&a, &b)), "ab[cXd]ef");
        assert!(undo.undo()?.skipped().is_empty());
        assert_eq!(bracketed(&merged(&a, &b)), "abcXdef");
        undo.redo()?;
        assert_eq!(bracketed(&merged(&a, &b)), "ab[cXd]ef");
    }

    fn undo_of_mark_covers_their_text_at_its_ends_and_in_its_place(world) {
        for (range, expected) in [(2..2, "abXcdef"), (4..4, "abcdXef"), (2..4, "abXef"), (3..5, "abcXf")] {
            for saw_the_mark in [false, true] {
                let (a, b, undo) = after_bolding(world)?;
                if saw_the_mark {
                    sync(&a, &b);
                }
                b.edit(|text| text.splice(Chars(range.start)..Chars(range.end), "X"))?;
                sync(&a, &b);
                undo.undo()?;
                assert_eq!(bracketed(&merged(&a, &b)), expected);
            }
        }
    }

    fn undo_of_mark_leaves_marks_that_are_theirs(world) {
        let (a, b, undo) = after_bolding(world)?;
        sync(&a, &b);
        b.edit(|text| text.mark(Chars(4)..Chars(6), "bold", true))?;
        b.edit(|text| text.insert(Chars(5), "Y"))?;
        b.edit(|text| text.insert(Chars(3), "X"))?;
        b.edit(|text| text.mark(Chars(3)..Chars(4), "bold", "heavy"))?;
        sync(&a, &b);
        undo.undo()?;
        assert_eq!(bracketed(&merged(&a, &b)), "abc[X]d[eYf]");
    }

    fn undo_of_unmark_covers_their_text_inside_it_only(world) {
        let mut start = Text::new();
        start.push("ab", Marks::new().with("bold", true));
        let (a, b) = world.pair_with(start);
        let undo = a.undo_manager().start()?;
        a.edit(|text| text.unmark(Chars(0)..Chars(2), "bold"))?;
        sync(&a, &b);
        b.edit(|text| text.push_str(" more"))?;
        b.edit(|text| text.insert(Chars(1), "X"))?;
        sync(&a, &b);
        undo.undo()?;
        assert_eq!(bracketed(&merged(&a, &b)), "[aXb] more");
    }
}
