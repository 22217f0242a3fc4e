//! The server's limits, and bytes that no sound client sends.

use std::process::Command;

use crate::support::*;

/// A server that dies if it takes more than 2 GB, or a minute of the processor.
fn capped(data: &std::path::Path) -> Served {
    let script =
        r#"ulimit -d 2000000; ulimit -t 60; exec "$0" serve --listen 127.0.0.1:0 --data "$1""#;
    Served::start(
        Command::new("sh")
            .args(["-c", script])
            .arg(pleach().get_program())
            .arg(data)
            .env("RUST_LOG", "off"),
    )
}

on_both_engines! {
    async fn bad_bytes_cost_their_sender_alone(engine) {
        let folder = tempfile::tempdir()?;
        let served = capped(folder.path());
        let address = &served.address;
        let bystander = join(&served.address, engine).await?;
        add(&bystander, "before");
        bystander.saved().await?;
        let stored = metric(address, "updates_total");

        let sound = scratch::<Board>(engine);
        sound.apply(Board { title: "never".into(), ..Board::default() })?;
        let sound = sound.replica().export()?;
        let huge_count = vec![0xff, 0xff, 0xff, 0xff, 0x0f];
        for update in [sound[..sound.len() - 2].to_vec(), vec![0xff; 40], huge_count, deep_yjs_value(200_000)] {
            let mut client = RawClient::join(address, engine, &[]).await;
            client.send_update(update).await;
            assert_eq!(client.closed().await.0, 4400);
        }
        let huge_batch = [&b"%LOR\x05board\x03"[..], &[0xff; 8], &[0x0f]].concat();
        let frames: [&[u8]; 4] = [b"", &[0, 0, 0xff, 0xff, 0xff, 0xff, 0x0f], &[0, 2, 5, 1], if engine == Engine::Yjs { &[0, 9] } else { &huge_batch }];
        for frame in frames {
            let mut client = RawClient::join(address, engine, &[]).await;
            client.send(frame.to_vec()).await;
            assert_eq!(client.closed().await.0, 4400, "{frame:?}");
        }

        assert_eq!((metric(address, "updates_total"), stored_board(address, engine)), (stored, json!({ "items": ["before"] })));
        assert_eq!((bystander.status().connection(), bystander.store().get().title), (&Connection::Synced, String::new()));
    }

    async fn nesting_counts_across_updates(engine) {
        let folder = tempfile::tempdir()?;
        let served = capped(folder.path());
        let mut client = RawClient::join(&served.address, engine, &[]).await;
        for update in nesting_updates(engine, 600) {
            client.send_update(update).await;
        }
        let (code, reason) = client.closed().await;
        assert!(code == 4400 && reason.contains("512 levels"), "{code} {reason}");
        assert!((500..=512).contains(&metric(&served.address, "updates_total")));

        let later = join(&served.address, engine).await?;
        add(&later, "still usable");
        later.saved().await?;
    }

    async fn a_message_or_a_document_past_its_limit_is_refused(engine) {
        let hosted = Hosted::limited(|limits| (limits.message_bytes, limits.document_bytes) = (300_000, 500_000)).await?;
        let client = join(&hosted.address, engine).await?;
        add(&client, &noise(400_000));
        assert!(refusal(&client).await.contains(if engine == Engine::Yjs { "300000 bytes" } else { "too large" }));

        let client = join(&hosted.address, engine).await?;
        let mut saved = 0;
        while saved < 40 && { add(&client, &noise(20_000)); client.saved().await.is_ok() } {
            saved += 1;
        }
        assert_eq!(refusal(&client).await, "a document is limited to 500000 bytes");
        assert!((10..=26).contains(&saved), "{saved}");
        assert_eq!(items(&join(&hosted.address, engine).await?).len(), saved);
    }

    async fn past_the_limit_of_connections_a_client_waits_its_turn(engine) {
        let hosted = Hosted::limited(|limits| limits.connections = 1).await?;
        let first = join(&hosted.address, engine).await?;
        let second = client::<Board>(&hosted.address, engine, "board").open().await?;
        eventually(|| second.status().connection_error().is_some_and(|error| error.to_string().contains("too many connections")), true);
        first.close().await?;
        second.synced().await?;
    }

    async fn a_fast_sender_is_slowed_and_loses_nothing(engine) {
        let hosted = Hosted::limited(|limits| limits.messages_per_second = 50).await?;
        let mut sender = RawClient::join(&hosted.address, engine, &[]).await;
        let store = scratch::<Text>(engine);
        let start = std::time::Instant::now();
        for _ in 0..150 {
            sender.send_update(update_of(&store, |store| store.edit(|text| text.push_str("k")))).await;
        }
        let stored = metric(&hosted.address, "updates_total");
        assert!(stored as f64 <= 51.0 + 50.0 * start.elapsed().as_secs_f64(), "{stored}");
        eventually(|| stored_board(&hosted.address, engine), json!("k".repeat(150)));
    }

    async fn a_slow_reader_is_disconnected_and_never_skipped(engine) {
        let hosted = Hosted::limited(|limits| limits.backlog_bytes = 500_000).await?;
        let slow = RawClient::join(&hosted.address, engine, &[]).await.welcomed().await;
        let writer = join(&hosted.address, engine).await?;
        let text = noise(200_000);
        for round in 0..200 {
            writer.store().edit(|board| board.set_title(format!("{round}{text}")))?;
            writer.saved().await?;
            if metric(&hosted.address, "slow_readers_total") == 1 {
                break;
            }
        }
        assert_eq!(slow.closed().await, (1013, "it has fallen too far behind".into()));
    }

    async fn two_updates_that_each_fit_do_not_pass_the_limit_together(engine) {
        let hosted = Hosted::limited(|limits| limits.document_bytes = 100_000).await?;
        let first = join(&hosted.address, engine).await?;
        first.store().edit(|board| board.notes().push_str(&noise(45_000)))?;
        first.saved().await?;
        add(&first, &noise(70_000));
        assert_eq!(refusal(&first).await, "a document is limited to 100000 bytes");
    }
}

#[test]
fn a_full_yjs_document_takes_deletions_and_then_has_room() {
    block_on(async {
        let hosted = Hosted::limited(|limits| limits.document_bytes = 100_000).await?;
        let log = pleach_storage::DocumentId::new(Engine::Yjs, "board")?;
        let full = scratch::<Board>(Engine::Yjs);
        full.apply(Board { items: vec![noise(50_000), noise(51_000)], ..Board::default() })?;
        hosted.storage.log(&log).append(vec![full.replica().export()?.into()]).await?;

        let change = |change: Json| patch(&hosted.address, "/docs/yjs/board", json!([change])).0;
        let grow = json!({ "op": "add", "path": "/root/title", "value": noise(30_000) });
        assert_eq!(change(grow.clone()), 413);
        let client = join(&hosted.address, Engine::Yjs).await?;
        client.store().edit(|board| board.items().remove(0))?;
        client.saved().await?;
        assert_eq!(change(grow), 204);
        Ok(())
    });
}

#[test]
fn a_damaged_document_leaves_a_loro_socket_its_other_rooms() {
    use pleach_protocol::wire::loro::{DOCUMENT, Message, decode, encode};
    block_on(async {
        let hosted = Hosted::new().await?;
        let damaged = pleach_storage::DocumentId::new(Engine::Loro, "board")?;
        hosted.storage.log(&damaged).append(vec!["junk".into()]).await?;
        let mut client = RawClient::join(&hosted.address, Engine::Loro, &[]).await;
        assert!(matches!(decode(&client.receive().await), Ok(Message::JoinError { .. })));
        let join = Message::JoinRequest {
            crdt: DOCUMENT,
            room_id: "sound".into(),
            auth: vec![],
            version: vec![],
        };
        client.send(encode(&join).unwrap()).await;
        assert!(matches!(decode(&client.receive().await), Ok(Message::JoinResponseOk { .. })));
        Ok(())
    });
}

#[test]
fn a_participant_is_relayed_once_however_often_one_message_names_it() {
    use pleach_protocol::presence::{PresenceEntry, PresenceTable};
    let entry = |clock| PresenceEntry { key: "7".into(), clock, state: Some("{}".into()) };
    let news =
        PresenceTable::default().merge((0..1000).map(entry).collect(), 1, Default::default());
    assert_eq!(news, [entry(999)]);
}

#[test]
fn a_client_opens_its_own_loro_log_however_deep_its_server_let_it_grow() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("db"))?;
        let updates = nesting_updates(Engine::Loro, 600).into_iter().map(Into::into).collect();
        storage
            .log(&pleach_storage::DocumentId::new(Engine::Loro, "board")?)
            .append(updates)
            .await?;
        let client = Client::<Json>::builder(Engine::Loro, "board").storage(storage).open().await?;
        assert!(client.store().to_json()["k"]["k"].is_object());
        Ok(())
    });
}

#[test]
fn of_a_loro_snapshot_only_a_sound_history_is_stored() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let mut client = RawClient::join(&hosted.address, Engine::Loro, &[]).await;
        let sound = scratch::<Board>(Engine::Loro);
        sound.apply(Board { title: "kept".into(), ..Board::default() })?;
        client.send_update(sound.replica().export()?).await;
        client
            .send_update(&include_bytes!("../../../../tests/fixtures/bad/wrong-length.loro")[..])
            .await;
        assert_eq!(
            client.closed().await,
            (4400, "not a Loro update: its operations do not add up".into())
        );

        assert_eq!(stored_board(&hosted.address, Engine::Loro), json!({ "title": "kept" }));
        let rows = hosted
            .storage
            .log(&pleach_storage::DocumentId::new(Engine::Loro, "board")?)
            .read()
            .await?;
        let modes =
            rows.iter().map(|row| loro::LoroDoc::decode_import_blob_meta(row, true).unwrap().mode);
        assert_eq!(modes.map(|mode| mode.is_snapshot()).collect::<Vec<_>>(), [false]);
        Ok(())
    });
}
