//! A client whose edits the server refuses, and one that only seems to have made some.

use pleach_sync::ErrorKind;
use tempfile::TempDir;

use crate::support::*;

const READ_ONLY: &str = "this client may only read the document";

/// The token `write` may write, and `read` may read. No item may be `spam`.
async fn guarded() -> Outcome<Hosted> {
    let check = async |request: pleach_server::Credentials| match request.token() {
        Some("write") => Ok(Grant::new(Access::Write).prefix("")),
        Some("read") => Ok(Grant::new(Access::Read).prefix("")),
        _ => Err(pleach_server::Denied::new("who are you?")),
    };
    let no_spam = |proposal: &pleach_server::Proposal<'_, Board>| {
        let has_spam = proposal.read(|board| board.items().iter().any(|item| item == "spam"));
        if has_spam { Err("no spam".into()) } else { Ok(()) }
    };
    Hosted::with(|builder| builder.authorize(check).rule("board", "root", no_spam)).await
}

async fn writer(hosted: &Hosted, engine: Engine) -> Outcome<Client<Board>> {
    let client = client(&hosted.address, engine, "board").token("write").open().await?;
    client.synced().await?;
    Ok(client)
}

/// One user's machine, whose client can be closed and opened again.
struct Device {
    engine: Engine,
    folder: TempDir,
}

impl Device {
    fn new(engine: Engine) -> Outcome<Self> {
        Ok(Self { engine, folder: tempfile::tempdir()? })
    }

    fn builder<T: Model + Default>(&self, hosted: &Hosted, name: &str) -> ClientBuilder<T> {
        let storage = Storage::open(self.folder.path().join("db")).unwrap();
        client(&hosted.address, self.engine, name).storage(storage)
    }

    async fn open(&self, hosted: &Hosted, token: &str) -> Outcome<Client<Board>> {
        Ok(self.builder(hosted, "board").token(token).open().await?)
    }
}

async fn assert_refused_but_receiving(client: &Client<Board>, writer: &Client<Board>, why: &str) {
    assert_eq!(refusal(client).await, why);
    let item = noise(8);
    add(writer, &item);
    eventually(|| items(client).contains(&item), true);
    assert_eq!(*client.status().connection(), Connection::Refused(why.into()));
    assert_eq!(client.saved().await.unwrap_err().kind(), ErrorKind::Refused);
    assert!(!client.status().is_saved());
}

/// Its first write also stores the model's name, which is not part of a seed's update.
#[derive(Model, Debug, Clone, Default, PartialEq)]
#[model(name = "Notebook")]
struct Notebook {
    pages: Vec<String>,
}

fn seed(client: &Client<Notebook>, page: &str) {
    client.store().seed("welcome", || Notebook { pages: vec![page.into()] }).unwrap();
}

on_both_engines! {
    async fn a_refused_reader_goes_on_receiving_through_a_restart(engine) {
        let hosted = guarded().await?;
        let device = Device::new(engine)?;
        let writer = writer(&hosted, engine).await?;
        let reader = device.open(&hosted, "read").await?;
        reader.synced().await?;
        add(&reader, "mine");
        assert_refused_but_receiving(&reader, &writer, READ_ONLY).await;
        reader.presence().set(&person("reader"))?;
        eventually(|| others(&writer), ["reader"]);

        reader.store().edit(|board| board.items().retain(|item| item != "mine"))?;
        reader.close().await?;
        let reader = device.open(&hosted, "read").await?;
        assert_refused_but_receiving(&reader, &writer, READ_ONLY).await;
        assert_eq!(items(&reader), items(&writer));
    }

    async fn a_client_refused_by_a_rule_goes_on_receiving(engine) {
        let hosted = guarded().await?;
        let good = writer(&hosted, engine).await?;
        let bad = writer(&hosted, engine).await?;
        add(&bad, "spam");
        assert_refused_but_receiving(&bad, &good, "no spam").await;
        add(&bad, "unsent");
        assert_refused_but_receiving(&bad, &good, "no spam").await;
        assert_eq!(items(&good).len(), 2);
    }

    async fn a_client_refused_for_size_goes_on_receiving(engine) {
        let hosted = Hosted::limited(|limits| (limits.message_bytes, limits.document_bytes) = (100_000, 50_000)).await?;
        let good = join(&hosted.address, engine).await?;
        for size in [70_000, 150_000, 400_000] {
            let bad = join(&hosted.address, engine).await?;
            add(&bad, &noise(size));
            assert_refused_but_receiving(&bad, &good, &refusal(&bad).await).await;
        }
    }

    async fn discarding_ends_a_refusal_for_good(engine) {
        for (token, why) in [("read", READ_ONLY), ("write", "no spam")] {
            let hosted = guarded().await?;
            let device = Device::new(engine)?;
            let writer = writer(&hosted, engine).await?;
            writer.store().apply(Board { title: "theirs".into(), items: vec!["a".into(), "b".into()], notes: "text".into() })?;
            writer.saved().await?;
            let client = device.open(&hosted, token).await?;
            client.synced().await?;
            let undo = client.store().undo_manager().start()?;
            let list = client.store().read(|board| board.items().handle());
            client.store().apply(Board { title: "mine".into(), items: vec!["b".into(), "spam".into()], notes: "next".into() })?;
            assert_refused_but_receiving(&client, &writer, why).await;

            client.discard_unsent().await?;
            assert_eq!((client.store().get(), undo.can_undo()), (writer.store().get(), false));
            client.store().__verify().unwrap();
            // It is on disk before the call returns, with no close.
            let copy = device.builder::<Board>(&hosted, "board").start_offline().open().await?;
            assert_eq!(copy.store().get(), writer.store().get());
            client.saved().await?;
            client.synced().await?;
            add(&writer, "later");
            eventually(|| list.get().unwrap(), writer.store().get().items);
            client.close().await?;

            let client = device.open(&hosted, token).await?;
            client.saved().await?;
            client.synced().await?;
            assert_eq!(client.store().get(), writer.store().get());
            add(&client, "fine");
            assert_eq!(client.saved().await.is_ok(), token == "write");
        }
    }

    async fn discarding_offline_sends_nothing_and_fails_a_wait_for_saved(engine) {
        let hosted = guarded().await?;
        let client = writer(&hosted, engine).await?;
        add(&client, "kept");
        client.saved().await?;
        client.set_online(false);
        add(&client, "unwanted");
        let (saved, discarded) = tokio::join!(biased; client.saved(), client.discard_unsent());
        discarded?;
        assert_eq!(saved.unwrap_err().kind(), ErrorKind::Discarded);
        assert_eq!((items(&client), client.status().connection()), (vec!["kept".into()], &Connection::Offline));

        add(&client, "wanted");
        client.set_online(true);
        client.saved().await?;
        assert_eq!(items(&writer(&hosted, engine).await?), ["kept", "wanted"]);
    }

    async fn a_discard_that_cannot_get_the_servers_copy_drops_nothing(engine) {
        let hosted = guarded().await?;
        let unreachable = format!("127.0.0.1:{}", free_port());
        for (builder, kind) in [
            (Client::builder(engine, "board"), ErrorKind::Invalid),
            (client(&unreachable, engine, "board"), ErrorKind::Connection),
            (client(&hosted.address, engine, "board").token("stranger"), ErrorKind::Refused),
        ] {
            let client = builder.open().await?;
            add(&client, "precious");
            assert_eq!(client.discard_unsent().await.unwrap_err().kind(), kind);
            assert_eq!(items(&client), ["precious"]);
        }
        let closed = writer(&hosted, engine).await?;
        closed.close().await?;
        assert_eq!(closed.discard_unsent().await.unwrap_err().kind(), ErrorKind::Closed);
    }

    async fn a_seed_that_was_discarded_can_be_put_in_again(engine) {
        let hosted = guarded().await?;
        let client = client(&hosted.address, engine, "notes").token("write").start_offline().open().await?;
        seed(&client, "welcome");
        client.discard_unsent().await?;
        assert_eq!(client.store().get(), Notebook::default());
        seed(&client, "welcome");
        assert_eq!(client.store().get().pages, ["welcome"]);
    }

    async fn a_refused_client_that_may_write_again_sends_its_edits(engine) {
        let hosted = guarded().await?;
        let writer = writer(&hosted, engine).await?;
        let (promote, token) = tokio::sync::watch::channel("read");
        let token = move || std::future::ready(Ok::<_, String>(token.borrow().to_string()));
        let client = client(&hosted.address, engine, "board").token_from(token).open().await?;
        add(&client, "mine");
        assert_refused_but_receiving(&client, &writer, READ_ONLY).await;
        promote.send("write")?;
        client.set_online(true);
        client.saved().await?;
        eventually(|| items(&writer), items(&client));
    }

    async fn an_edit_in_a_copy_with_no_record_is_not_taken_for_anothers(engine) {
        let hosted = guarded().await?;
        let device = Device::new(engine)?;
        let update = update_of(&scratch::<Board>(engine), |store| store.edit(|board| board.set_title("mine")));
        let storage = Storage::open(device.folder.path().join("db"))?;
        storage.log(&pleach_storage::DocumentId::new(engine, "board")?).append(vec![update.into()]).await?;
        let reader = device.open(&hosted, "read").await?;
        assert_refused_but_receiving(&reader, &writer(&hosted, engine).await?, READ_ONLY).await;
    }

    async fn a_reader_is_not_refused_for_what_a_restored_server_lacks(engine) {
        let hosted = guarded().await?;
        let restored = guarded().await?;
        let device = Device::new(engine)?;
        let author = writer(&hosted, engine).await?;
        add(&author, "kept");
        add(&author, "removed");
        author.saved().await?;
        hosted.storage.copy_to(&restored.storage).await?;
        add(&author, "lost");
        author.store().edit(|board| board.items().remove(1))?;
        let reader = device.open(&hosted, "read").await?;
        eventually(|| items(&reader), ["kept", "lost"]);
        reader.close().await?;

        let reader = device.open(&restored, "read").await?;
        reader.saved().await?;
        let writer = writer(&restored, engine).await?;
        add(&writer, "new");
        eventually(|| items(&reader), ["kept", "lost", "new"]);
        reader.synced().await?;
        assert_eq!(items(&writer), ["kept", "new", "removed"]);

        add(&reader, "mine");
        assert_refused_but_receiving(&reader, &writer, READ_ONLY).await;
    }

    async fn a_reader_is_not_refused_for_a_seed_that_the_server_has(engine) {
        let hosted = guarded().await?;
        let device = Device::new(engine)?;
        let writer = client(&hosted.address, engine, "notes").token("write").open().await?;
        seed(&writer, "welcome");
        writer.store().edit(|notebook| notebook.pages().push("second"))?;
        writer.saved().await?;

        let open = || device.builder::<Notebook>(&hosted, "notes").token("read").start_offline().open();
        let reader = open().await?;
        seed(&reader, "welcome");
        reader.close().await?;
        for _ in 0..2 {
            let reader = open().await?;
            seed(&reader, "welcome");
            reader.set_online(true);
            reader.saved().await?;
            writer.store().edit(|notebook| notebook.pages().push("more"))?;
            eventually(|| reader.store().get(), writer.store().get());
            reader.synced().await?;
            reader.close().await?;
        }

        let reader = open().await?;
        seed(&reader, "not on the server");
        reader.set_online(true);
        assert_eq!(reader.saved().await.unwrap_err().to_string(), READ_ONLY);
        assert!(reader.store().get().pages.contains(&"not on the server".into()));
    }

    async fn a_reader_that_seeds_at_each_start_is_not_refused_after_a_restore(engine) {
        let hosted = guarded().await?;
        let restored = guarded().await?;
        let device = Device::new(engine)?;
        let seed = |client: &Client<Board>| client.store().seed("welcome", || Board { items: vec!["welcome".into()], ..Board::default() });
        let author = writer(&hosted, engine).await?;
        seed(&author)?;
        author.saved().await?;
        hosted.storage.copy_to(&restored.storage).await?;
        add(&author, "lost");
        author.saved().await?;
        for server in [&hosted, &restored] {
            let reader = device.builder::<Board>(server, "board").token("read").start_offline().open().await?;
            seed(&reader)?;
            reader.set_online(true);
            reader.saved().await?;
            reader.synced().await?;
            assert_eq!(items(&reader), ["lost", "welcome"]);
            reader.close().await?;
        }
    }

    async fn a_rule_does_not_refuse_a_client_for_resending_what_others_wrote(engine) {
        let hosted = guarded().await?;
        let emptied = guarded().await?;
        let device = Device::new(engine)?;
        let backend = hosted.server.open::<Board>(engine, "board", "root").await?;
        add(&backend, "spam");
        let client = device.open(&hosted, "write").await?;
        eventually(|| items(&client), ["spam"]);
        client.close().await?;

        let client = device.open(&emptied, "write").await?;
        client.saved().await?;
        client.synced().await?;
        assert!(emptied.storage.list(None, 1).await?.is_empty());
    }

    async fn a_client_of_a_deleted_document_receives_nothing_more(engine) {
        let hosted = Hosted::new().await?;
        let client = join(&hosted.address, engine).await?;
        add(&client, "old");
        client.saved().await?;
        assert_eq!(request(&hosted.address, &format!("DELETE /docs/{engine}/board"), &[], &[]).0, 204);
        assert_eq!(refusal(&client).await, "the document has been deleted");
        eventually(|| metric(&hosted.address, "connections"), 0);
    }
}

#[test]
fn a_client_on_postgres_remembers_whether_it_has_edited() {
    let Some(cluster) = Cluster::new() else { return };
    block_on(async {
        let hosted = guarded().await?;
        let emptied = guarded().await?;
        let storage = Storage::connect(&cluster.url()).await?;
        let open = |hosted: &Hosted| {
            let builder = client::<Board>(&hosted.address, Engine::Yjs, "board");
            builder.storage(storage.clone()).token("read").open()
        };
        let author = writer(&hosted, Engine::Yjs).await?;
        let reader = open(&hosted).await?;
        add(&author, "theirs");
        eventually(|| items(&reader), ["theirs"]);
        reader.close().await?;

        let reader = open(&emptied).await?;
        reader.saved().await?;
        add(&reader, "mine");
        reader.close().await?;
        assert_eq!(refusal(&open(&emptied).await?).await, READ_ONLY);
        Ok(())
    });
}
