//! A query that is given up does not go on running in the database.

use std::time::Duration;

use futures_util::future::join_all;
use pleach_storage::{DocumentId, ErrorKind};

use crate::support::*;

const TIMEOUT: Duration = Duration::from_secs(3);
const COUNT_CONNECTIONS: &str =
    "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'pleach'";

/// Holds a lock on the documents until it is dropped.
fn lock_documents(cluster: &Cluster) -> Process {
    let options = ["--no-psqlrc", "--quiet", "--tuples-only", "--no-align", &cluster.url()];
    let psql = Process::start(cluster.psql().args(options));
    assert_eq!(psql.ask("BEGIN; LOCK pleach_documents; SELECT 'locked';"), "locked");
    psql
}

fn waiting(cluster: &Cluster) -> String {
    cluster.sql(&format!("{COUNT_CONNECTIONS} AND wait_event_type = 'Lock'"))
}

async fn append(storage: &Storage, number: usize) -> pleach_storage::Result<()> {
    let document = DocumentId::new(Engine::Yjs, &number.to_string())?;
    storage.log(&document).append(vec!["update".into()]).await
}

#[test]
fn queries_that_time_out_are_cancelled() {
    let Some(cluster) = Cluster::new() else { return };
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    cluster.use_tls(&issued.cert.pem(), &issued.signing_key.serialize_pem());
    block_on(async {
        let url = format!("{}?sslmode=require", cluster.url());
        let storage = Storage::__connect_with_timeout(&url, TIMEOUT).await?;
        let lock = lock_documents(&cluster);
        for _ in 0..2 {
            for outcome in join_all((0..8).map(|number| append(&storage, number))).await {
                assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Unavailable);
            }
        }
        eventually(|| waiting(&cluster), "0");
        eventually(|| cluster.sql(COUNT_CONNECTIONS).parse::<u32>().unwrap() <= 9, true);
        let log = cluster.log();
        assert!(log.contains("due to user request") && !log.contains("statement timeout"), "{log}");

        drop(lock);
        append(&storage, 8).await?;
        assert_eq!(storage.list(None, 99).await?.len(), 1);
        Ok(())
    });
}

#[test]
fn a_query_whose_caller_has_gone_holds_up_no_other_and_is_cancelled() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let storage = Storage::__connect_with_timeout(&cluster.url(), TIMEOUT).await?;
        let _lock = lock_documents(&cluster);
        let caller = storage.clone();
        let caller = tokio::spawn(async move { append(&caller, 0).await });
        eventually(|| cluster.log().contains("user request") || waiting(&cluster) == "1", true);
        caller.abort();
        let _ = caller.await;

        // This reads no table that is locked.
        storage.__presence(&DocumentId::new(Engine::Yjs, "other")?).await?;
        eventually(|| cluster.log().contains("due to user request"), true);
        eventually(|| waiting(&cluster), "0");
        Ok(())
    });
}

#[test]
fn the_database_ends_a_query_that_nobody_is_left_to_cancel() {
    let Some(cluster) = Cluster::new() else { return };
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let storage =
        runtime.block_on(Storage::__connect_with_timeout(&cluster.url(), TIMEOUT)).unwrap();
    let _lock = lock_documents(&cluster);
    runtime.spawn(async move { append(&storage, 0).await });
    eventually(|| cluster.log().contains("user request") || waiting(&cluster) == "1", true);
    drop(runtime);
    eventually(|| waiting(&cluster), "0");
}
