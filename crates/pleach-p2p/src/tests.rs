//! Real peers on loopback. These are inside the crate so that one can misbehave.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use parking_lot::Mutex;
use pleach::Engine;
use pleach_harness::{STUCK_TIMEOUT, eventually};
use pleach_protocol::Frame;
use pleach_protocol::presence::PresenceEntry;
use pleach_protocol::wire::yjs;
use pleach_sync::{Client, Connection, Result, Storage};

use crate::address_book::{AddressBook, Contact};
use crate::endpoint::Port;
use crate::handshake::Authenticated;
use crate::{PeerId, Reach, Swarm, SwarmBuilder, Ticket, endpoint, handshake, membership};

macro_rules! on_both_engines {
    ($(async fn $name:ident($engine:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            async fn run($engine: Engine) -> Result<()> {
                $body
                Ok(())
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn yjs() -> Result<()> {
                tokio::time::timeout(3 * STUCK_TIMEOUT, run(Engine::Yjs)).await.unwrap()
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn loro() -> Result<()> {
                tokio::time::timeout(3 * STUCK_TIMEOUT, run(Engine::Loro)).await.unwrap()
            }
        }
    )*};
}

struct Peer {
    client: Client<BTreeSet<String>>,
    swarm: Swarm,
}

impl Peer {
    async fn start(
        engine: Engine,
        file: Option<&Path>,
        configure: impl FnOnce(SwarmBuilder) -> SwarmBuilder,
    ) -> Result<Self> {
        let mut builder = Client::builder(engine, "words");
        if let Some(file) = file {
            builder = builder.storage(Storage::open(file)?);
        }
        let client = builder.open().await?;
        let swarm = configure(Swarm::builder(&client).max_backoff(Duration::from_millis(400)))
            .start()
            .await?;
        Ok(Self { client, swarm })
    }

    async fn new_swarm(engine: Engine) -> Result<Self> {
        Self::start(engine, None, |builder| builder).await
    }

    async fn join(other: &Self) -> Result<Self> {
        let ticket: Ticket = other.swarm.ticket().to_string().parse()?;
        let peer = Self::start(ticket.engine(), None, |builder| builder.join(ticket)).await?;
        peer.client.synced().await?;
        Ok(peer)
    }

    fn add(&self, word: &str) {
        self.client.store().edit(|words| words.insert(word)).unwrap();
    }

    fn words(&self) -> Vec<String> {
        self.client.store().get().into_iter().collect()
    }

    fn others(&self) -> Vec<String> {
        BTreeSet::from_iter(self.client.presence::<String>().others().into_values())
            .into_iter()
            .collect()
    }

    async fn stop(self) -> Result<()> {
        self.swarm.close().await;
        self.client.close().await
    }

    fn bytes_received(&self) -> u64 {
        self.swarm.mesh.links.lock().values().map(|link| link.connection.stats().udp_rx.bytes).sum()
    }
}

on_both_engines! {
    async fn a_chain_relays_edits_and_presence(engine) {
        let b = Peer::new_swarm(engine).await?;
        let middle = b.swarm.id();
        let ticket = b.swarm.ticket();
        let end = || Peer::start(engine, None, |builder| builder.join(ticket.clone()).admit(move |peer| peer == middle));
        let a = end().await?;
        let c = end().await?;
        for (peer, name) in [(&a, "a"), (&b, "b"), (&c, "c")] {
            peer.add(name);
            peer.client.presence().set(&name.to_owned())?;
        }
        eventually(|| [&a, &b, &c].map(Peer::words), [["a", "b", "c"]; 3]);
        eventually(|| [&a, &b, &c].map(Peer::others), [["b", "c"], ["a", "c"], ["a", "b"]]);
        eventually(|| [&a, &b, &c].map(|peer| peer.client.status().peer_count()), [1, 2, 1]);

        c.client.set_online(false);
        eventually(|| a.others(), ["b"]);
        c.add("offline");
        c.client.set_online(true);
        eventually(|| (a.words().len(), a.others().len()), (4, 2));
    }

    async fn going_offline_shows_at_once_and_synced_then_waits_for_a_new_link(engine) {
        let a = Peer::new_swarm(engine).await?;
        let b = Peer::join(&a).await?;
        for round in 1..=5 {
            b.client.set_online(false);
            let status = b.client.status();
            assert_eq!((status.connection(), status.peer_count()), (&Connection::Offline, 0));
            a.add(&round.to_string());
            b.client.set_online(true);
            b.client.synced().await?;
            assert_eq!(b.words().len(), round);
        }
        eventually(|| [&a, &b].map(|peer| peer.client.status().peer_count()), [1, 1]);
    }

    async fn a_peer_that_is_no_longer_admitted_when_its_handshake_ends_is_told_nothing(engine) {
        let is_first = AtomicBool::new(true);
        let member = Peer::start(engine, None, |builder| builder.admit(move |_| is_first.swap(false, Ordering::SeqCst))).await?;
        let ticket = member.swarm.ticket();
        let (endpoint, connection) = dial(&ticket).await?;
        if let Ok(Authenticated { mut socket, .. }) = handshake::authenticate(&connection, &ticket.secret, [0; 8], true).await {
            assert!(!matches!(socket.incoming.next().await, Some(Ok(Frame::Binary(_)))), "it was greeted");
        }
        assert!(connection.accept_uni().await.is_err(), "it was told of other peers");
        endpoint.close().await;
    }

    async fn the_rest_carry_on_when_the_first_leaves(engine) {
        let first = Peer::new_swarm(engine).await?;
        let b = Peer::join(&first).await?;
        let c = Peer::join(&first).await?;
        c.client.presence().set(&"c".to_owned())?;
        eventually(|| b.swarm.peers().len(), 2);
        first.stop().await?;

        b.add("after");
        let d = Peer::join(&c).await?;
        eventually(|| [&c, &d].map(Peer::words), [["after"]; 2]);
        eventually(|| [&b, &d].map(Peer::others), [["c"]; 2]);
    }

    async fn twenty_megabytes_arrive_and_are_not_sent_again_after_a_restart(engine) {
        let folder = tempfile::tempdir().unwrap();
        let here = folder.path().join("a");
        let there = folder.path().join("b");
        let a = Peer::start(engine, Some(&here), |builder| builder).await?;
        for _ in 0..1000 {
            a.add(&std::iter::repeat_with(fastrand::alphanumeric).take(20_000).collect::<String>());
        }
        let ticket = a.swarm.ticket();
        let id = a.swarm.id();
        let b = Peer::start(engine, Some(&there), |builder| builder.join(ticket)).await?;
        b.client.synced().await?;
        assert!(b.words() == a.words() && b.bytes_received() > 20_000_000);
        b.stop().await?;
        a.add("new");
        a.stop().await?;

        let b = Peer::start(engine, Some(&there), |builder| builder).await?;
        assert_eq!((b.words().len(), b.client.status().is_saved()), (1000, false));
        let a = Peer::start(engine, Some(&here), |builder| builder).await?;
        eventually(|| b.client.store().read(|words| words.len()), 1001);
        a.client.saved().await?;
        assert!(a.swarm.id() == id && a.bytes_received() + b.bytes_received() < 200_000);
    }

    async fn without_the_secret_a_peer_can_neither_read_nor_write(engine) {
        let member = Peer::new_swarm(engine).await?;
        member.add("private");
        let mut ticket = member.swarm.ticket();
        ticket.secret[0] ^= 1;
        let stranger = Peer::start(engine, None, |builder| builder.join(ticket.clone())).await?;
        stranger.add("graffiti");

        let (endpoint, connection) = dial(&ticket).await?;
        assert!(handshake::authenticate(&connection, &ticket.secret, [0; 8], true).await.is_err());
        assert!(connection.accept_uni().await.is_err(), "it was told of other peers");
        endpoint.close().await;
        let friend = Peer::join(&member).await?;
        assert_eq!([&member, &friend, &stranger].map(Peer::words), [["private"], ["private"], ["graffiti"]]);
        eventually(|| stranger.client.status().connection().clone(), Connection::Connecting);
    }

    async fn a_peer_that_sends_bad_bytes_is_dropped(engine) {
        let member = Peer::new_swarm(engine).await?;
        let friend = Peer::join(&member).await?;
        let ticket = member.swarm.ticket();
        let too_deep = [&[1, 1, 7, 0, 0x28, 1, 1, b'r', 1, b'k', 1][..], &[117, 1].repeat(200_000), &[126, 0]].concat();
        let junk = || vec![0xff; 30].into();
        let poison = include_bytes!("../../../tests/fixtures/bad/wrong-length.loro")[..].into();
        let messages = [yjs::Message::Update(junk()), yjs::Message::Update(poison), yjs::Message::Update(too_deep.into()), yjs::Message::Version(junk())];
        for frame in messages.map(|message| message.encode()).into_iter().chain([vec![0, 9].into()]) {
            let (endpoint, connection) = dial(&ticket).await?;
            let Authenticated { mut socket, .. } = handshake::authenticate(&connection, &ticket.secret, [0; 8], true).await.unwrap();
            let _ = socket.outgoing.send(Frame::Binary(frame)).await;
            connection.closed().await;
            eventually(|| member.swarm.mesh.admits(PeerId::of(endpoint.id())), false);
            endpoint.close().await;
        }
        member.add("still here");
        eventually(|| friend.words(), ["still here"]);
    }

    async fn a_peer_that_sends_bad_presence_stays(engine) {
        let member = Peer::new_swarm(engine).await?;
        let friend = Peer::join(&member).await?;
        let ticket = member.swarm.ticket();
        let large = "x".repeat(100_000);
        let states = ["{".to_owned(), format!("{:?}", "x".repeat(1_000_000)), format!("{large:?}"), r#""half \ud83d""#.to_owned()];
        let entries = (1..).zip(states).map(|(key, state)| PresenceEntry { key: format!("{key}"), clock: 1, state: Some(state.into()) });
        let (endpoint, connection) = dial(&ticket).await?;
        let Authenticated { mut socket, .. } = handshake::authenticate(&connection, &ticket.secret, [0; 8], true).await.unwrap();
        for frame in [vec![1, 9].into(), yjs::Message::Presence(entries.collect()).encode()] {
            socket.outgoing.send(Frame::Binary(frame)).await.unwrap();
        }
        eventually(|| friend.others() == ["half \u{fffd}", large.as_str()], true);
        assert!(member.swarm.peers().contains(&PeerId::of(endpoint.id())));
        endpoint.close().await;
    }

    async fn an_edit_after_close_is_not_saved_by_a_peer(engine) {
        let folder = tempfile::tempdir().unwrap();
        let with_disk = Peer::start(engine, Some(&folder.path().join("db")), |builder| builder).await?;
        let peer = Peer::join(&with_disk).await?;
        peer.add("before");
        peer.client.saved().await?;
        peer.client.close().await?;
        peer.add("after");
        assert_eq!(peer.client.saved().await.unwrap_err().kind(), pleach_sync::ErrorKind::Closed);
        assert_eq!(with_disk.words(), ["before"]);
    }

    async fn five_peers_heal_after_partitions_and_restarts(engine) {
        let folder = tempfile::tempdir().unwrap();
        let mut random = fastrand::Rng::with_seed(5);
        // Peers reach each other only if both are on this side, or neither is.
        let side = Arc::new(Mutex::new(HashSet::<PeerId>::new()));
        let start = async |number: usize, ticket: Option<Ticket>| {
            let side = side.clone();
            let own = Arc::new(std::sync::OnceLock::new());
            let id = own.clone();
            let admit = move |peer| id.get().is_some_and(|own| { let side = side.lock(); side.contains(own) == side.contains(&peer) });
            let configure = |builder: SwarmBuilder| match ticket {
                Some(ticket) => builder.admit(admit).join(ticket),
                None => builder.admit(admit),
            };
            let peer = Peer::start(engine, Some(&folder.path().join(number.to_string())), configure).await;
            peer.inspect(|peer| own.set(peer.swarm.id()).unwrap())
        };
        let mut peers = vec![start(0, None).await?];
        for number in 1..5 {
            peers.push(start(number, Some(peers[number - 1].swarm.ticket())).await?);
        }
        // Counts alone could be those of the last partition.
        let is_clique = |peers: &[Peer], group: &[usize]| {
            let ids = BTreeSet::from_iter(group.iter().map(|&number| peers[number].swarm.id()));
            let with_neighbours = |swarm: &Swarm| BTreeSet::from_iter(swarm.peers().into_iter().chain([swarm.id()]));
            group.iter().all(|&number| with_neighbours(&peers[number].swarm) == ids)
        };
        eventually(|| is_clique(&peers, &[0, 1, 2, 3, 4]), true);

        let mut expected = BTreeSet::new();
        for round in 0..4 {
            let mut order: Vec<_> = (0..5).collect();
            random.shuffle(&mut order);
            let (few, most) = order.split_at(2);
            *side.lock() = few.iter().map(|&number| peers[number].swarm.id()).collect();
            eventually(|| [few, most].map(|group| is_clique(&peers, group)), [true; 2]);
            let word = |number: usize| format!("{round}-{number}");
            for (number, peer) in peers.iter().enumerate() {
                peer.add(&word(number));
            }
            expected.extend((0..5).map(word));

            let restarted = order[round];
            peers.remove(restarted).stop().await?;
            peers.insert(restarted, start(restarted, None).await?);
            for (group, across) in [(few, most[0]), (most, few[0])] {
                let has = |number: usize, other: usize| peers[number].words().contains(&word(other));
                eventually(|| is_clique(&peers, group) && group.iter().all(|&number| group.iter().all(|&other| has(number, other))), true);
                assert!(!has(group[0], across));
            }
        }
        side.lock().clear();
        eventually(|| peers.iter().all(|peer| peer.client.store().get() == expected), true);
    }

    async fn an_update_that_waits_for_another_gets_no_receipt(engine) {
        let folder = tempfile::tempdir().unwrap();
        let author = Peer::new_swarm(engine).await?;
        let member = Peer::start(engine, Some(&folder.path().join("db")), |builder| builder).await?;
        let [first, second] = ["first", "second"].map(|word| {
            let replica = author.client.store().replica();
            let before = replica.version().unwrap();
            author.add(word);
            yjs::Message::Update(replica.export_since(&before).unwrap().into()).encode()
        });
        let ticket = member.swarm.ticket();
        let (endpoint, connection) = dial(&ticket).await?;
        let Authenticated { mut socket, .. } = handshake::authenticate(&connection, &ticket.secret, [0; 8], true).await.unwrap();
        let receipt = yjs::Message::Receipt("mark".into()).encode();
        // It answers in order, so its answer to this shows that the receipt is being held.
        let ask = yjs::Message::Version(author.client.store().replica().version()?.as_bytes().to_vec().into()).encode();
        for frame in [second, receipt.clone(), ask] {
            socket.outgoing.send(Frame::Binary(frame)).await.unwrap();
        }
        let mut next = async || loop {
            if let Frame::Binary(frame) = socket.incoming.next().await.unwrap().unwrap() {
                return frame;
            }
        };
        while let frame = next().await && !matches!(yjs::Message::decode(&frame), Ok(yjs::Message::CatchUp(_))) {
            assert_ne!(frame, receipt);
        }
        socket.outgoing.send(Frame::Binary(first)).await.unwrap();
        while next().await != receipt {}
        assert_eq!(member.words(), ["first", "second"]);
        endpoint.close().await;
    }

    async fn a_peer_whose_disk_fails_goes_on_sending_and_confirms_nothing(engine) {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("db");
        let failing = Peer::start(engine, Some(&file), |builder| builder).await?;
        failing.add("a");
        failing.client.stored().await?;
        // Its log can no longer be appended to.
        Storage::open(&file)?.delete(failing.swarm.mesh.client.document()).await?;
        failing.add("b");
        assert!(failing.client.stored().await.is_err());
        let other = Peer::join(&failing).await?;
        other.add("c");
        eventually(|| failing.words(), ["a", "b", "c"]);
        failing.add("d");
        eventually(|| other.words(), ["a", "b", "c", "d"]);
        assert!(!other.client.status().is_saved());
    }
}

async fn dial(ticket: &Ticket) -> Result<(iroh::Endpoint, iroh::endpoint::Connection)> {
    let endpoint =
        endpoint::open(Reach::ThisMachine, &membership::random()?, Port::Required(0)).await?;
    let address = ticket.peers[0].address(Reach::ThisMachine).unwrap();
    let connection = endpoint.connect(address, endpoint::ALPN).await.unwrap();
    Ok((endpoint, connection))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_ticket_that_cannot_be_used_says_why() -> Result<()> {
    let peer = Peer::new_swarm(Engine::Yjs).await?;
    let ticket = peer.swarm.ticket();
    let text = ticket.to_string();
    assert_eq!(
        format!(" {}\r\n{}\n", &text[..50], text[50..].to_uppercase()).parse::<Ticket>()?,
        ticket
    );
    let cause = |text: &str| text.parse::<Ticket>().unwrap_err().to_string();
    assert!(
        cause(&text[..text.len() - 8]).ends_with("missing or mistyped")
            && cause("hello").contains("starts with")
    );

    let refusal = async |engine, ticket| {
        Peer::start(engine, None, |builder| builder.join(ticket)).await.err().unwrap().to_string()
    };
    assert_eq!(
        refusal(Engine::Loro, ticket.clone()).await,
        "the ticket is for a yjs document, and this one is loro"
    );

    let mut other = ticket.clone();
    other.name = "photos".into();
    assert_eq!(
        refusal(Engine::Yjs, other).await,
        r#"the ticket is for the document "photos", and this one is "words""#
    );

    // By default, an address beyond loopback is never dialled.
    let mut far = ticket.peers[0].clone();
    far.addresses = vec!["192.0.2.1:1".parse().unwrap()];
    far.relay = Some("https://relay.invalid".into());
    assert!(
        far.address(Reach::ThisMachine).is_none()
            && far.address(Reach::Direct).unwrap().relay_urls().next().is_none()
    );
    assert!(
        peer.swarm.mesh.endpoint.bound_sockets().iter().all(|socket| socket.ip().is_loopback())
    );
    Ok(())
}

#[test]
fn a_peer_renews_its_entry_before_newer_entries_push_it_out() {
    let contact = |n: u8| Contact {
        id: PeerId([n; 32]),
        timestamp: n.into(),
        addresses: vec![],
        relay: None,
    };
    let mut book = AddressBook::default();
    let own = contact(0).id;
    book.merge((0..32).map(contact), own);
    assert!(!book.needs_renewal(own));
    book.merge([contact(32)], own);
    assert!(book.needs_renewal(own));
}

/// A failure here means that released tickets, or what peers have stored, can no longer be read.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn format_one_of_a_ticket_and_of_a_stored_swarm_is_read() -> Result<()> {
    let fixture = |name: &str| {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/swarm-1").join(name)
    };
    if !fixture("peer.db").exists() {
        let peer = Peer::start(Engine::Loro, Some(&fixture("peer.db")), |builder| builder).await?;
        peer.add("kept");
        std::fs::write(fixture("ticket.txt"), format!("{}\n", peer.swarm.ticket())).unwrap();
        peer.stop().await?;
        panic!("they were missing, and have been written");
    }
    let ticket = std::fs::read_to_string(fixture("ticket.txt")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(fixture("peer.db"), folder.path().join("db")).unwrap();
    let ticket = ticket.parse::<Ticket>()?;
    let peer =
        Peer::start(Engine::Loro, Some(&folder.path().join("db")), |builder| builder).await?;
    assert_eq!(
        (ticket.engine(), ticket.peers[0].id, ticket.secret),
        (Engine::Loro, peer.swarm.id(), peer.swarm.mesh.secret)
    );
    assert_eq!(peer.words(), ["kept"]);
    Ok(())
}
