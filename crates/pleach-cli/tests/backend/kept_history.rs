//! A storage remembers that a Yjs document keeps its history.

use std::path::Path;

use pleach_storage::DocumentId;

use crate::support::*;

const DRAFT: &str = "an early draft";

fn board() -> DocumentId {
    DocumentId::new(Engine::Yjs, "board").unwrap()
}

fn serve_with(options: &[&str]) -> Served {
    Served::start(pleach().args(["serve", "--listen", "127.0.0.1:0"]).args(options))
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

async fn join_with_history(address: &str) -> Outcome<Client<Board>> {
    let client = client(address, Engine::Yjs, "board").keep_history().open().await?;
    client.synced().await?;
    Ok(client)
}

fn on_disk(storage: &Storage) -> ClientBuilder<Board> {
    Client::builder(Engine::Yjs, "board").storage(storage.clone())
}

/// Names a version, and then removes its content.
fn write_and_remove_draft(client: &Client<Board>) -> Outcome {
    add(client, DRAFT);
    client.store().history().save("draft")?;
    client.store().edit(|board| board.items().remove(0))?;
    Ok(())
}

async fn write_draft_through(address: &str) -> Outcome {
    let writer = join_with_history(address).await?;
    writer.saved().await?;
    write_and_remove_draft(&writer)?;
    Ok(writer.saved().await?)
}

fn draft(client: &Client<Board>) -> Outcome<Vec<String>> {
    let history = client.store().history();
    Ok(history.read(&history.named("draft")?)?.to_value().items)
}

/// Writes enough for a log to be compacted.
fn write_until_compactable(client: &Client<Board>) -> Outcome {
    for _ in 0..3 {
        client.store().edit(|board| board.set_title(noise(150_000)))?;
    }
    Ok(())
}

async fn compact_through(address: &str) -> Outcome {
    let before = metric(address, "compactions_total");
    let writer = join(address, Engine::Yjs).await?;
    for _ in 0..20 {
        writer.store().edit(|board| board.set_title(noise(150_000)))?;
        writer.saved().await?;
        if metric(address, "compactions_total") > before {
            return Ok(());
        }
    }
    anyhow::bail!("the server never compacted")
}

/// The log's first row after a compaction holds the large title.
async fn wait_for_compaction(storage: &Storage) -> Outcome {
    while storage.log(&board()).read().await?[0].len() < 150_000 {
        tokio::task::yield_now().await;
    }
    Ok(())
}

async fn stores_the_draft(storage: &Storage) -> Outcome<bool> {
    let bytes = storage.log(&board()).read().await?.concat();
    Ok(String::from_utf8_lossy(&bytes).contains(DRAFT))
}

async fn survives_a_run_without_the_flag(place: [&str; 2], forget_mark: impl Fn()) -> Outcome {
    write_draft_through(&serve_with(&[place[0], place[1], "--keep-history"]).address).await?;
    forget_mark();
    for _ in 0..2 {
        let served = serve_with(&place);
        assert_eq!(draft(&join_with_history(&served.address).await?)?, [DRAFT]);
        compact_through(&served.address).await?;
    }
    Ok(())
}

#[test]
fn old_versions_survive_a_run_without_the_flag() {
    let folder = tempfile::tempdir().unwrap();
    block_on(survives_a_run_without_the_flag(["--data", text(folder.path())], || ()));
    let Some(cluster) = Cluster::new() else { return };
    block_on(survives_a_run_without_the_flag(["--database", &cluster.url()], || ()));
}

#[test]
fn named_versions_in_format_1_survive_the_migration() {
    let folder = tempfile::tempdir().unwrap();
    block_on(survives_a_run_without_the_flag(["--data", text(folder.path())], || {
        let back = "ALTER TABLE documents DROP COLUMN keeps_history;
            ALTER TABLE documents DROP COLUMN own_changes; PRAGMA user_version = 1";
        sqlite(&folder.path().join("pleach.db"), back);
    }));
    let Some(cluster) = Cluster::new() else { return };
    block_on(survives_a_run_without_the_flag(["--database", &cluster.url()], || {
        cluster.sql("ALTER TABLE pleach_documents DROP keeps_history, DROP own_changes");
        cluster.sql("UPDATE pleach_format SET version = 1");
    }));
}

#[test]
fn a_document_made_again_after_its_deletion_keeps_no_history() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let marking = on_disk(&hosted.storage).keep_history().open().await?;
        add(&marking, "first life");
        marking.close().await?;
        hosted.storage.delete(&board()).await?;

        write_draft_through(&hosted.address).await?;
        compact_through(&hosted.address).await?;
        assert!(!stores_the_draft(&hosted.storage).await?);
        Ok(())
    });
}

#[test]
fn a_server_that_had_it_loaded_learns_of_the_mark_from_another() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let url = cluster.url();
        let plain = serve_with(&["--database", &url]);
        let resident = join(&plain.address, Engine::Yjs).await?;
        resident.store().edit(|board| board.set_title("before the mark"))?;
        resident.saved().await?;

        // The server with the flag only loads the document, and stores no update.
        let keeping = serve_with(&["--database", &url, "--keep-history"]);
        drop(join(&keeping.address, Engine::Yjs).await?);
        write_draft_through(&plain.address).await?;
        compact_through(&plain.address).await?;

        for served in [&plain, &serve_with(&["--database", &url])] {
            assert_eq!(draft(&join_with_history(&served.address).await?)?, [DRAFT]);
        }
        eventually(|| resident.store().get().title.len(), 150_000);
        Ok(())
    });
}

async fn a_late_snapshot_is_ignored(storage: Storage) -> Outcome {
    let mut unaware = storage.log(&board());
    unaware.__load(false).await?;
    unaware.append(vec!["1".into(), "2".into()]).await?;
    storage.log(&board()).__load(true).await?;

    unaware.__compact_sparing_history("collected".into(), Vec::new()).await?;
    assert_eq!(storage.log(&board()).read().await?, ["1", "2"]);
    Ok(())
}

#[test]
fn a_compaction_that_has_not_heard_of_the_mark_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    block_on(a_late_snapshot_is_ignored(Storage::open(folder.path().join("db")).unwrap()));
    let Some(cluster) = Cluster::new() else { return };
    block_on(async { a_late_snapshot_is_ignored(Storage::connect(&cluster.url()).await?).await });
}

#[test]
fn a_clients_storage_remembers() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("app.db"))?;
        let opened_before = on_disk(&storage).open().await?;
        let first = on_disk(&storage).keep_history().open().await?;
        write_and_remove_draft(&first)?;
        first.close().await?;

        write_until_compactable(&opened_before)?;
        opened_before.close().await?;
        let forgetful = on_disk(&storage).open().await?;
        assert_eq!(draft(&forgetful)?, [DRAFT]);
        write_until_compactable(&forgetful)?;
        wait_for_compaction(&storage).await?;
        forgetful.close().await?;
        assert_eq!(draft(&on_disk(&storage).open().await?)?, [DRAFT]);
        Ok(())
    });
}

#[test]
fn the_backends_own_store_reads_old_versions() {
    block_on(async {
        let hosted = Hosted::with(ServerBuilder::keep_history).await?;
        write_draft_through(&hosted.address).await?;
        hosted.server.shutdown().await;

        let later = Server::builder(hosted.storage.clone()).build();
        assert_eq!(draft(&later.open(Engine::Yjs, "board", "root").await?)?, [DRAFT]);
        Ok(())
    });
}

#[test]
fn a_copy_carries_the_mark_and_the_history() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let hosted = Hosted::with(ServerBuilder::keep_history).await?;
        write_draft_through(&hosted.address).await?;
        let url = cluster.url();
        let restored = tempfile::tempdir()?;
        for ends in [[text(hosted.folder.path()), &url], [&url, text(restored.path())]] {
            assert_eq!(pleach().arg("copy").args(ends).output()?.stdout, b"copied 1 document\n");
        }
        for place in [["--database", &url], ["--data", text(restored.path())]] {
            compact_through(&serve_with(&place).address).await?;
            assert_eq!(draft(&join_with_history(&serve_with(&place).address).await?)?, [DRAFT]);
        }
        Ok(())
    });
}

#[test]
fn a_copy_brings_history_to_a_document_that_has_lost_it() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let keeping = Storage::open(folder.path().join("db"))?;
        let collecting = Hosted::new().await?;
        let writer = client::<Board>(&collecting.address, Engine::Yjs, "board");
        let writer = writer.storage(keeping.clone()).keep_history().open().await?;
        write_and_remove_draft(&writer)?;
        writer.saved().await?;
        writer.close().await?;
        compact_through(&collecting.address).await?;
        assert!(!stores_the_draft(&collecting.storage).await?);

        keeping.copy_to(&collecting.storage).await?;
        let rows = collecting.storage.log(&board()).read().await?;
        keeping.copy_to(&collecting.storage).await?;
        assert_eq!(collecting.storage.log(&board()).read().await?.len(), rows.len());

        // The server has had the document loaded all along.
        compact_through(&collecting.address).await?;
        let reader = join_with_history(&collecting.address).await?;
        assert_eq!(draft(&reader)?, [DRAFT]);
        assert_eq!(draft(&on_disk(&collecting.storage).open().await?)?, [DRAFT]);
        Ok(())
    });
}
