//! Several server processes on one PostgreSQL.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::JoinSet;

use crate::durability::{Keys, stored_keys};
use crate::support::*;

fn serve_from(cluster: &Cluster) -> Served {
    // The balancer goes on dialling a server that has been killed, so nobody else may get its port.
    let address = format!("127.0.0.1:{}", free_port());
    Served::start(pleach().args(["serve", "--listen", &address, "--database", &cluster.url()]))
}

on_both_engines! {
    async fn clients_of_different_servers_share_edits_presence_and_deletion(engine) {
        let Some(cluster) = Cluster::new() else { return Ok(()) };
        let one = serve_from(&cluster);
        let two = serve_from(&cluster);
        let a = join(&one.address, engine).await?;
        a.presence().set(&person("a"))?;
        let b = join(&two.address, engine).await?;
        b.presence().set(&person("b"))?;
        add(&a, "a");
        add(&b, "b");
        eventually(|| [items(&a), items(&b)], [["a", "b"]; 2]);
        eventually(|| [others(&a), others(&b)], [["b"], ["a"]]);

        // What one has acknowledged, the other serves at once.
        add(&a, "c");
        a.saved().await?;
        assert_eq!(stored_board(&two.address, engine)["items"].as_array().unwrap().len(), 3);

        a.close().await?;
        eventually(|| others(&b).len(), 0);
        assert_eq!(request(&one.address, &format!("DELETE /docs/{engine}/board"), &[], &[]).0, 204);
        assert_eq!(refusal(&b).await, "the document has been deleted");
    }

    async fn three_servers_lose_nothing_through_failures(engine) {
        let Some(cluster) = Cluster::new() else { return Ok(()) };
        let mut servers = [(); 3].map(|()| serve_from(&cluster)).into_iter().collect::<Vec<_>>();
        let balancer = Proxy::to(&servers.iter().map(|served| &*served.address).collect::<Vec<_>>(), None).await;
        let acknowledged = Arc::new(Mutex::new(Keys::new()));
        let stop = Arc::new(AtomicBool::new(false));
        let mut writers = JoinSet::new();
        let mut residents = Vec::new();
        for number in 0..4 {
            let resident = client::<Keys>(&balancer.address, engine, "residents").open().await?;
            residents.push(resident.clone());
            let address = balancer.address.clone();
            let acknowledged = acknowledged.clone();
            let stop = stop.clone();
            writers.spawn(async move {
                for key in (0..5000).map(|n| format!("{number}-{n}")).take_while(|_| !stop.load(Ordering::SeqCst)) {
                    // A visitor leaves once it is acknowledged, so it cannot make up for a loss.
                    let visitor = client::<Keys>(&address, engine, "visitors").open().await?;
                    for client in [&visitor, &resident].iter() {
                        client.store().edit(|keys| keys.insert(&*key).map(drop))?;
                    }
                    visitor.saved().await?;
                    acknowledged.lock().unwrap().insert(key);
                    // This waits for nothing. It limits the load, so that the keys last for the whole test.
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
                Outcome::Ok(())
            });
        }
        let count = || acknowledged.lock().unwrap().len();
        let go_on = || {
            let before = count();
            eventually(|| count() > before + 20, true);
        };
        go_on();
        drop(servers.remove(0));
        go_on();
        let listening = "FROM pg_stat_activity WHERE query = 'LISTEN pleach'";
        assert_eq!(cluster.sql(&format!("SELECT count(pg_terminate_backend(pid)) {listening}")), "2");
        go_on();
        eventually(|| cluster.sql(&format!("SELECT count(*) {listening}")), "2");

        cluster.crash();
        residents[0].store().edit(|keys| keys.insert("while away").map(drop))?;
        for served in &servers {
            assert_eq!(get(&served.address, "/healthz"), (503, json!({ "error": "the server's storage is unavailable" })));
        }
        residents[0].wait_until(|status| status.connection_error().is_some()).await?;
        assert!(!residents[0].status().is_saved() && !residents[1].store().get().contains("while away"));
        cluster.start();
        go_on();

        // Large updates on each server, until both have compacted the one log.
        let mut heavy = Vec::new();
        for served in &servers {
            heavy.push(client::<Keys>(&served.address, engine, "residents").open().await?);
        }
        let compactions = || servers.iter().map(|served| metric(&served.address, "compactions_total")).min();
        let before = compactions();
        for _ in (0..40).take_while(|_| compactions() == before) {
            for client in heavy.iter() {
                client.store().edit(|keys| keys.insert(noise(150_000)).map(drop))?;
            }
            futures_util::future::try_join_all(heavy.iter().map(Client::saved)).await?;
        }
        assert!(compactions() > before);

        stop.store(true, Ordering::SeqCst);
        writers.join_all().await.into_iter().collect::<Outcome>()?;
        futures_util::future::try_join_all(residents.iter().map(Client::saved)).await?;
        let fresh = serve_from(&cluster);
        let acknowledged = acknowledged.lock().unwrap().clone();
        let all = stored_keys(&fresh.address, engine, "residents");
        assert_eq!(stored_keys(&fresh.address, engine, "visitors"), acknowledged);
        assert!(all.is_superset(&acknowledged) && all.contains("while away"));
        eventually(|| residents.iter().chain(&heavy).all(|client| client.store().get() == all), true);
    }
}

#[test]
fn a_data_folder_is_copied_in_and_out_while_it_is_served() -> Outcome {
    let Some(cluster) = Cluster::new() else { return Ok(()) };
    let folder = tempfile::tempdir()?;
    let [data, backup] =
        ["data", "backup"].map(|name| folder.path().join(name).display().to_string());
    let source = serve(data.as_ref());
    let content = json!({ "root": { "list": [1, 2] } });
    for engine in ["yjs", "loro"] {
        let add = json!([{ "op": "add", "path": "/root", "value": content["root"] }]);
        assert_eq!(patch(&source.address, &format!("/docs/{engine}/a"), add).0, 204);
    }
    for (from, to) in [(&data, &cluster.url()), (&data, &cluster.url()), (&cluster.url(), &backup)]
    {
        assert_eq!(pleach().args(["copy", from, to]).output()?.stdout, b"copied 2 documents\n");
    }
    for served in [serve_from(&cluster), serve(backup.as_ref())] {
        assert_eq!(
            ["yjs", "loro"].map(|engine| get(&served.address, &format!("/docs/{engine}/a")).1),
            [content.clone(), content.clone()]
        );
    }
    Ok(())
}

#[test]
fn tls_is_as_the_url_asks() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let connects = async |options: &str| {
            Storage::connect(&format!("{}?{options}", cluster.url())).await.is_ok()
        };
        assert_eq!(
            [
                connects("").await,
                connects("sslmode=require").await,
                connects("sslmode=maybe").await
            ],
            [true, false, false]
        );

        let folder = tempfile::tempdir()?;
        let issue = |name: &str| {
            let issued = rcgen::generate_simple_self_signed([name.into()]).unwrap();
            let path = folder.path().join(name);
            std::fs::write(&path, issued.cert.pem()).unwrap();
            (issued, path.display().to_string())
        };
        let [right, misnamed] = ["127.0.0.1", "db.example"].map(issue);
        for ((issued, own), (_, other), has_right_name) in
            [(&right, &misnamed, true), (&misnamed, &right, false)]
        {
            cluster.use_tls(&issued.cert.pem(), &issued.signing_key.serialize_pem());
            assert!(connects("sslmode=require").await && !connects("sslmode=verify-full").await);
            assert!(connects(&format!("sslmode=verify-ca&sslrootcert={own}")).await);
            assert!(!connects(&format!("sslmode=verify-ca&sslrootcert={other}")).await);
            assert_eq!(
                connects(&format!("sslmode=verify-full&sslrootcert={own}")).await,
                has_right_name
            );
        }
        Ok(())
    });
}
