//! Live views of a board, each checked against working it out from scratch.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Debug;

use pleach::prelude::*;
use pleach::{Computed, Live, LiveChange, Mapped};

use super::board::*;
use super::watched::Observer;
use crate::support::Log;

pub fn of(store: &Store<Board>) -> Vec<Box<dyn Observer<Board>>> {
    let (todo, archive, hints, by_name, rows, tags, starred, groups) = store.read(|board| {
        (
            board.todo().live(),
            board.archive().live(),
            board.hints().live(),
            board.by_name().live(),
            board.rows().live(),
            board.tags().live(),
            board.starred().live(),
            board.groups().live(),
        )
    });
    let open = todo.filter(|card| !card.done());
    let by_priority =
        todo.sort_by_key(|card| Reverse(card.title())).group_by(|card| card.priority() % 3);
    let by_done = by_priority.get(&0).group_by(|card| card.done());
    vec![
        listed(todo.map(|card| card.id()), |board| {
            board.todo.iter().map(|card| card.id.clone()).collect()
        }),
        listed(open.sort_by_key(|card| card.priority()).map(|card| card.title()), |board| {
            let mut open: Vec<_> = board.todo.iter().filter(|card| !card.done).collect();
            open.sort_by_key(|card| card.priority);
            open.into_iter().map(|card| card.title.clone()).collect()
        }),
        listed(
            archive.filter_map(|card| card.children().first().map(|child| child.title())),
            |board| {
                board
                    .archive
                    .iter()
                    .filter_map(|card| Some(card.children.first()?.title.clone()))
                    .collect()
            },
        ),
        listed(hints.map(|card| (card.index(), card.body().to_string())), |board| {
            (0..)
                .zip(&board.hints)
                .map(|(index, card)| (Some(index), card.body.to_string()))
                .collect()
        }),
        listed(by_name.map(|(name, card)| (name, card.title())), |board| {
            board.by_name.iter().map(|(name, card)| (name.clone(), card.title.clone())).collect()
        }),
        listed(rows.map(|row| row.to_value()).sort_by_key(|row| row.len()), |board| {
            let mut rows = board.rows.clone();
            rows.sort_by_key(Vec::len);
            rows
        }),
        listed(tags.map(|tag| tag), |board| board.tags.iter().cloned().collect()),
        listed(starred.map(|card| card.id().clone()), |board| {
            board.starred.iter().map(|card| card.id().clone()).collect()
        }),
        listed(groups.map(|(number, _)| number), |board| {
            BTreeMap::from_iter(&board.groups).into_keys().copied().collect()
        }),
        listed(by_priority.aggregate(|group| group.sum(|card| card.likes().get())), |board| {
            let mut likes = BTreeMap::new();
            for card in board.todo.iter() {
                *likes.entry(card.priority % 3).or_default() += card.likes.0;
            }
            likes.into_iter().collect()
        }),
        listed(by_done.get(&false).map(|card| card.id()), |board| {
            let mut cards: Vec<_> =
                board.todo.iter().filter(|card| card.priority % 3 == 0 && !card.done).collect();
            cards.sort_by_key(|card| Reverse(&card.title));
            cards.into_iter().map(|card| card.id.clone()).collect()
        }),
        Box::new(Total(open.count(), |board| board.todo.iter().filter(|card| !card.done).count())),
        Box::new(Total(archive.sum(|card| card.children().len()), |board| {
            board.archive.iter().map(|card| card.children.len()).sum()
        })),
    ]
}

struct Total(Computed<usize>, fn(&Board) -> usize);

impl Observer<Board> for Total {
    fn peek(&self) {
        self.0.get();
    }

    fn check(&mut self, board: &Board) {
        assert_eq!(self.0.get(), self.1(board));
    }
}

struct Listed<V: Clone + PartialEq + Send + 'static> {
    view: Live<Mapped<V>>,
    expected: fn(&Board) -> Vec<V>,
    /// Kept in step by the changes alone.
    copy: Vec<V>,
    changes: Log<Vec<LiveChange<V>>>,
    checks: usize,
    _listener: pleach::Subscription,
}

fn listed<V: Clone + PartialEq + Debug + Send + 'static>(
    view: Live<Mapped<V>>,
    expected: fn(&Board) -> Vec<V>,
) -> Box<dyn Observer<Board>> {
    let changes = Log::new();
    let _listener = view.on_changes(changes.writer());
    Box::new(Listed { view, expected, copy: Vec::new(), changes, checks: 0, _listener })
}

impl<V: Clone + PartialEq + Debug + Send + 'static> Observer<Board> for Listed<V> {
    fn peek(&self) {
        self.view.get();
    }

    fn check(&mut self, board: &Board) {
        let expected = (self.expected)(board);
        for change in self.changes.take().into_iter().flatten() {
            change.apply(&mut self.copy);
        }
        assert_eq!((&self.copy, self.view.len()), (&expected, expected.len()));
        // Not every time, so that its positions have several steps to catch up with.
        self.checks += 1;
        if self.checks.is_multiple_of(7) {
            assert_eq!(self.view.get(), expected);
        }
    }
}
