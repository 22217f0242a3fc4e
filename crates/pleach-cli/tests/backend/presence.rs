//! No presence, however large or malformed, costs anyone their sync.

use bytes::Bytes;
use futures_util::StreamExt;
use pleach_protocol::Frame;
use pleach_protocol::presence::PresenceEntry;
use pleach_protocol::wire::{loro, yjs};
use pleach_sync::__shared::{Outbox, Socket};

use crate::support::*;

/// A raw client that is in the document's room, and on Loro in the room for its presence too.
async fn participant(address: &str, engine: Engine) -> RawClient {
    let mut client = RawClient::join(address, engine, &[]).await;
    if engine == Engine::Loro {
        let join = loro::Message::JoinRequest {
            crdt: loro::PRESENCE,
            room_id: "board".into(),
            auth: Vec::new(),
            version: Vec::new(),
        };
        client.send(loro::encode(&join).unwrap()).await;
    }
    client.welcomed().await
}

fn entry(key: usize, clock: u64, json: impl Into<String>) -> PresenceEntry {
    PresenceEntry { key: key.to_string(), clock, state: Some(json.into().into()) }
}

fn named(key: usize, clock: u64, name: &str) -> PresenceEntry {
    entry(key, clock, json!({ "name": name }).to_string())
}

fn ephemeral_frames(update: Bytes) -> Vec<Bytes> {
    loro::encode_updates(loro::PRESENCE, "board", &[update]).frames
}

async fn say(client: &mut RawClient, engine: Engine, entries: &[PresenceEntry]) {
    let frames = if engine == Engine::Yjs {
        vec![yjs::Message::Presence(entries.to_vec()).encode()]
    } else {
        let entries: Vec<_> = entries.iter().map(loro::presence_from_json).collect();
        ephemeral_frames(loro::encode_presence(&entries))
    };
    for frame in frames {
        client.send(frame).await;
    }
}

/// Shows that `client` still syncs, by an edit that `watcher` must get.
async fn assert_syncs(client: &mut RawClient, watcher: &Client<Board>, engine: Engine) {
    let item = noise(8);
    let update = update_of(&scratch::<Board>(engine), |store| {
        store.edit(|board| board.items().push(item.as_str()))
    });
    client.send_update(update).await;
    client.until_all_is_read().await;
    eventually(|| items(watcher).contains(&item), true);
}

on_both_engines! {
    async fn large_presence_is_passed_on_and_huge_presence_is_dropped(engine) {
        let hosted = Hosted::limited(|limits| limits.message_bytes = 50_000).await?;
        let watcher = join(&hosted.address, engine).await?;
        let mut sender = participant(&hosted.address, engine).await;
        let large = noise(100_000);
        say(&mut sender, engine, &[named(1, 1, &large)]).await;
        say(&mut sender, engine, &[named(2, 1, &noise(1_000_000)), named(3, 1, "small")]).await;
        assert_syncs(&mut sender, &watcher, engine).await;
        eventually(|| others(&watcher) == [large.as_str(), "small"], true);
    }

    async fn a_crowd_that_returns_with_each_others_presence_stays_in(engine) {
        let hosted = Hosted::new().await?;
        let watcher = join(&hosted.address, engine).await?;
        // After a restart, each of Loro's clients sends all the keys that it knows.
        let everyone: Vec<_> = (1..=270).map(|key| named(key, 1, "someone")).collect();
        let mut crowd = Vec::new();
        for _ in 0..90 {
            let mut client = participant(&hosted.address, engine).await;
            say(&mut client, engine, &everyone).await;
            client.until_all_is_read().await;
            crowd.push(client);
        }
        for client in crowd.iter_mut().step_by(30) {
            assert_syncs(client, &watcher, engine).await;
        }
        eventually(|| others(&watcher).len(), 270);
        assert_eq!(metric(&hosted.address, "connections"), 91);
    }

    async fn presence_past_a_sockets_share_is_dropped(engine) {
        let hosted = Hosted::new().await?;
        let watcher = join(&hosted.address, engine).await?;
        let mut numerous = participant(&hosted.address, engine).await;
        say(&mut numerous, engine, &Vec::from_iter((1..=5000).map(|key| named(key, 1, "n")))).await;
        // An entry that it has already can still change.
        say(&mut numerous, engine, &[named(1, 2, "changed")]).await;
        assert_syncs(&mut numerous, &watcher, engine).await;
        eventually(|| others(&watcher).contains(&"changed".into()), true);
        eventually(|| others(&watcher).len(), 4096);

        let mut bulky = participant(&hosted.address, engine).await;
        let name = noise(200_000);
        for key in 10_000..10_030 {
            say(&mut bulky, engine, &[named(key, 1, &name)]).await;
        }
        say(&mut bulky, engine, &[named(20_000, 1, "last")]).await;
        assert_syncs(&mut bulky, &watcher, engine).await;
        eventually(|| others(&watcher).contains(&"last".into()), true);
        assert_eq!(others(&watcher).iter().filter(|other| **other == name).count(), 20);
    }

    async fn malformed_presence_is_ignored(engine) {
        let hosted = Hosted::new().await?;
        let watcher = join(&hosted.address, engine).await?;
        let mut sender = participant(&hosted.address, engine).await;
        let mut frames: Vec<Bytes> = Vec::new();
        if engine == Engine::Yjs {
            let deep = "[".repeat(50_000) + &"]".repeat(50_000);
            let not_text = PresenceEntry { state: Some(vec![b'"', 0xff, b'"'].into()), ..named(4, 1, "") };
            let entries = vec![entry(2, 1, "{"), entry(3, 1, deep), not_text, entry(5, 1, "")];
            frames.push(yjs::Message::Presence(entries).encode());
            frames.extend([&[1][..], &[1, 9, 1], &[1, 2, 200, 1]].map(Bytes::from_static));
        } else {
            frames.extend(ephemeral_frames(vec![0xff; 40].into()));
            frames.push(Bytes::from_static(b"%EPH\x05board\x03\xff"));
            // Fragments with no header, and headers with no fragments.
            frames.extend(ephemeral_frames(vec![0; 300_000].into()).split_off(1));
            frames.extend((0..40).map(|_| ephemeral_frames(vec![0; 300_000].into()).swap_remove(0)));
            frames.extend(loro::encode_updates(loro::PRESENCE, "not joined", &[vec![0; 300_000].into()]).frames);
        }
        for frame in frames {
            sender.send(frame).await;
        }
        let sound = noise(250_000);
        say(&mut sender, engine, &[named(1, 1, &sound)]).await;
        assert_syncs(&mut sender, &watcher, engine).await;
        eventually(|| others(&watcher) == [sound.as_str()], true);
        assert_eq!(watcher.presence::<Json>().others().len(), 1);
    }

    async fn a_flood_of_presence_does_not_disconnect_a_slow_reader(engine) {
        let hosted = Hosted::limited(|limits| limits.backlog_bytes = 500_000).await?;
        let mut slow = participant(&hosted.address, engine).await;
        let mut flooder = participant(&hosted.address, engine).await;
        let name = noise(200_000);
        let mut state = named(1, 0, &name);
        for clock in 1..=100 {
            state.clock = clock;
            say(&mut flooder, engine, std::slice::from_ref(&state)).await;
        }
        let watcher = join(&hosted.address, engine).await?;
        assert_syncs(&mut flooder, &watcher, engine).await;
        assert_syncs(&mut slow, &watcher, engine).await;
        assert_eq!(metric(&hosted.address, "slow_readers_total"), 0);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_kernel_holds_little_presence_ahead_of_an_update() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let mut slow = participant(&hosted.address, Engine::Yjs).await;
        let mut flooder = participant(&hosted.address, Engine::Yjs).await;
        let name = noise(100_000);
        for clock in 1..=70 {
            say(&mut flooder, Engine::Yjs, &[named(1, clock, &name)]).await;
        }
        let watcher = join(&hosted.address, Engine::Yjs).await?;
        assert_syncs(&mut flooder, &watcher, Engine::Yjs).await;

        let mut entries_ahead = 0;
        loop {
            match yjs::Message::decode(&slow.receive().await).unwrap() {
                yjs::Message::Presence(_) => entries_ahead += 1,
                yjs::Message::Update(_) => break,
                _ => {}
            }
        }
        assert!(entries_ahead < 15, "{entries_ahead} entries of 100 kB came first");
        Ok(())
    });
}

#[test]
fn half_an_emoji_in_awareness_is_passed_on_unchanged() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let watcher = join(&hosted.address, Engine::Yjs).await?;
        let mut sender = participant(&hosted.address, Engine::Yjs).await;
        let entries = [
            entry(1, 1, r#"{"name":"high \ud83d"}"#),
            entry(2, 1, r#"{"name":"\ude00 low \ud83d\ud83d\ude00","\udc00":1}"#),
            entry(3, 1, r#"{"name":"plain \\ud83d"}"#),
            entry(4, 1, r#"{"size":1e999}"#),
        ];
        say(&mut sender, Engine::Yjs, &entries).await;
        assert_syncs(&mut sender, &watcher, Engine::Yjs).await;
        let names = ["high \u{fffd}", "\u{fffd} low \u{fffd}😀", r"plain \ud83d"];
        eventually(|| others(&watcher), names);

        let mut late = participant(&hosted.address, Engine::Yjs).await;
        assert_eq!(late.receive().await, yjs::Message::Presence(entries.to_vec()).encode());
        Ok(())
    });
}

#[test]
fn an_update_goes_ahead_of_presence_and_the_oldest_presence_is_dropped() {
    block_on(async {
        let outbox = Outbox::new(1000);
        for number in 0..10 {
            outbox.send_presence(vec![vec![number; 1_000_000].into()]);
        }
        outbox.send([vec![99].into()]);
        let (mut ours, theirs) = Socket::pair();
        tokio::spawn(async move { outbox.write_to(&mut ours.outgoing).await });
        let first_byte = |frame| match frame {
            Ok(Frame::Binary(bytes)) => bytes[0],
            other => panic!("{other:?}"),
        };
        let order: Vec<_> = theirs.incoming.take(9).map(first_byte).collect().await;
        assert_eq!(order, [99, 2, 3, 4, 5, 6, 7, 8, 9]);
        Ok(())
    });
}
