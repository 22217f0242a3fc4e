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
        let (address, bystander) = (&served.address, join(&served.address, engine).await?);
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
        let frames: [&[u8]; 4] = [b"", &[0, 0, 0xff, 0xff, 0xff, 0xff, 0x0f], &[1, 5, 1, 1, 1, 1, b'{'], if engine == Engine::Yjs { &[0, 9] } else { &huge_batch }];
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
        for update in ever_deeper(engine, 600) {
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

        let (client, mut saved) = (join(&hosted.address, engine).await?, 0);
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
        let (mut sender, store) = (RawClient::join(&hosted.address, engine, &[]).await, scratch::<Text>(engine));
        let start = std::time::Instant::now();
        for _ in 0..150 {
            let before = store.replica().version()?;
            store.edit(|text| text.push_str("k"))?;
            sender.send_update(store.replica().export_since(&before)?).await;
        }
        let stored = metric(&hosted.address, "updates_total");
        assert!(stored as f64 <= 51.0 + 50.0 * start.elapsed().as_secs_f64(), "{stored}");
        eventually(|| stored_board(&hosted.address, engine), json!("k".repeat(150)));
    }

    async fn a_slow_reader_is_disconnected_and_never_skipped(engine) {
        let hosted = Hosted::limited(|limits| limits.backlog_bytes = 500_000).await?;
        let slow = RawClient::join(&hosted.address, engine, &[]).await.welcomed().await;
        let (writer, text) = (join(&hosted.address, engine).await?, noise(200_000));
        for round in 0..200 {
            writer.store().edit(|board| board.set_title(format!("{round}{text}")))?;
            writer.saved().await?;
            if metric(&hosted.address, "slow_readers_total") == 1 {
                break;
            }
        }
        assert_eq!(slow.closed().await, (1013, "it has fallen too far behind".into()));
    }
}
