//! The log, by the same tests on SQLite and on PostgreSQL.

use std::fs;

use futures_util::future::try_join_all;
use pleach_storage::{Bytes, DocumentId, ErrorKind};
use tempfile::TempDir;

use crate::support::*;

enum Database {
    Sqlite(TempDir),
    Postgres(Cluster),
}

impl Database {
    async fn open(&self) -> pleach_storage::Result<Storage> {
        match self {
            Self::Sqlite(folder) => Storage::open(folder.path().join("db")),
            Self::Postgres(cluster) => Storage::connect(&cluster.url()).await,
        }
    }

    fn sql(&self, for_sqlite: &str, for_postgres: &str) {
        match self {
            Self::Sqlite(folder) => sqlite(&folder.path().join("db"), for_sqlite),
            Self::Postgres(cluster) => drop(cluster.sql(for_postgres)),
        }
    }
}

fn id(name: &str) -> DocumentId {
    DocumentId::new(Engine::Yjs, name).unwrap()
}

fn updates(words: &'static str) -> Vec<Bytes> {
    words.split_whitespace().map(Bytes::from).collect()
}

on_each! {
    on_sqlite: Some(Database::Sqlite(tempfile::tempdir().unwrap())),
    on_postgres: Cluster::new().map(Database::Postgres);

    async fn each_log_reads_just_what_it_lacks(database: Database) {
        let one = database.open().await?;
        let two = database.open().await?;
        let mut a = one.log(&id("doc"));
        let mut b = two.log(&id("doc"));
        assert!(a.read().await?.is_empty() && !a.exists() && one.list(None, 9).await?.is_empty());

        a.append(updates("a1 a2")).await?;
        b.append(updates("b1")).await?;
        a.append(updates("a3")).await?;
        assert!(a.is_behind() && b.is_behind());
        assert_eq!((a.read().await?, b.read().await?), (updates("b1"), updates("a1 a2 a3")));
        assert_eq!((a.read().await?, a.is_behind(), a.size()), (vec![], false, 8));

        drop((a, b, one, two));
        assert_eq!(database.open().await?.log(&id("doc")).read().await?, updates("a1 a2 b1 a3"));
    }

    async fn compaction_replaces_only_what_its_log_has_seen(database: Database) {
        let storage = database.open().await?;
        let [mut a, mut b, mut reader] = [(); 3].map(|()| storage.log(&id("doc")));
        a.append(updates("1")).await?;
        assert_eq!(reader.read().await?, updates("1"));
        a.append(updates("2")).await?;
        b.read().await?;
        b.append(updates("3")).await?;

        a.compact("1+2".into(), updates("waiting")).await?;
        assert_eq!(reader.read().await?, updates("1+2 3 waiting"));
        b.compact("1+2+3".into(), vec![]).await?;
        // One that comes late, with an older snapshot, changes nothing.
        a.compact("1+2".into(), vec![]).await?;
        assert_eq!(storage.log(&id("doc")).read().await?, updates("1+2+3 waiting"));
    }

    async fn writers_that_compact_at_once_lose_nothing(database: Database) {
        let write = async |storage: Storage, writer: u8| {
            let mut log = storage.log(&id("doc"));
            let mut known = std::collections::BTreeSet::new();
            for byte in writer * 50..writer * 50 + 50 {
                log.append(vec![vec![byte].into()]).await?;
                known.extend(log.read().await?.into_iter().flatten().chain([byte]));
                log.compact(known.iter().copied().collect(), vec![]).await?;
            }
            Outcome::Ok(())
        };
        let storages = try_join_all((0..4).map(|_| database.open())).await?;
        try_join_all(storages.iter().cloned().zip(0..).map(|(storage, n)| write(storage, n))).await?;

        let rows = storages[0].log(&id("doc")).read().await?;
        assert!(rows.len() < 10, "{} rows", rows.len());
        let bytes: std::collections::BTreeSet<u8> = rows.into_iter().flatten().collect();
        assert_eq!(bytes, (0..200).collect());
    }

    async fn a_deleted_document_is_not_brought_back_by_an_old_log(database: Database) {
        let storage = database.open().await?;
        let mut old = storage.log(&id("doc"));
        old.append(updates("old")).await?;
        assert_eq!((storage.delete(&id("doc")).await?, storage.delete(&id("doc")).await?), (true, false));
        storage.log(&id("doc")).append(updates("new")).await?;

        assert_eq!(old.append(updates("late")).await.unwrap_err().kind(), ErrorKind::Deleted);
        assert_eq!(old.read().await.unwrap_err().kind(), ErrorKind::Deleted);
        old.compact("old".into(), vec![]).await?;
        assert_eq!(storage.log(&id("doc")).read().await?, updates("new"));
    }

    async fn names_are_only_data(database: Database) {
        let storage = database.open().await?;
        let mut ids = ["../../x", "'; DROP TABLE updates; --", "A", "a", "a/b", "%", "é😀\n"].map(id).to_vec();
        ids.push(DocumentId::new(Engine::Loro, "a")?);
        for id in &ids {
            storage.log(id).append(vec![id.to_string().into()]).await?;
        }
        ids.sort_by_key(|id| (id.engine().as_str(), id.name().to_owned()));
        let first = storage.list(None, 3).await?;
        assert_eq!([first.clone(), storage.list(first.last(), 99).await?].concat(), ids);

        let folder = tempfile::tempdir()?;
        let copy = Storage::open(folder.path().join("copy"))?;
        assert_eq!(storage.copy_to(&copy).await?, 8);
        for id in &ids {
            assert_eq!(copy.log(id).read().await?, [id.to_string()]);
        }
    }

    async fn a_changed_or_missing_update_fails_the_load(database: Database) {
        let storage = database.open().await?;
        storage.log(&id("doc")).append(updates("1 2 3")).await?;
        let damage = [
            ("DELETE FROM updates WHERE number = 3", "update 3 is missing"),
            ("UPDATE updates SET bytes = bytes || bytes WHERE number = 2", "update 2 has changed since it was written"),
            ("DELETE FROM updates WHERE number = 1", "update 1 is missing"),
        ];
        for (sql, cause) in damage {
            database.sql(&sql.replace("bytes || bytes", "x'00'"), &sql.replace("updates", "pleach_updates"));
            let error = storage.log(&id("doc")).read().await.unwrap_err();
            assert_eq!((error.kind(), error.to_string()), (ErrorKind::Damaged, format!("yjs document \"doc\": {cause}")));
        }
    }

    async fn a_later_format_is_refused(database: Database) {
        drop(database.open().await?);
        database.sql("PRAGMA user_version = 4", "UPDATE pleach_format SET version = 4");
        let error = database.open().await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NewerFormat, "{error}");
    }

    async fn a_copy_goes_past_damage_and_adds_nothing_twice(database: Database) {
        let storage = database.open().await?;
        let folder = tempfile::tempdir()?;
        storage.log(&id("a")).append(updates("1 2")).await?;
        database.sql("DELETE FROM updates", "DELETE FROM pleach_updates");
        let copy = Storage::open(folder.path().join("copy"))?;
        for word in ["1", "2"] {
            storage.log(&id("b")).append(updates(word)).await?;
            let error = storage.copy_to(&copy).await.unwrap_err().to_string();
            assert_eq!(error, "copied 1, but not these: yjs document \"a\": update 1 is missing");
        }
        assert_eq!(copy.log(&id("b")).read().await?, updates("1 2"));
    }

    async fn updates_that_wait_count_towards_the_size(database: Database) {
        let mut log = database.open().await?.log(&id("doc"));
        log.append(updates("1 waiting")).await?;
        log.compact("1".into(), updates("waiting")).await?;
        assert_eq!((log.size(), log.uncompacted_size()), (8, 0));
    }
}

#[test]
fn a_file_that_is_not_ours_is_left_as_it_is() -> Outcome {
    let folder = tempfile::tempdir()?;
    let [junk, foreign, cut] = ["junk", "foreign", "cut"].map(|name| folder.path().join(name));
    fs::write(&junk, noise(9000))?;
    sqlite(&foreign, "CREATE TABLE photos (name)");
    drop(Storage::open(&cut)?);
    fs::write(&cut, &fs::read(&cut)?[..5000])?;

    for file in [junk, foreign, cut] {
        let before = fs::read(&file)?;
        let error = Storage::open(&file).unwrap_err();
        assert_eq!(
            (error.kind(), fs::read(&file)? == before),
            (ErrorKind::Damaged, true),
            "{error}"
        );
        assert!(error.to_string().starts_with(file.to_str().unwrap()));
    }
    Ok(())
}

#[test]
fn appends_that_wait_share_a_commit() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("db");
        let wal = folder.path().join("db-wal");
        let storage = Storage::open(&file)?;
        let blocker = rusqlite::Connection::open(&file)?;
        blocker.execute_batch("BEGIN IMMEDIATE")?;

        let append = async |n: u32| storage.log(&id(&n.to_string())).append(updates("x")).await;
        let mut appends = std::pin::pin!(futures_util::future::join_all((0..30).map(append)));
        assert!(futures_util::poll!(&mut appends).is_pending());
        blocker.execute_batch("COMMIT")?;
        appends.await.into_iter().collect::<Result<(), _>>()?;

        // The last frame of a commit has the database's size in its second word.
        let commits =
            fs::read(wal)?[32..].chunks(24 + 4096).filter(|frame| frame[4..8] != [0; 4]).count();
        assert!(matches!(commits, 1..=2), "{commits} commits");
        Ok(())
    });
}

#[test]
fn postgres_is_unwell_for_as_long_as_appends_fail() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let storage = Storage::connect(&cluster.url()).await?;
        cluster.sql("ALTER TABLE pleach_updates ADD CONSTRAINT worn_out CHECK (false)");
        assert!(storage.log(&id("doc")).append(updates("1")).await.is_err());
        assert!(storage.check().await.is_err());
        cluster.sql("ALTER TABLE pleach_updates DROP CONSTRAINT worn_out");
        storage.check().await?;
        assert_eq!(storage.list(None, 9).await?, []);
        Ok(())
    });
}
