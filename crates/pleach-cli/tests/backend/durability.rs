//! Saved means on disk: through kills, signals and failing disks.

use std::collections::BTreeSet;
use std::process::Command;
use std::sync::{Arc, Mutex};

use tokio::task::JoinSet;

use crate::support::*;

pub type Keys = BTreeSet<String>;

pub fn stored_keys(address: &str, engine: Engine, name: &str) -> Keys {
    let root = get(address, &format!("/docs/{engine}/{name}")).1["root"].take();
    root.as_object().into_iter().flatten().map(|(key, _)| key.clone()).collect()
}

/// Each round has new clients and a new port, so nobody can send again what a server has lost.
#[test]
fn fifty_kills_lose_nothing_that_was_acknowledged_or_relayed() {
    const ENGINES: [Engine; 2] = [Engine::Yjs, Engine::Loro];
    block_on(async {
        let folder = tempfile::tempdir()?;
        let promised = Arc::new(Mutex::new([Keys::new(), Keys::new()]));
        let mut unconfirmed = 0;
        for round in 0..=50 {
            let served = serve(folder.path());
            for (engine, promised) in ENGINES.iter().zip(promised.lock().unwrap().iter()) {
                let stored = stored_keys(&served.address, *engine, "keys");
                assert_eq!(
                    promised.difference(&stored).next(),
                    None,
                    "{engine}, before round {round}"
                );
            }
            if round == 50 {
                break;
            }
            let mut writers = JoinSet::new();
            let mut clients = Vec::new();
            let (confirm, mut confirmed) = tokio::sync::mpsc::unbounded_channel();
            for (number, side) in [0, 0, 1, 1].into_iter().enumerate() {
                let builder = client::<Keys>(&served.address, ENGINES[side], "keys");
                let client = builder.max_backoff(STUCK_TIMEOUT).open().await?;
                client.synced().await?;
                clients.push((client, side, format!("{round}-{number}-")));
            }
            for (client, side, prefix) in clients.clone() {
                let promised = promised.clone();
                let confirm = confirm.clone();
                writers.spawn(async move {
                    for batch in 0..1000 {
                        let keys = (0..3).map(|n| format!("{prefix}{batch}-{n}"));
                        for key in keys.clone() {
                            client.store().edit(|set| set.insert(key).map(drop))?;
                        }
                        client.saved().await?;
                        promised.lock().unwrap()[side].extend(keys);
                        confirm.send(())?;
                    }
                    Outcome::Ok(())
                });
            }
            for _ in 0..4 + round % 9 {
                confirmed.recv().await;
            }
            // This waits for nothing. It moves the kill to another point of a commit in each round.
            tokio::time::sleep(std::time::Duration::from_millis(round % 11)).await;
            drop(served);
            writers.shutdown().await;
            for (client, side, own) in clients {
                client.close().await?;
                unconfirmed += usize::from(!client.status().is_saved());
                let relayed = client.store().get().into_iter().filter(|key| !key.starts_with(&own));
                promised.lock().unwrap()[side].extend(relayed);
            }
        }
        assert!(
            unconfirmed > 50,
            "only {unconfirmed} writers were cut off in the middle of a write"
        );
        Ok(())
    });
}

on_both_engines! {
    async fn sigterm_finishes_pending_writes_and_clients_come_back(engine) {
        let folder = tempfile::tempdir()?;
        let start = |address: &str| Served::start(pleach().args(["serve", "--commit-interval", "3000", "--listen", address, "--data"]).arg(folder.path()));
        let mut served = start(&format!("127.0.0.1:{}", free_port()));
        let client = join(&served.address, engine).await?;
        add(&client, "first");
        client.saved().await?;
        // This one waits for the next commit, which is seconds away.
        let mut sender = RawClient::join(&served.address, engine, &[]).await.welcomed().await;
        let copy = scratch::<Board>(engine);
        copy.replica().import(&client.store().replica().export()?)?;
        sender.send_update(update_of(&copy, |copy| copy.edit(|board| board.items().push("pending")))).await;
        sender.ask_for_receipt().await;
        let was_quick = sender.until_all_is_read().await;
        assert!(served.process.terminate().success());
        if !was_quick {
            sender.acknowledged().await;
        }

        let other = serve(folder.path());
        assert_eq!(stored_board(&other.address, engine)["items"], json!(["first", "pending"]));
        drop(other);
        add(&client, "meanwhile");
        let _served = start(&served.address);
        client.saved().await?;
    }

    async fn while_writes_fail_nothing_is_acknowledged_or_relayed(engine) {
        let hosted = Hosted::new().await?;
        let writer = join(&hosted.address, engine).await?;
        let reader = join(&hosted.address, engine).await?;
        hosted.sql(BREAK_WRITES);
        add(&writer, "precious");
        eventually(|| metric(&hosted.address, "storage_errors_total") >= 3, true);
        assert!(!writer.status().is_saved() && items(&reader).is_empty());

        hosted.sql(RESTORE_WRITES);
        writer.saved().await?;
        eventually(|| items(&reader), ["precious"]);
    }

    async fn a_full_disk_leaves_what_was_saved(engine) {
        let folder = tempfile::tempdir()?;
        let script = r#"trap '' XFSZ; ulimit -f 1000; exec "$0" serve --listen 127.0.0.1:0 --data "$1""#;
        let served = Served::start(Command::new("sh").args(["-c", script]).arg(pleach().get_program()).arg(folder.path()).env("RUST_LOG", "off"));
        let client = join(&served.address, engine).await?;
        add(&client, "small");
        client.saved().await?;
        add(&client, &noise(2_000_000));
        eventually(|| metric(&served.address, "storage_errors_total") > 0, true);
        assert!(!client.status().is_saved());

        drop(served);
        assert_eq!(stored_board(&serve(folder.path()).address, engine)["items"], json!(["small"]));
    }

    async fn a_document_that_cannot_be_loaded_is_never_served_empty(engine) {
        let hosted = Hosted::limited(|limits| limits.idle = std::time::Duration::ZERO).await?;
        let writer = join(&hosted.address, engine).await?;
        add(&writer, "a");
        writer.saved().await?;
        writer.close().await?;
        eventually(|| metric(&hosted.address, "documents_loaded"), 0);
        hosted.sql("UPDATE updates SET checksum = ~checksum");

        let client = client::<Board>(&hosted.address, engine, "board").open().await?;
        add(&client, "b");
        eventually(|| client.status().connection_error().is_some_and(|error| error.to_string().contains("cannot be read")), true);
        assert_eq!(get(&hosted.address, &format!("/docs/{engine}/board")).0, 503);
        assert!(hosted.server.open::<Board>(engine, "board", "root").await.is_err());

        hosted.sql("UPDATE updates SET checksum = ~checksum");
        eventually(|| items(&client), ["a", "b"]);
    }
}
