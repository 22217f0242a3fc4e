//! The client: offline, reconnecting, and saying how things stand.

use std::fs;
use std::sync::{Arc, mpsc};

use pleach_storage::DocumentId;
use pleach_sync::ErrorKind;
use tokio_rustls::rustls;

use crate::support::*;

on_both_engines! {
    async fn work_done_offline_survives_a_restart_and_then_syncs(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let open = || Outcome::Ok(client::<Board>(&hosted.address, engine, "board").storage(Storage::open(folder.path().join("db"))?));
        let first = open()?.start_offline().open().await?;
        add(&first, "offline");
        first.stored().await?;
        let status = first.status();
        assert_eq!((status.connection(), status.is_stored(), status.is_saved()), (&Connection::Offline, true, false));
        first.close().await?;
        assert_eq!(first.synced().await.unwrap_err().kind(), ErrorKind::Closed);

        let other = join(&hosted.address, engine).await?;
        add(&other, "elsewhere");
        other.saved().await?;

        let second = open()?.start_offline().open().await?;
        assert_eq!(items(&second), ["offline"]);
        second.set_online(true);
        second.saved().await?;
        assert_eq!(stored_board(&hosted.address, engine)["items"].as_array().unwrap().len(), 2);
        second.synced().await?;
        eventually(|| items(&other), ["elsewhere", "offline"]);
        second.close().await?;
        assert_eq!(items(&open()?.start_offline().open().await?), ["elsewhere", "offline"]);
    }

    async fn opening_and_syncing_without_an_edit_write_nothing(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("db"))?;
        let open = async || {
            let client = client::<Board>(&hosted.address, engine, "board").storage(storage.clone()).open().await?;
            client.synced().await?;
            client.saved().await?;
            Outcome::Ok(client)
        };
        open().await?.close().await?;
        assert_eq!((storage.list(None, 1).await?, hosted.storage.list(None, 1).await?), (vec![], vec![]));

        let writer = open().await?;
        writer.store().apply(Board { items: vec!["a".into(), "b".into()], ..Board::default() })?;
        writer.store().edit(|board| board.items().remove(0))?;
        writer.saved().await?;
        writer.close().await?;
        let logs = || [folder.path().join("db-wal"), hosted.folder.path().join("pleach.db-wal")].map(|log| fs::read(log).unwrap());
        let before = logs();
        open().await?.close().await?;
        assert!(logs() == before);
    }

    async fn a_reconnection_moves_only_what_is_missing(engine) {
        let hosted = Hosted::new().await?;
        let proxy = Proxy::to(&[&hosted.address], None).await;
        let a = join(&proxy.address, engine).await?;
        let b = join(&hosted.address, engine).await?;
        add(&a, &noise(500_000));
        a.saved().await?;
        assert!(proxy.take_bytes() > 500_000);

        a.set_online(false);
        eventually(|| metric(&hosted.address, "connections"), 1);
        add(&a, "a");
        add(&b, "b");
        b.saved().await?;
        a.set_online(true);
        a.saved().await?;
        eventually(|| [&a, &b].map(|client| items(client).len()), [3, 3]);
        assert!(proxy.take_bytes() < 3000);
    }

    async fn the_status_can_be_watched(engine) {
        let hosted = Hosted::new().await?;
        // A watcher sees only the latest status, so the client waits here until `Connecting` is seen.
        let (gate, opened) = tokio::sync::watch::channel(false);
        let token = move || {
            let mut opened = opened.clone();
            async move { opened.wait_for(|open| *open).await.map(|_| String::new()) }
        };
        let client = client::<Board>(&hosted.address, engine, "board").token_from(token).start_offline().open().await?;
        let (sender, seen) = mpsc::channel();
        let watched = client.clone();
        let _watch = client.store().watch(move |_| watched.status().connection().clone(), move |now| sender.send(now.clone()));
        client.set_online(true);
        let next = || seen.recv_timeout(STUCK_TIMEOUT).unwrap();
        assert_eq!([next(), next()], [Connection::Offline, Connection::Connecting]);
        gate.send(true)?;
        assert_eq!(next(), Connection::Synced);

        client.saved().await?;
        let (sender, seen) = mpsc::channel();
        let watched = client.clone();
        let _watch = client.store().watch(move |_| watched.status().is_saved(), move |now| sender.send(now));
        add(&client, "x");
        assert_eq!([(); 3].map(|()| seen.recv_timeout(STUCK_TIMEOUT).unwrap()), [true, false, true]);
    }

    async fn the_status_never_contradicts_the_latest_set_online(engine) {
        let hosted = Hosted::new().await?;
        let client = join(&hosted.address, engine).await?;
        for round in 0..4000 {
            let online = round % 2 == 1;
            client.set_online(online);
            // Each pause catches the connecting task at another point.
            for _ in 0..=round / 2 % 200 {
                let status = client.status();
                let has_failed = online && status.connection_error().is_some();
                assert!(has_failed || (*status.connection() != Connection::Offline) == online, "round {round}: {status:?}");
            }
        }
        add(&client, "x");
        client.saved().await?;
    }

    async fn presence_is_typed_live_and_never_stored(engine) {
        let hosted = Hosted::new().await?;
        let a = join(&hosted.address, engine).await?;
        let b = join(&hosted.address, engine).await?;
        let watched = b.clone();
        let names = b.store().computed(move |_| others(&watched));
        assert!(names.get().is_empty());
        a.presence().set(&person("first"))?;
        eventually(|| names.get(), ["first"]);

        let late = join(&hosted.address, engine).await?;
        late.presence().set(&5)?;
        eventually(|| others(&late), ["first"]);
        eventually(|| b.presence::<Json>().others().len(), 2);
        assert_eq!(names.get(), ["first"]);
        assert_eq!(a.presence().set(&noise(40_000)).unwrap_err().kind(), ErrorKind::Invalid);

        a.set_online(false);
        eventually(|| names.get().len(), 0);
        a.set_online(true);
        eventually(|| names.get(), ["first"]);
        a.presence::<Person>().clear();
        eventually(|| names.get().len(), 0);
        assert!(hosted.storage.list(None, 1).await?.is_empty());
    }

    async fn a_failing_disk_is_reported_and_the_edit_is_kept(engine) {
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("db");
        let open = || Outcome::Ok(Client::<Board>::builder(engine, "board").storage(Storage::open(&file)?).open());
        let client = open()?.await?;
        sqlite(&file, BREAK_WRITES);
        add(&client, "precious");
        assert!(client.stored().await.unwrap_err().to_string().contains("worn out"));
        assert_eq!(client.close().await.unwrap_err().kind(), ErrorKind::Storage);
        assert!(client.status().storage_error().is_some() && !client.status().is_stored());

        sqlite(&file, RESTORE_WRITES);
        client.wait_until(|status| status.is_stored()).await?;
        assert_eq!(items(&open()?.await?), ["precious"]);

        sqlite(&file, "UPDATE updates SET bytes = x'00'");
        assert_eq!(open()?.await.unwrap_err().kind(), ErrorKind::Storage);
    }

    async fn long_logs_are_compacted_on_both_sides(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("db"))?;
        let open = || client::<Board>(&hosted.address, engine, "board").storage(storage.clone());
        let writer = open().open().await?;
        writer.synced().await?;
        for _ in 0..3000 {
            writer.store().edit(|board| board.notes().push_str("k"))?;
        }
        writer.saved().await?;
        writer.close().await?;

        let id = DocumentId::new(engine, "board")?;
        for storage in [&storage, &hosted.storage] {
            while storage.log(&id).read().await?.len() > 1100 {
                tokio::time::sleep(std::time::Duration::from_millis(20)).await;
            }
            let reader = Client::<Board>::builder(engine, "board").storage(storage.clone()).open().await?;
            assert_eq!(reader.store().get().notes.to_string(), "k".repeat(3000));
        }
    }

    async fn wss_needs_a_certificate_that_is_trusted(engine) {
        let hosted = Hosted::new().await?;
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
        let key = rustls::pki_types::PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der());
        #[allow(deprecated, reason = "the other provider needs CMake and a long build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?.with_no_client_auth().with_single_cert(vec![issued.cert.der().clone()], key.into())?;
        let proxy = Proxy::to(&[&hosted.address], Some(Arc::new(config).into())).await;
        let secure = || Client::<Board>::builder(engine, "board").server(format!("wss://{}/{engine}", proxy.address));

        let doubter = secure().open().await?;
        doubter.wait_until(|status| status.connection_error().is_some()).await?;
        assert!(doubter.status().connection_error().unwrap().to_string().contains("certificate"));

        let client = secure().root_certificate(issued.cert.pem()).open().await?;
        add(&client, "private");
        client.saved().await?;
        assert_eq!(stored_board(&hosted.address, engine)["items"], json!(["private"]));
    }

    async fn the_backend_watches_and_edits_like_a_peer(engine) {
        let hosted = Hosted::new().await?;
        let backend = hosted.server.open::<Board>(engine, "board", "root").await?;
        let store = backend.store().clone();
        let _title = backend.store().reaction(|board| board.items().len(), move |count, _| store.edit(|board| board.set_title(format!("{count} items"))));

        let client = join(&hosted.address, engine).await?;
        add(&client, "a");
        add(&client, "b");
        eventually(|| client.store().get().title, "2 items");
        assert_eq!(stored_board(&hosted.address, engine)["title"], "2 items");
    }

    async fn idle_documents_are_unloaded_and_come_back(engine) {
        let hosted = Hosted::limited(|limits| limits.idle = std::time::Duration::from_millis(20)).await?;
        let client = join(&hosted.address, engine).await?;
        add(&client, "kept");
        client.saved().await?;
        assert_eq!(metric(&hosted.address, "documents_loaded"), 1);
        drop(client);
        eventually(|| metric(&hosted.address, "documents_loaded"), 0);
        assert_eq!(items(&join(&hosted.address, engine).await?), ["kept"]);
    }

    async fn the_backends_last_edits_are_stored_or_it_is_told(engine) {
        let hosted = Hosted::new().await?;
        let open = || hosted.server.open::<Board>(engine, "board", "root");
        let closed = open().await?;
        let running = open().await?;
        for n in 0..200 {
            add(&closed, &n.to_string());
        }
        closed.close().await?;
        for n in 200..400 {
            add(&running, &n.to_string());
        }
        hosted.server.shutdown().await;
        add(&running, "too late");
        assert!(running.saved().await.is_err() && running.close().await.is_err());

        let again = Server::builder(hosted.storage).build();
        assert_eq!(items(&again.open(engine, "board", "root").await?).len(), 400);
    }

    async fn a_wrong_route_is_named(engine) {
        let hosted = Hosted::new().await?;
        let client = Client::<Board>::builder(engine, "board").server(format!("ws://{}", hosted.address));
        let client = client.token("hush").open().await?;
        client.wait_until(|status| status.connection_error().is_some()).await?;
        let error = client.status().connection_error().unwrap().to_string();
        assert!(error.contains("404") && error.contains("at /loro") && !error.contains("hush"), "{error}");
    }
}
