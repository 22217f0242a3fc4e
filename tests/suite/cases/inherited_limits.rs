//! What the engines do to concurrent edits, and a binding cannot change. `docs/merging.md` lists these.

use pleach::prelude::*;

use crate::support::*;

#[derive(Model, Debug, Clone, PartialEq, Default)]
struct Folder {
    #[model(id)]
    id: Id,
    children: MovableList<Folder>,
}

fn folder(id: &str) -> Folder {
    Folder { id: id.into(), ..Folder::default() }
}

/// Moves the top folder at `from` into the one that is then at `into`.
fn nest(peer: &Peer<Vec<Folder>>, from: usize, into: usize) -> pleach::Result<()> {
    peer.edit(|folders| {
        let moved = folders.take(from)?;
        folders.try_get(into)?.children().push(moved)
    })
}

/// The characters that are bold once both have marked their range and merged.
fn bold_after(world: World, text: &str, ranges: [(usize, usize); 2]) -> pleach::Result<String> {
    let (a, b) = world.pair_with(Text::from(text));
    for (peer, (start, end)) in [&a, &b].into_iter().zip(ranges) {
        peer.edit(|text| text.mark(Chars(start)..Chars(end), "bold", true))?;
    }
    a.replica().sync_with(&b.replica())?;
    let text = merged(&a, &b);
    let bold = text.spans().filter(|span| span.marks().contains("bold"));
    Ok(bold.map(|span| span.text().to_owned()).collect())
}

on_both_engines! {
    fn on_yjs_overlapping_concurrent_marks_can_be_lost(world) {
        let expected = if world.engine == Engine::Yjs { "ab" } else { "abc" };
        assert_eq!(bold_after(world, "abc", [(0, 2), (1, 3)])?, expected);
    }

    fn on_yjs_overlapping_concurrent_marks_can_spread(world) {
        let mut start = Text::new();
        start.push("abc", pleach::Marks::new().with("bold", true));
        start.push("def", pleach::Marks::new());
        let (a, b) = world.pair_with(start);
        a.edit(|text| text.unmark(Chars(0)..Chars(3), "bold"))?;
        b.edit(|text| text.unmark(Chars(1)..Chars(2), "bold"))?;
        a.replica().sync_with(&b.replica())?;
        let mut expected = Text::from("abcdef");
        if world.engine == Engine::Yjs {
            expected = Text::from("ab");
            expected.push("cdef", pleach::Marks::new().with("bold", true));
        }
        assert_eq!(merged(&a, &b).to_delta(), expected.to_delta());
    }

    fn crossed_moves_between_nested_lists_remove_both_items(world) {
        let (a, b) = world.pair_with(vec![folder("p"), folder("q")]);
        nest(&a, 0, 0)?;
        nest(&b, 1, 0)?;
        assert_eq!(merged(&a, &b), []);
    }

    fn a_move_into_an_item_that_a_peer_moves_removes_the_moved_item(world) {
        let (a, b) = world.pair_with(vec![folder("p"), folder("q"), folder("r")]);
        nest(&a, 1, 0)?;
        nest(&b, 2, 1)?;
        assert_eq!(merged(&a, &b), [Folder { children: [folder("q")].into(), ..folder("p") }]);
    }
}
