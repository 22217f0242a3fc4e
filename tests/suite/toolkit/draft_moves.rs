//! Drafts in which one side moves what the other edits, moves or removes.

use std::collections::{BTreeMap, BTreeSet};

use pleach::prelude::*;
use pleach::{ErrorKind, IndexMap, Result};

use crate::support::*;

#[derive(Model, Debug, Clone, Default, PartialEq)]
struct Card {
    #[model(id)]
    id: Id,
    title: String,
    notes: Text,
    votes: Counter,
    cards: Vec<Card>,
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
struct Row {
    name: String,
    cards: Vec<Card>,
}

#[derive(Model, Debug, Clone, PartialEq)]
enum Entry {
    Card(Card),
    Divider { height: u8 },
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
struct Board {
    todo: Vec<Card>,
    done: MovableList<Card>,
    named: BTreeMap<String, Card>,
    ordered: IndexMap<String, Card>,
    pinned: Option<Card>,
    entries: Vec<Entry>,
    rows: Vec<Row>,
    spare_rows: Vec<Row>,
}

fn card(id: &str) -> Card {
    Card { id: id.into(), ..Card::default() }
}

fn parent(id: &str, cards: &[&str]) -> Card {
    Card { cards: cards.iter().copied().map(card).collect(), ..card(id) }
}

/// Puts a card in each kind of place.
const PLACES: [fn(&mut Board, Card); 8] = [
    |board, card| board.todo.push(card),
    |board, card| board.done.push(card),
    |board, card| drop(board.named.insert("key".into(), card)),
    |board, card| drop(board.ordered.insert("key".into(), card)),
    |board, card| board.pinned = Some(card),
    |board, card| board.entries.push(Entry::Card(card)),
    |board, card| board.rows[0].cards.push(card),
    |board, card| board.todo[0].cards[0].cards.push(card),
];

fn empty_board() -> Board {
    let outer = Card { cards: vec![card("inner")], ..card("outer") };
    Board { todo: vec![outer], rows: vec![Row::default()], ..Board::default() }
}

fn board_with(place: usize, card: &Card) -> Board {
    let mut board = empty_board();
    PLACES[place](&mut board, card.clone());
    board
}

/// The original after a draft of `base` has become `ours`, and has been committed onto `theirs`.
fn commit(base: &Board, ours: &Board, theirs: &Board) -> Result<Board> {
    let store = Store::new(base.clone())?;
    let draft = store.draft()?;
    draft.apply(ours.clone())?;
    store.apply(theirs.clone())?;
    draft.commit()?;
    assert_eq!(store.problems(), []);
    Ok(store.get())
}

fn each_move() -> impl Iterator<Item = (usize, usize)> {
    let pairs = (0..PLACES.len()).flat_map(|from| (0..PLACES.len()).map(move |to| (from, to)));
    pairs.filter(|(from, to)| from != to)
}

#[test]
fn a_move_on_either_side_keeps_the_edits_of_both() -> Result<()> {
    let start = Card { notes: "b".into(), ..parent("x", &["y"]) };
    let ours = Card { notes: "ab".into(), votes: Counter(1), ..start.clone() };
    let theirs = Card { title: "new".into(), notes: "bc".into(), ..parent("x", &["y", "z"]) };
    let both = Card { notes: "abc".into(), votes: Counter(1), ..theirs.clone() };
    for (from, to) in each_move() {
        let base = board_with(from, &start);
        let expected = board_with(to, &both);
        for (our_place, their_place) in [(to, from), (from, to), (to, to)] {
            let ours = board_with(our_place, &ours);
            let theirs = board_with(their_place, &theirs);
            assert_eq!(commit(&base, &ours, &theirs)?, expected, "{from} to {to}");
        }
    }
    Ok(())
}

#[test]
fn of_two_moves_the_drafts_wins() -> Result<()> {
    let [base, renamed] = [card("x"), Card { title: "new".into(), ..card("x") }];
    for (ours, theirs) in each_move().filter(|(ours, theirs)| *ours != 0 && *theirs != 0) {
        let merged =
            commit(&board_with(0, &base), &board_with(ours, &base), &board_with(theirs, &renamed))?;
        assert_eq!(merged, board_with(ours, &renamed), "{ours} against {theirs}");
    }
    Ok(())
}

#[test]
fn a_removal_on_either_side_beats_a_move() -> Result<()> {
    const ORDERED: usize = 3;
    let x = card("x");
    for (from, to) in each_move().filter(|(from, to)| *from != ORDERED && *to != ORDERED) {
        let base = board_with(from, &x);
        let moved = board_with(to, &x);
        assert_eq!(commit(&base, &moved, &empty_board())?, empty_board(), "{from} to {to}");
        assert_eq!(commit(&base, &empty_board(), &moved)?, empty_board(), "{from} to {to}");
    }
    Ok(())
}

#[test]
fn an_entry_of_an_ordered_map_comes_and_goes_with_its_value() -> Result<()> {
    let listed = board_with(0, &card("x"));
    let ordered = board_with(3, &card("x"));
    for (base, moved) in [(&listed, &ordered), (&ordered, &listed)] {
        assert_eq!(commit(base, moved, &empty_board())?, empty_board());
        assert_eq!(commit(base, &empty_board(), moved)?, empty_board());
    }
    Ok(())
}

#[test]
fn an_edit_to_a_moved_item_that_was_removed_is_refused_until_it_is_reset() -> Result<()> {
    let store = Store::new(board_with(0, &card("x")))?;
    let draft = store.draft()?;
    draft.apply(board_with(1, &Card { title: "new".into(), ..card("x") }))?;
    draft.edit(|board| board.rows().try_get(0)?.set_name("kept"))?;
    store.apply(empty_board())?;

    let error = draft.commit().unwrap_err();
    assert_eq!((error.kind(), error.path().unwrap().as_str()), (ErrorKind::Gone, "/done/0"));
    draft.reset_at("/done/0")?;
    assert_eq!(draft.get().todo[1], card("x"));
    draft.commit()?;
    let rows = vec![Row { name: "kept".into(), cards: vec![] }];
    assert_eq!(store.get(), Board { rows, ..empty_board() });
    Ok(())
}

fn todo(cards: Vec<Card>) -> Board {
    Board { todo: cards, ..Board::default() }
}

#[test]
fn nothing_goes_that_nobody_removed() -> Result<()> {
    let base = todo(vec![card("p"), card("q")]);
    let p_under_q = todo(vec![parent("q", &["p"])]);
    let q_under_p = todo(vec![parent("p", &["q"])]);
    assert_eq!(commit(&base, &p_under_q, &q_under_p)?, p_under_q);

    // They moved it into what the draft removed, or out of it.
    let only_p = todo(vec![card("p")]);
    assert_eq!(commit(&base, &only_p, &p_under_q)?, only_p);
    assert_eq!(commit(&p_under_q, &todo(vec![]), &base)?, only_p);

    // They moved it out of what they then removed.
    let renamed = Card { title: "new".into(), ..card("p") };
    let edited = todo(vec![Card { cards: vec![renamed.clone()], ..card("q") }]);
    assert_eq!(commit(&p_under_q, &edited, &only_p)?, todo(vec![renamed]));

    // The draft moved it into what they removed.
    let error = commit(&base, &p_under_q, &only_p).unwrap_err();
    assert_eq!((error.kind(), error.path().unwrap().as_str()), (ErrorKind::Gone, "/todo/0"));

    // Each put another card in one field.
    let pinning = |pinned, left| Board { pinned: Some(card(pinned)), ..todo(vec![card(left)]) };
    assert_eq!(commit(&base, &pinning("p", "q"), &pinning("q", "p"))?, pinning("p", "q"));
    Ok(())
}

#[test]
fn a_field_that_cannot_be_empty_takes_part_in_moves() -> Result<()> {
    #[derive(Model, Debug, Clone, PartialEq)]
    struct Player {
        current: Card,
        queue: Vec<Card>,
    }
    let store = Store::new(Player { current: card("a"), queue: vec![card("b")] })?;
    let draft = store.draft()?;
    draft.apply(Player { current: card("b"), queue: vec![card("a")] })?;
    store.edit(|player| player.current().votes().add(1))?;
    store.edit(|player| player.queue().try_get(0)?.votes().add(2))?;
    draft.commit()?;
    let voted = |id, votes| Card { votes: Counter(votes), ..card(id) };
    assert_eq!(store.get(), Player { current: voted("b", 2), queue: vec![voted("a", 1)] });

    draft.apply(Player { current: voted("a", 1), queue: vec![voted("b", 2)] })?;
    store.edit(|player| player.queue().clear())?;
    let error = draft.commit().unwrap_err();
    assert_eq!((error.kind(), error.path().unwrap().as_str()), (ErrorKind::Gone, "/current"));
    assert_eq!(store.get(), Player { current: voted("b", 2), queue: vec![] });
    Ok(())
}

#[test]
fn an_item_with_no_id_is_followed_by_its_content() -> Result<()> {
    let row = |name: &str| Row { name: name.into(), cards: vec![] };
    let rows = |rows: &[&str], spare: &[&str]| Board {
        rows: rows.iter().copied().map(row).collect(),
        spare_rows: spare.iter().copied().map(row).collect(),
        ..Board::default()
    };
    let base = rows(&["a", "b", "c"], &[]);
    let moved = rows(&["b", "c"], &["a"]);
    let renamed = rows(&["A", "b", "c"], &[]);
    assert_eq!(commit(&base, &moved, &renamed)?, rows(&["b", "c"], &["A"]));
    assert_eq!(commit(&base, &renamed, &moved)?, rows(&["b", "c"], &["A"]));
    assert_eq!(commit(&base, &moved, &rows(&["b", "c"], &[]))?, rows(&["b", "c"], &[]));
    assert_eq!(commit(&base, &rows(&["b", "c", "a"], &[]), &renamed)?, rows(&["b", "c", "A"], &[]));
    Ok(())
}

#[test]
fn a_move_is_committed_and_reset_whole_from_either_end() -> Result<()> {
    let renamed = Card { title: "theirs".into(), ..card("x") };
    for path in ["/todo", "/done", "/done/0"] {
        let store = Store::new(board_with(0, &card("x")))?;
        let [committed, reset] = [store.draft()?, store.draft()?];
        for draft in [&committed, &reset] {
            draft.apply(board_with(1, &card("x")))?;
            draft.edit(|board| board.rows().push(Row::default()))?;
            assert!(draft.is_dirty_at(path) && !draft.is_dirty_at("/done/0/title"));
        }
        store.apply(board_with(0, &renamed))?;
        committed.commit_at(path)?;
        assert_eq!(store.get(), board_with(1, &renamed), "{path}");

        reset.reset_at(path)?;
        assert_eq!((reset.get().todo.len(), reset.get().done.len()), (2, 0), "{path}");
        for draft in [committed, reset] {
            let dirty = ["/todo", "/done", "/rows"].map(|path| draft.is_dirty_at(path));
            assert_eq!(dirty, [false, false, true], "{path}");
        }
    }
    Ok(())
}

on_both_engines! {
    fn a_draft_moves_what_a_peer_edits_or_removes(world) {
        let (a, b) = world.pair_with(todo(vec![card("x"), card("y")]));
        a.doc.write(&[("/todo/x/unknown", Raw::Plain(json!(1)))]);
        let draft = a.draft()?;
        let x = a.find::<Card>("x").unwrap();
        draft.edit(|board| {
            board.set_pinned(board.todo().take(0)?)?;
            board.done().push(board.todo().take(0)?)
        })?;
        b.edit(|board| {
            board.todo().try_get(0)?.notes().push_str("theirs")?;
            board.todo().remove(1)
        })?;
        sync(&a, &b);
        draft.commit()?;

        let pinned = Some(Card { notes: "theirs".into(), ..card("x") });
        assert_eq!(merged(&a, &b), Board { pinned, ..Board::default() });
        assert_eq!(x.path()?, "/pinned");
        assert_eq!(b.doc.json()["pinned"]["unknown"], 1);
    }
}

fn votes_by_id(store: &Store<Card>) -> BTreeMap<String, i64> {
    let entry = |card: CardView<'_>| (card.id().to_string(), card.votes().get());
    store.read(|top| top.descendants::<Card>().map(entry).collect())
}

/// Moves a card, adds one or votes for one, and gives the id that got a vote.
fn random_change(random: &mut fastrand::Rng, top: CardEdit<'_>) -> Result<Option<String>> {
    let cards: Vec<_> = top.descendants::<Card>().collect();
    let chosen = cards[random.usize(..cards.len())];
    if random.bool() {
        chosen.votes().add(1)?;
        return Ok(Some(chosen.id().to_string()));
    }
    let owner = chosen.ancestor::<Card>().unwrap();
    let taken = owner.cards().take(chosen.index().unwrap())?;
    let owners: Vec<_> = top.descendants::<Card>().chain([top]).collect();
    let list = owners[random.usize(..owners.len())].cards();
    list.insert(random.usize(..=list.len()), taken)?;
    if random.u8(..4) == 0 {
        list.push(card(&random.u64(..).to_string()))?;
    }
    Ok(None)
}

#[test]
fn random_moves_on_both_sides_lose_no_card_and_no_vote() -> Result<()> {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let cards = vec![parent("a", &["b", "c"]), parent("d", &["e"]), card("f")];
        let store = Store::new(Card { cards, ..card("top") })?;
        let draft = store.draft()?;
        let mut votes = Vec::new();
        for _ in 0..12 {
            let side = if random.bool() { &*draft } else { &store };
            votes.extend(side.edit(|top| random_change(&mut random, top))?);
        }
        let ids: BTreeSet<_> =
            votes_by_id(&store).into_keys().chain(votes_by_id(&draft).into_keys()).collect();

        let paths: Vec<_> =
            draft.read(|top| top.walk().map(|node| node.path().to_string()).collect());
        let before = draft.snapshot();
        for _ in 0..random.u8(..3) {
            let path = &paths[random.usize(..paths.len())];
            draft.commit_at(path)?;
            assert!(!draft.is_dirty_at(path), "seed {seed}");
        }
        assert_eq!(draft.snapshot(), before);
        draft.commit()?;

        let count = |id: &String| votes.iter().filter(|voted| *voted == id).count() as i64;
        let expected: BTreeMap<_, _> = ids.iter().map(|id| (id.clone(), count(id))).collect();
        assert_eq!((votes_by_id(&store), store.problems()), (expected, vec![]), "seed {seed}");
    }
    Ok(())
}

/// A board with these cards, each in a random place, of which some are left out.
fn random_board(random: &mut fastrand::Rng, places: &[usize], title: &str) -> Board {
    let mut board = empty_board();
    for (number, &place) in places.iter().enumerate() {
        let mut card = card(&number.to_string());
        if random.u8(..4) == 0 {
            card.title = title.into();
        }
        match random.u8(..6) {
            0 => {}
            1 | 2 => PLACES[random.usize(..PLACES.len())](&mut board, card),
            _ => PLACES[place](&mut board, card),
        }
    }
    board
}

#[test]
fn random_drafts_commit_or_name_what_to_reset() -> Result<()> {
    let mut refusals = 0;
    for seed in 0..400 {
        let mut random = fastrand::Rng::with_seed(seed);
        let places: Vec<_> = (0..5).map(|_| random.usize(..PLACES.len())).collect();
        let base = random_board(&mut random, &places, "");
        let store = Store::new(base.clone())?;
        let draft = store.draft()?;
        draft.apply(random_board(&mut random, &places, "ours"))?;
        let paths: Vec<_> =
            draft.read(|top| top.walk().map(|node| node.path().to_string()).collect());
        draft.reset_at(random.choice(&paths).unwrap())?;
        assert_eq!(draft.problems(), [], "seed {seed}");

        store.apply(random_board(&mut random, &places, "theirs"))?;
        let has = |store: &Store<Board>, id: usize| store.find::<Card>(id.to_string()).is_some();
        let was_there = Store::new(base)?;
        let is_removed = |id: &usize| has(&was_there, *id) && !has(&store, *id);
        let removed: Vec<_> = (0..places.len()).filter(is_removed).collect();
        for _ in 0..places.len() {
            let Err(error) = draft.commit() else { break };
            // Both sides have added a card with one id, in different places.
            if error.kind() == ErrorKind::DuplicateId {
                draft.reset()?;
                break;
            }
            assert_eq!(error.kind(), ErrorKind::Gone, "seed {seed}");
            assert!(draft.is_dirty_at(error.path().unwrap()), "seed {seed}: {error}");
            draft.reset_at(error.path().unwrap())?;
            refusals += 1;
        }
        assert!(!draft.is_dirty() && store.problems().is_empty(), "seed {seed}");
        assert!(!removed.into_iter().any(|id| has(&store, id)), "seed {seed}");
    }
    assert!(refusals > 10);
    Ok(())
}
