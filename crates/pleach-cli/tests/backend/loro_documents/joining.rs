//! Joins that meet a passing refusal, and clients that lack the history which their work builds on.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use pleach_server::Denied;

use super::*;

/// The client has been turned away twice, and has never taken that for being in sync.
fn expect_retries(client: &StockClient) {
    eventually(|| client.state("drops").as_u64() >= Some(2), true);
    assert_eq!(client.state("synced"), false);
}

fn expect_exchange(client: &StockClient, hosted: &Hosted) {
    let both = json!({ "title": "stored", "offline": "kept" });
    eventually(|| client.state("synced"), true);
    eventually(|| client.root(), both.clone());
    eventually(|| stored_board(&hosted.address, Engine::Loro), both);
}

async fn store_title(hosted: &Hosted) -> Outcome {
    let doc = LoroDoc::new();
    doc.get_map("root").insert("title", "stored")?;
    store_snapshot(&hosted.storage, doc.export(ExportMode::Snapshot)?).await
}

#[test]
fn a_first_join_to_a_full_server_succeeds_once_there_is_room() {
    block_on(async {
        let Some(client) = StockClient::start() else { return Ok(()) };
        let hosted = Hosted::limited(|limits| limits.connections = 1).await?;
        store_title(&hosted).await?;
        let occupant = join(&hosted.address, Engine::Loro).await?;

        client.ask(json!(["set", "offline", "kept"]));
        client.join(&hosted.address);
        expect_retries(&client);
        occupant.close().await?;
        expect_exchange(&client, &hosted);
        Ok(())
    });
}

#[test]
fn a_first_join_succeeds_once_the_storage_can_be_read() {
    block_on(async {
        let Some(client) = StockClient::start() else { return Ok(()) };
        let hosted = Hosted::new().await?;
        store_title(&hosted).await?;
        hosted.sql("ALTER TABLE updates RENAME TO away");

        client.ask(json!(["set", "offline", "kept"]));
        client.join(&hosted.address);
        expect_retries(&client);
        hosted.sql("ALTER TABLE away RENAME TO updates");
        expect_exchange(&client, &hosted);
        Ok(())
    });
}

#[test]
fn a_first_join_succeeds_once_tokens_can_be_checked_and_meanwhile_nothing_counts_as_saved() {
    block_on(async {
        let Some(stock) = StockClient::start() else { return Ok(()) };
        let is_up = Arc::new(AtomicBool::new(false));
        let seen_by_server = is_up.clone();
        let authorize = move |_| {
            std::future::ready(if seen_by_server.load(Ordering::SeqCst) {
                Ok(Grant::new(Access::Write).prefix(""))
            } else {
                Err(Denied::for_now("the directory is down"))
            })
        };
        let hosted = Hosted::with(|builder| builder.authorize(authorize)).await?;
        store_title(&hosted).await?;
        let ours = client::<Board>(&hosted.address, Engine::Loro, "other").open().await?;
        add(&ours, "unsaved");

        stock.ask(json!(["set", "offline", "kept"]));
        stock.join(&hosted.address);
        expect_retries(&stock);
        let reason = || ours.status().connection_error().map(ToString::to_string);
        eventually(|| reason().is_some_and(|reason| reason.contains("directory is down")), true);
        assert!(!ours.status().is_saved());

        is_up.store(true, Ordering::SeqCst);
        expect_exchange(&stock, &hosted);
        ours.saved().await?;
        Ok(())
    });
}

/// A document with some history, and a shallow snapshot that leaves most of it out.
fn with_shallow_snapshot() -> Outcome<(LoroDoc, Vec<u8>)> {
    let doc = LoroDoc::new();
    for title in ["first", "second", "third"] {
        doc.get_map("root").insert("title", title)?;
        doc.commit();
    }
    let shallow = doc.export(ExportMode::shallow_snapshot(&doc.oplog_frontiers()))?;
    Ok((doc, shallow))
}

#[test]
fn a_shallow_client_is_refused_by_a_server_that_lacks_its_history() {
    block_on(async {
        let (_, shallow) = with_shallow_snapshot()?;
        let plain = Hosted::new().await?;
        let ruled = Hosted::with(|builder| builder.rule::<Board>("", "root", |_| Ok(()))).await?;
        for hosted in [plain, ruled] {
            let Some(client) = StockClient::start() else { return Ok(()) };
            client.import(&shallow);
            client.ask(json!(["set", "work", "mine"]));
            client.join(&hosted.address);
            eventually(|| client.state("refusals"), 1);
            assert_eq!(client.state("drops"), 0);
            assert_eq!(hosted.storage.log(&board_id()).read().await?, Vec::<Bytes>::new());
        }
        Ok(())
    });
}

#[test]
fn the_refusal_of_an_upload_with_a_gap_names_the_cause() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let doc = LoroDoc::from_snapshot(&with_shallow_snapshot()?.1)?;
        let mut client = join_as(&hosted.address, &doc).await?;
        // The first time it is only asked to send it all again.
        client.send_update(all_updates(&doc)).await;
        client.send_update(all_updates(&doc)).await;
        loop {
            match wire::decode(&client.receive().await).unwrap() {
                Message::Ack { status, .. } => assert_ne!(status, wire::UpdateStatusCode::Ok),
                Message::RoomError { code: wire::RoomErrorCode::Evicted, message, .. } => {
                    assert!(message.contains("shallow snapshot"), "{message}");
                    return Ok(());
                }
                _ => {}
            }
        }
    });
}

/// Preparing the upload commits the last edit, which is therefore sent before its history is.
#[test]
fn a_commit_that_overtakes_the_upload_is_not_taken_for_a_gap() {
    block_on(async {
        let Some(client) = StockClient::start() else { return Ok(()) };
        let hosted = Hosted::new().await?;
        client.ask(json!(["set", "first", "committed"]));
        client.ask(json!(["setWithoutCommit", "second", "open"]));
        client.join(&hosted.address);
        let board = || stored_board(&hosted.address, Engine::Loro);
        eventually(board, json!({ "first": "committed", "second": "open" }));
        client.ask(json!(["set", "third", "later"]));
        eventually(|| board()["third"].clone(), "later");
        assert_eq!(client.state("refusals"), 0);
        Ok(())
    });
}

#[test]
fn a_shallow_client_syncs_with_a_server_that_has_its_history() {
    block_on(async {
        let Some(client) = StockClient::start() else { return Ok(()) };
        let hosted = Hosted::new().await?;
        let (doc, shallow) = with_shallow_snapshot()?;
        store_snapshot(&hosted.storage, doc.export(ExportMode::Snapshot)?).await?;
        client.import(&shallow);
        client.ask(json!(["set", "work", "mine"]));
        client.join(&hosted.address);
        let board = || stored_board(&hosted.address, Engine::Loro);
        eventually(board, json!({ "title": "third", "work": "mine" }));
        assert_eq!(client.state("refusals"), 0);
        Ok(())
    });
}

#[test]
fn loro_cannot_give_a_shallow_document_an_edit_that_is_concurrent_with_its_start() -> Outcome {
    let (doc, shallow) = with_shallow_snapshot()?;
    let early = doc.fork_at(&ID::new(doc.peer_id(), 0).into())?;
    early.get_map("root").insert("concurrent", true)?;
    let edit = early.export(ExportMode::updates(&doc.oplog_vv()))?;
    assert!(LoroDoc::from_snapshot(&shallow)?.import(&edit).is_err());
    Ok(())
}

/// The client sends only its own edits, so the server never hears of what it imports after joining.
#[test]
fn work_on_a_snapshot_imported_after_joining_is_made_whole_or_refused() {
    block_on(async {
        let (doc, shallow) = with_shallow_snapshot()?;
        let mut sessions = Vec::new();
        for snapshot in [doc.export(ExportMode::Snapshot)?, shallow] {
            let Some(client) = StockClient::start() else { return Ok(()) };
            let hosted = Hosted::new().await?;
            client.join(&hosted.address);
            eventually(|| client.state("synced"), true);
            client.import(&snapshot);
            client.ask(json!(["set", "work", "mine"]));
            sessions.push((client, hosted));
        }
        let [(whole_client, hosted), (shallow_client, _)] = &sessions[..] else { unreachable!() };
        let board = || stored_board(&hosted.address, Engine::Loro);
        eventually(board, json!({ "title": "third", "work": "mine" }));
        assert_eq!(whole_client.state("refusals"), 0);
        eventually(|| shallow_client.state("refusals"), 1);
        Ok(())
    });
}

#[test]
fn an_unknown_encoding_is_refused_before_loro_sees_it() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let sound = all_updates(&with_shallow_snapshot()?.0);
        for mode in [0_u16, 1, 2, 5, 255, 0x0104] {
            let mut update = sound.to_vec();
            update[20..22].copy_from_slice(&mode.to_be_bytes());
            let cause = format!("not a Loro update: its encoding mode, {mode}, is not supported");

            let error = scratch::<Board>(Engine::Loro).replica().import(&update).unwrap_err();
            assert!(error.to_string().contains(&cause), "{error}");
            let mut client = RawClient::join(&hosted.address, Engine::Loro, &[]).await;
            client.send_update(update).await;
            assert_eq!(client.closed().await, (4400, cause));
        }
        Ok(())
    });
}
