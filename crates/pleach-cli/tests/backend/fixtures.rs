//! Each format of each database, pinned. A failure here means that released data no longer opens.
//!
//! A missing fixture is written, and the test fails once so that it is looked at.

use std::fs;
use std::path::{Path, PathBuf};

use pleach_storage::DocumentId;

use crate::support::*;

const LATEST_FORMAT: u32 = 3;

pub fn fixture(format: u32, name: &str) -> PathBuf {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures");
    fixtures.join(format!("storage-{format}")).join(name)
}

/// A snapshot and a later update, on each engine, and a document that keeps its history.
async fn fill(storage: Storage) -> Outcome {
    for engine in [Engine::Yjs, Engine::Loro] {
        let mut log = storage.log(&DocumentId::new(engine, "team/é")?);
        let store = scratch::<Board>(engine);
        store.edit(|board| board.items().push("compacted"))?;
        log.append(vec![store.replica().export()?.into(); 2]).await?;
        log.compact(store.replica().export()?.into(), Vec::new()).await?;
        let before = store.replica().version()?;
        store.edit(|board| board.items().push("later"))?;
        log.append(vec![store.replica().export_since(&before)?.into()]).await?;
    }
    let builder = Client::<Board>::builder(Engine::Yjs, "history").storage(storage);
    let client = builder.keep_history().open().await?;
    add(&client, "removed");
    client.store().history().save("first")?;
    client.stored().await?;
    client.store().edit(|board| board.items().remove(0))?;
    Ok(client.close().await?)
}

async fn check(storage: Storage, format: u32) -> Outcome {
    for engine in [Engine::Yjs, Engine::Loro] {
        let open = || Client::<Board>::builder(engine, "team/é").storage(storage.clone()).open();
        let client = open().await?;
        assert_eq!(client.store().history().checkpoint().is_ok(), engine == Engine::Loro);
        add(&client, "new");
        client.close().await?;
        assert_eq!(items(&open().await?), ["compacted", "later", "new"]);
    }
    if format >= 2 {
        let builder = Client::<Board>::builder(Engine::Yjs, "history").storage(storage);
        let client = builder.open().await?;
        let history = client.store().history();
        assert_eq!(history.read(&history.named("first")?)?.to_value().items, ["removed"]);
    }
    Ok(())
}

#[test]
fn a_sqlite_file_opens_whole() {
    block_on(async {
        let latest = fixture(LATEST_FORMAT, "pleach.db");
        if !latest.exists() {
            fill(Storage::open(&latest)?).await?;
            // The client's tasks may outlive this test, so the file is made whole now.
            sqlite(&latest, "PRAGMA wal_checkpoint(TRUNCATE)");
            panic!("it was missing, and has been written");
        }
        for format in 1..=LATEST_FORMAT {
            let folder = tempfile::tempdir()?;
            let file = folder.path().join("db");
            fs::copy(fixture(format, "pleach.db"), &file)?;
            check(Storage::open(&file)?, format).await?;

            let migrated = rusqlite::Connection::open(&file)?;
            let version: u32 = migrated.query_row("PRAGMA user_version", [], |row| row.get(0))?;
            assert_eq!(version, LATEST_FORMAT);
        }
        Ok(())
    });
}

#[test]
fn a_postgres_database_opens_whole() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let url = cluster.url();
        let latest = fixture(LATEST_FORMAT, "postgres.sql");
        if !latest.exists() {
            fill(Storage::connect(&url).await?).await?;
            fs::create_dir_all(fixture(LATEST_FORMAT, ""))?;
            fs::write(latest, cluster.dump())?;
            panic!("it was missing, and has been written");
        }
        for format in 1..=LATEST_FORMAT {
            cluster.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public");
            cluster.sql(&fs::read_to_string(fixture(format, "postgres.sql"))?);
            // Servers may start together, and each tries to migrate.
            let (storage, _other) =
                tokio::try_join!(Storage::connect(&url), Storage::connect(&url))?;
            check(storage, format).await?;
            assert_eq!(cluster.sql("SELECT * FROM pleach_format"), LATEST_FORMAT.to_string());
        }
        Ok(())
    });
}

#[test]
fn a_role_that_cannot_migrate_is_told_who_can() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        cluster.sql(&fs::read_to_string(fixture(1, "postgres.sql"))?);
        cluster.sql("CREATE ROLE app LOGIN IN ROLE pg_read_all_data, pg_write_all_data");
        let as_app = cluster.url().replace("pleach@", "app@");
        let error = Storage::connect(&as_app).await.unwrap_err().to_string();
        assert!(error.contains("connect once as the tables' owner"), "{error}");

        drop(Storage::connect(&cluster.url()).await?);
        check(Storage::connect(&as_app).await?, 1).await
    });
}
