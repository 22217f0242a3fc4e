//! Documents with many authors, and how many the server adds.

use std::time::Duration;

use loro::{ContainerType, JsonMapOp};
use pleach_protocol::document::Document;

use super::*;

fn set_title(number: u32) -> (ContainerID, JsonOpContent) {
    let title = JsonMapOp::Insert { key: "title".into(), value: number.to_string().into() };
    (ContainerID::new_root("root", ContainerType::Map), JsonOpContent::Map(title))
}

/// Each author sets `title` to their number, having seen all who came before.
fn authors_in_turn(count: u32) -> Bytes {
    let mut random = fastrand::Rng::with_seed(1);
    let mut changes: Vec<JsonChange> = Vec::new();
    for number in 0..count {
        let previous = changes.last().map(|change| change.id);
        changes.push(first_change(
            random.u64(1 << 63..u64::MAX),
            previous,
            number,
            [set_title(number)],
        ));
    }
    encode(changes)
}

/// Each author sets `title`, having seen no other. One more has seen each 500 of them, since Loro 1.17
/// overflows in a debug build on a change with over 1,000 dependencies.
fn concurrent_authors(count: u32) -> Bytes {
    let mut random = fastrand::Rng::with_seed(2);
    let change = |number| first_change(random.u64(1 << 63..u64::MAX), None, 0, [set_title(number)]);
    let mut changes: Vec<_> = (0..count).map(change).collect();
    let merge = |(author, seen): (u64, &[JsonChange])| JsonChange {
        deps: seen.iter().map(|change| change.id).collect(),
        ..first_change(author, None, 1, [set_title(0)])
    };
    let merges: Vec<_> = (1..).zip(changes.chunks(500)).map(merge).collect();
    changes.extend(merges);
    encode(changes)
}

#[test]
fn an_upload_of_many_authors_is_compacted_so_that_it_is_replayed_only_once() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let mut uploader = RawClient::join(&hosted.address, Engine::Loro, &[]).await;
        uploader.send_update(authors_in_turn(2500)).await;
        uploader.acknowledged().await;
        eventually(|| metric(&hosted.address, "compactions_total"), 1);

        let laptop = Storage::open(hosted.folder.path().join("client.db"))?;
        let builder = client::<Board>(&hosted.address, Engine::Loro, "board");
        let ours = builder.storage(laptop.clone()).open().await?;
        ours.synced().await?;
        assert_eq!(ours.store().get().title, "2499");

        for storage in [&hosted.storage, &laptop] {
            let rows = || {
                let mut log = storage.log(&board_id());
                tokio::runtime::Handle::current().block_on(log.read()).unwrap()
            };
            let is_snapshot = |row: &Bytes| {
                LoroDoc::decode_import_blob_meta(row, false).unwrap().mode.is_snapshot()
            };
            let kinds = || rows().iter().map(is_snapshot).collect::<Vec<_>>();
            tokio::task::block_in_place(|| eventually(kinds, [true]));
        }
        Ok(())
    });
}

#[test]
fn a_document_whose_version_outgrows_a_frame_goes_on_syncing() {
    block_on(async {
        let doc = LoroDoc::new();
        doc.get_map("root");
        doc.import(&concurrent_authors(25_000))?;
        doc.get_map("root").insert("title", "last")?;
        assert!(doc.oplog_vv().encode().len() > wire::MAX_MESSAGE_SIZE);
        let hosted = Hosted::new().await?;
        store_snapshot(&hosted.storage, doc.export(ExportMode::Snapshot)?).await?;

        let ours = join(&hosted.address, Engine::Loro).await?;
        assert_eq!(ours.store().get().title, "last");
        ours.set_online(false);
        add(&ours, "offline");
        ours.set_online(true);
        ours.saved().await?;

        let Some(stock) = StockClient::start() else { return Ok(()) };
        stock.join(&hosted.address);
        eventually(|| stock.state("synced"), true);
        assert_eq!(stock.root(), json!({ "title": "last", "items": ["offline"] }));
        stock.ask(json!(["set", "title", "from JavaScript"]));
        eventually(|| ours.store().get().title, "from JavaScript");
        Ok(())
    });
}

/// A server that unloads a document as soon as nobody uses it.
async fn server_that_unloads_at_once() -> Outcome<Hosted> {
    let mut limits = Limits::default();
    limits.idle = Duration::ZERO;
    let rule = |proposal: &pleach_server::Proposal<'_, Board>| {
        let is_banned = proposal.read(|board| board.title() == "banned");
        if is_banned { Err("not that title".into()) } else { Ok(()) }
    };
    Hosted::with(|builder| builder.limits(limits).rule::<Board>("", "root", rule)).await
}

/// Gives the status, once the document has been unloaded again.
fn patch_key(hosted: &Hosted, engine: Engine, key: &str, value: Json) -> u16 {
    let change = json!([{ "op": "add", "path": format!("/root{key}"), "value": value }]);
    let (status, _) = patch(&hosted.address, &format!("/docs/{engine}/board"), change);
    eventually(|| metric(&hosted.address, "documents_loaded"), 0);
    status
}

async fn stored_updates(hosted: &Hosted, engine: Engine) -> Outcome<Vec<Bytes>> {
    Ok(hosted.storage.log(&DocumentId::new(engine, "board")?).read().await?)
}

async fn count_authors(hosted: &Hosted, engine: Engine) -> Outcome<u8> {
    let document =
        Document::load(engine.try_into()?, false, &stored_updates(hosted, engine).await?)?;
    // Both engines' versions start with the number of authors.
    Ok(document.version()[0])
}

on_both_engines! {
    async fn patches_share_an_author_across_unloads_and_refusals(engine) {
        let hosted = server_that_unloads_at_once().await?;
        assert_eq!(patch_key(&hosted, engine, "", json!({ "title": "" })), 204);
        let authors = count_authors(&hosted, engine).await?;
        for round in 0..5 {
            assert_eq!(patch_key(&hosted, engine, "/title", json!("banned")), 403);
            assert_eq!(patch_key(&hosted, engine, "/title", json!(round.to_string())), 204);
        }
        assert_eq!(count_authors(&hosted, engine).await?, authors);
        assert_eq!(stored_board(&hosted.address, engine), json!({ "title": "4" }));
    }

    async fn a_patch_after_a_restore_has_a_new_author(engine) {
        let hosted = server_that_unloads_at_once().await?;
        assert_eq!(patch_key(&hosted, engine, "", json!({ "title": "kept" })), 204);
        let backup = stored_updates(&hosted, engine).await?;
        assert_eq!(patch_key(&hosted, engine, "/lost", json!(1)), 204);
        let client = client::<Json>(&hosted.address, engine, "board").open().await?;
        client.synced().await?;
        client.set_online(false);
        eventually(|| metric(&hosted.address, "documents_loaded"), 0);

        let id = DocumentId::new(engine, "board")?;
        hosted.storage.delete(&id).await?;
        hosted.storage.log(&id).append(backup).await?;
        assert_eq!(patch_key(&hosted, engine, "/later", json!(2)), 204);

        client.set_online(true);
        let all = json!({ "title": "kept", "lost": 1, "later": 2 });
        eventually(|| client.store().to_json(), all.clone());
        eventually(|| stored_board(&hosted.address, engine), all);
    }
}
