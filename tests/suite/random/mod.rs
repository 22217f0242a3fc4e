//! Seeded random edits on several peers, with updates delayed, repeated and reordered.
//!
//! Three peers have today's model, one has an older model, and one writes nonsense straight to its
//! document. `PLEACH_SEEDS=100..200` picks other seeds.

mod board;
mod edits;
mod live;
mod saved_version;
mod watched;

use std::ops::Range;

use board::*;
use edits::{edit_board, edit_old_board, untyped_write};
use fastrand::Rng;
use pleach::prelude::*;
use pleach::{Error, ErrorKind, Model, Origin, Result};
use saved_version::SavedVersion;
use watched::{Derivation, Watched};

use crate::support::{Engine, Peer, World, assert_same};

const STEPS: usize = 250;

#[test]
fn yjs() {
    run_seeds(Engine::Yjs);
}

#[test]
fn loro() {
    run_seeds(Engine::Loro);
}

fn run_seeds(engine: Engine) {
    let seeds = std::env::var("PLEACH_SEEDS").unwrap_or_else(|_| "0..24".into());
    let (first, end) = seeds.split_once("..").expect("PLEACH_SEEDS is a range, such as 0..24");
    let failed: Vec<_> = Range { start: first.parse().unwrap(), end: end.parse().unwrap() }
        .filter(|&seed: &u64| {
            std::panic::catch_unwind(|| run(engine, seed))
                .inspect_err(|_| eprintln!("seed {seed} failed\n"))
                .is_err()
        })
        .take(5)
        .collect();
    assert_eq!(failed, [0; 0], "these seeds failed");
}

fn run(engine: Engine, seed: u64) {
    // Order keys take their last digits from this.
    fastrand::seed(seed);
    let mut ids = Rng::with_seed(!seed);
    Id::with_generator(move || ids.u32(..).into(), || Simulation::new(engine, seed).run());
}

const DERIVED: &[Derivation<Board>] = &[
    |board| board.open().to_string(),
    |board| {
        format!(
            "{:?}",
            board
                .selected()
                .and_then(|selected| selected.get())
                .map(|card| (card.title(), card.path()))
        )
    },
    |board| format!("{:?}", board.todo().first().map(|card| card.referrers::<Board>().len())),
    |board| format!("{:?} {}", board.notes().to_value(), board.votes().get()),
    |board| {
        format!(
            "{:?} {}",
            board
                .groups()
                .iter()
                .map(|(key, group)| (key, group.members().len()))
                .collect::<Vec<_>>(),
            board.tags().contains("a")
        )
    },
    |board| format!("{:?} {:?} {}", board.archive(), board.shape(), board.settings().id()),
    |board| {
        format!("{:?} {:?} {}", board.at::<i32>("/rows/1/0"), board.extra().get("a"), board.title())
    },
];

struct Simulation {
    random: Rng,
    world: World,
    /// Whether the older peer and the careless one take part.
    mixed: bool,
    /// The other seeds leave garbage collection on in Yjs.
    keeps_history: bool,
    peers: Vec<Watched<Board>>,
    old: Watched<OldBoard>,
    untyped: Watched<Json>,
    /// The updates on their way to each peer: the three, the older one, the careless one.
    in_flight: [Vec<Vec<u8>>; 5],
}

impl Simulation {
    fn new(engine: Engine, seed: u64) -> Self {
        let world = World { engine, flipped: seed % 2 == 1 };
        let keeps_history = seed % 4 < 2;
        let doc = |peer| world.doc_with(peer, keeps_history);
        Self {
            random: Rng::with_seed(seed),
            world,
            keeps_history,
            mixed: !seed.is_multiple_of(3),
            peers: (0..3)
                .map(|peer| Watched::<Board>::new(doc(peer), DERIVED).with(live::of))
                .collect(),
            old: Watched::<OldBoard>::new(
                doc(3),
                &[|board: OldBoardView<'_>| format!("{:?} {}", board.todo(), board.notes())],
            ),
            untyped: Watched::new(doc(4), &[]),
            in_flight: Default::default(),
        }
    }

    fn run(mut self) {
        let mut saved_versions = Vec::new();
        for number in 0..STEPS {
            if self.keeps_history && number % 50 == 25 {
                saved_versions.extend(SavedVersion::new(&self.peers[number % 3].peer));
            }
            let who = self.random.usize(..if self.mixed { 5 } else { 3 });
            let random = &mut self.random;
            let inbox = &mut self.in_flight[who];
            let sent = match who {
                0..3 if random.u8(..60) == 0 => {
                    let seed = || Board {
                        todo: [Card::new("seeded")].into(),
                        rows: vec![vec![1, 2]],
                        ..Board::default()
                    };
                    self.peers[who].peer.seed("start", seed).unwrap();
                    outgoing(&mut self.peers[who], false)
                }
                0..3 => step::<Board>(random, &mut self.peers[who], inbox, edit_board),
                3 => step::<OldBoard>(random, &mut self.old, inbox, edit_old_board),
                _ if random.u8(..3) > 0 => {
                    receive(random, &self.untyped.peer, inbox);
                    outgoing(&mut self.untyped, false)
                }
                _ => {
                    let writes: Vec<_> = (0..random.u8(1..3))
                        .map(|_| untyped_write(random, &self.untyped.peer.to_json()))
                        .collect();
                    self.untyped.peer.doc.write(
                        &writes
                            .iter()
                            .map(|(path, raw)| (path.as_str(), raw.clone()))
                            .collect::<Vec<_>>(),
                    );
                    outgoing(&mut self.untyped, true)
                }
            };
            for (_, inbox) in
                self.in_flight.iter_mut().enumerate().filter(|(other, _)| *other != who)
            {
                inbox.extend(sent.iter().cloned());
            }
        }
        self.converge(saved_versions);
    }

    fn converge(mut self, saved_versions: Vec<SavedVersion>) {
        // Twice, because Yjs tidies marks as it receives them, which is an update of its own.
        let replicas: Vec<_> = self
            .peers
            .iter()
            .map(|watched| watched.peer.replica())
            .chain([self.old.peer.replica(), self.untyped.peer.replica()])
            .collect();
        for _ in 0..3 {
            for other in replicas[1..].iter() {
                replicas[0].sync_with(other).unwrap();
            }
        }
        for peer in &mut self.peers {
            peer.check();
        }
        self.old.check();
        self.untyped.check();

        let late_joiner = self.world.peer::<Board>(9);
        late_joiner.replica().import(&replicas[1].export().unwrap()).unwrap();
        for Watched { peer, .. } in &self.peers {
            assert_same(&peer.snapshot(), &late_joiner.snapshot(), "convergence");
            assert_eq!(peer.problems(), late_joiner.problems());
        }

        for saved_version in saved_versions.iter() {
            saved_version.check(&self.peers[1].peer);
        }
        drop(saved_versions);

        // With nothing to pin them, only the nodes that a fresh bind has are left.
        let Watched { peer, undo, .. } = &self.peers[0];
        undo.clear().unwrap();
        assert_eq!(peer.__verify(), late_joiner.__verify());

        let unbound = peer.store.clone();
        unbound.unbind().unwrap();
        if unbound.problems().is_empty() {
            let other = World {
                engine: if self.world.engine == Engine::Yjs { Engine::Loro } else { Engine::Yjs },
                ..self.world
            }
            .doc(0);
            other.attach(&unbound, "copy").unwrap();
            assert_same(
                &unbound.snapshot(),
                &late_joiner.snapshot(),
                "a store on the other engine",
            );
            assert_same(
                &other.bind::<Board>("copy").unwrap().snapshot(),
                &late_joiner.snapshot(),
                "its document",
            );
            unbound.__verify().unwrap();
        }
    }
}

/// Checks the peer, and returns the updates for the others.
fn outgoing<T: Model + Default>(watched: &mut Watched<T>, written_directly: bool) -> Vec<Vec<u8>> {
    watched.check();
    let updates = watched
        .updates
        .take()
        .into_iter()
        .filter(|update| written_directly || update.origin() == Origin::Local);
    updates.map(|update| update.bytes().to_vec()).collect()
}

/// Takes some of the waiting updates, in any order, and leaves a few to come again.
fn take_some_updates(random: &mut Rng, inbox: &mut Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let mut arrived: Vec<_> = inbox.extract_if(.., |_| random.u8(..5) > 0).collect();
    inbox.extend(arrived.iter().filter(|_| random.u8(..10) == 0).cloned());
    if random.bool() {
        random.shuffle(&mut arrived);
    }
    arrived
}

fn receive<T: Model + Default>(random: &mut Rng, peer: &Peer<T>, inbox: &mut Vec<Vec<u8>>) {
    for update in take_some_updates(random, inbox) {
        if random.bool() {
            peer.doc.apply(&update)
        } else {
            peer.replica().import(&update).unwrap()
        }
        if random.u8(..4) == 0 {
            peer.check();
        }
    }
}

fn step<T: Model + Default>(
    random: &mut Rng,
    watched: &mut Watched<T>,
    inbox: &mut Vec<Vec<u8>>,
    edit: for<'a> fn(&mut Rng, T::Edit<'a>) -> Result<()>,
) -> Vec<Vec<u8>> {
    let Watched { peer, undo, .. } = &*watched;
    let before = peer.snapshot();
    let fingerprint = peer.doc.fingerprint();
    // A first write can let waiting updates in.
    let settled = !peer.replica().is_missing_updates().unwrap();
    let edits = |random: &mut Rng| {
        for _ in 0..random.u8(1..4) {
            watched.peek();
            peer.edit(|root| edit(random, root))?;
        }
        Ok(())
    };
    let refusals = [ErrorKind::CheckFailed, ErrorKind::DuplicateId, ErrorKind::Custom];
    match random.u8(..20) {
        0..=6 => receive(random, peer, inbox),
        7 => drop(undo.undo().unwrap()),
        8 => drop(if random.bool() { undo.redo() } else { undo.undo() }.unwrap()),
        // Remote changes overtake the edit before it commits.
        9 | 10 => {
            let result = peer.edit(|_| {
                edits(random).map(|()| {
                    for update in take_some_updates(random, inbox).iter() {
                        peer.doc.apply(update);
                    }
                })
            });
            if let Err(error) = result {
                assert!(
                    refusals.contains(&error.kind()) || error.kind() == ErrorKind::Gone,
                    "{error:?}"
                );
            }
        }
        11 => {
            peer.apply(&before).unwrap();
            peer.apply_json(&before.to_json()).unwrap();
            assert_eq!(
                (peer.doc.fingerprint(), watched.patches.take()),
                (fingerprint, vec![]),
                "an equal write did something"
            );
        }
        choice => match peer.edit(|_| {
            edits(random)
                .and_then(|()| if choice == 12 { Err(Error::custom("no")) } else { Ok(()) })
        }) {
            Err(error) => {
                assert!(refusals.contains(&error.kind()), "{error:?}");
                assert_same(&peer.snapshot(), &before, "a rollback");
                assert_eq!((peer.doc.fingerprint(), watched.patches.take()), (fingerprint, vec![]));
            }
            Ok(()) if choice == 13 && settled && peer.snapshot() != before => {
                let after = peer.snapshot();
                let undone = undo.undo().unwrap();
                if undone.changed() {
                    assert_same(
                        &peer.snapshot(),
                        &before,
                        &format!("an undo that skipped {:?}", undone.skipped()),
                    );
                    undo.redo().unwrap();
                    assert_same(&peer.snapshot(), &after, "a redo");
                }
            }
            Ok(()) => {}
        },
    }
    outgoing(watched, false)
}
