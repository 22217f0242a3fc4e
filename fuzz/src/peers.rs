//! Three peers edit, undo and exchange updates as the input says. Each tree must stay a function of
//! its document, and they must end equal.

use std::sync::mpsc;

use pleach::prelude::*;
use pleach::{Engine, Origin, Result};

use crate::model::{BoardEdit, Card, Peer};

fn edit(board: BoardEdit<'_>, [what, a, b]: [u8; 3]) -> Result<()> {
    let [first, second] = [a, b].map(|byte| usize::from(byte % 4));
    let card = || Card { id: (b % 8).into(), notes: "é😀".into(), ..Card::default() };
    let list = |byte: u8| match byte >> 6 {
        0 | 1 => Result::<_>::Ok(board.cards()),
        2 => Ok(board.archive()),
        _ => board.cards().try_get(0).map(|card| card.cards()),
    };
    let text = || {
        if a & 16 == 0 { Ok(board.notes()) } else { list(a)?.try_get(0).map(|card| card.notes()) }
    };
    let range = Chars(first)..Chars(first + second);
    match what % 15 {
        0 => list(a)?.insert(first, card()),
        1 => list(a)?.remove(first),
        2 => list(a)?.move_item(first, second),
        3 => list(b)?.insert(second, list(a)?.take(first)?),
        4 => list(a)?.try_get(first)?.set_title(b.to_string()),
        5 => text()?.splice(range, ["", "x", "😀é"][usize::from(b >> 6) % 3]),
        6 => text()?.mark(range, "bold", if b & 16 == 0 { json!(true) } else { Json::Null }),
        7 => board.votes().add(a.into()),
        8 => board.lists().get_or_create(a % 2)?.push(u64::from(b)),
        9 => board.lists().remove(a % 2).map(drop),
        10 => board.lists().insert(a % 2, vec![b.into()]),
        11 => board.set_selected(Some(Ref::new(b % 8))),
        12 => board.steps().insert((a % 3) as i8, None),
        13 => board.set_any([json!(1), json!([a]), json!({ "k": [b] })][first % 3].clone()),
        _ => board.set_archive(
            board.archive().iter().rev().map(|card| card.to_value()).collect::<Vec<_>>(),
        ),
    }
}

pub fn peers(input: &[u8]) {
    let Some((engine, steps)) = input.split_first() else { return };
    let peers = [1, 2, 3]
        .map(|author| Peer::new([Engine::Yjs, Engine::Loro][usize::from(engine % 2)], author));
    let undos = peers
        .each_ref()
        .map(|peer| peer.store.undo_manager().merge_typing(Default::default()).start().unwrap());
    let (sender, made) = mpsc::channel();
    let mut updates = Vec::new();
    let _listeners = peers.each_ref().map(|peer| {
        let sender = sender.clone();
        peer.store.replica().on_update(move |update| {
            if update.origin() == Origin::Local { sender.send(update.into_bytes()) } else { Ok(()) }
        })
    });

    for &[who, what, a, b] in steps.as_chunks().0.iter().take(60) {
        let number = usize::from(who % 3);
        let other = &peers[usize::from(a % 3)].store;
        let store = &peers[number].store;
        updates.extend(made.try_iter());
        match who >> 5 {
            0 if !updates.is_empty() => {
                store.replica().import(&updates[usize::from(a) % updates.len()]).unwrap()
            }
            1 if usize::from(a % 3) != number => {
                store.replica().sync_with(&other.replica()).unwrap()
            }
            2 => {
                drop(if a & 1 == 0 { undos[number].undo() } else { undos[number].redo() }.unwrap())
            }
            _ => drop(store.edit(|board| edit(board, [what, a, b]))),
        }
        peers[number].check();
    }
    updates.extend(made.try_iter());
    for peer in &peers {
        for update in updates.iter() {
            peer.store.replica().import(update).unwrap();
        }
        peer.check();
        assert_eq!(peer.store.snapshot(), peers[0].store.snapshot());
    }
}
