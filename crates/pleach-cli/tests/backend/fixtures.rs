//! Format 1 of each database, pinned. A failure here means that released data no longer opens.
//!
//! A missing fixture is written, and the test fails once so that it is looked at.

use std::fs;
use std::path::{Path, PathBuf};

use pleach_storage::DocumentId;

use crate::support::*;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/storage-1").join(name)
}

/// A snapshot and a later update, on each engine.
async fn fill(storage: Storage) -> Outcome {
    for engine in [Engine::Yjs, Engine::Loro] {
        let (mut log, store) =
            (storage.log(&DocumentId::new(engine, "team/é")?), scratch::<Board>(engine));
        store.edit(|board| board.items().push("compacted"))?;
        log.append(vec![store.replica().export()?.into(); 2]).await?;
        log.compact(store.replica().export()?.into(), Vec::new()).await?;
        let before = store.replica().version()?;
        store.edit(|board| board.items().push("later"))?;
        log.append(vec![store.replica().export_since(&before)?.into()]).await?;
    }
    Ok(())
}

async fn check(storage: Storage) -> Outcome {
    for engine in [Engine::Yjs, Engine::Loro] {
        let open = || Client::<Board>::builder(engine, "team/é").storage(storage.clone()).open();
        let client = open().await?;
        add(&client, "new");
        client.close().await?;
        assert_eq!(items(&open().await?), ["compacted", "later", "new"]);
    }
    Ok(())
}

#[test]
fn a_sqlite_file_opens_whole() {
    block_on(async {
        let (stored, folder) = (fixture("pleach.db"), tempfile::tempdir()?);
        if !stored.exists() {
            fill(Storage::open(&stored)?).await?;
            panic!("it was missing, and has been written");
        }
        fs::copy(stored, folder.path().join("db"))?;
        check(Storage::open(folder.path().join("db"))?).await
    });
}

#[test]
fn a_postgres_database_opens_whole() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let Ok(dump) = fs::read_to_string(fixture("postgres.sql")) else {
            fill(Storage::connect(&cluster.url()).await?).await?;
            fs::write(fixture("postgres.sql"), cluster.dump())?;
            panic!("it was missing, and has been written");
        };
        cluster.sql(&dump);
        check(Storage::connect(&cluster.url()).await?).await
    });
}
