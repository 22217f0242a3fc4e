//! Large documents on slow links.

use std::process::Command;
use std::time::Duration;

use loro::{LoroList, ToJson, VersionVector};
use pleach_protocol::EngineKind;
use pleach_protocol::document::Document;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::*;

/// The link is ten times as fast as 1 Mbit/s, and the timeout a tenth as long.
const BYTES_PER_TICK: usize = 12_500;
const TICK: Duration = Duration::from_millis(10);

/// Gives the address of a slow way to `server`.
async fn slow_link_to(server: &str) -> Outcome<String> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?.to_string();
    let server = server.to_owned();
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let (from_client, to_client) = client.into_split();
            let (from_server, to_server) = TcpStream::connect(&server).await.unwrap().into_split();
            tokio::spawn(copy_slowly(from_client, to_server));
            tokio::spawn(copy_slowly(from_server, to_client));
        }
    });
    Ok(address)
}

async fn copy_slowly(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
) -> std::io::Result<()> {
    let mut buffer = vec![0; BYTES_PER_TICK];
    while let len @ 1.. = from.read(&mut buffer).await? {
        to.write_all(&buffer[..len]).await?;
        tokio::time::sleep(TICK).await;
    }
    to.shutdown().await
}

fn node_with_short_timeout(script: &str) -> Option<Command> {
    let timeout = node("tests/js/dist/short-fragment-timeout.js")?;
    let mut command = Command::new("node");
    command.arg("--import").args(timeout.get_args()).args(node(script)?.get_args());
    Some(command)
}

async fn join_slowly(hosted: &Hosted) -> Outcome<Option<StockClient>> {
    let Some(mut node) = node_with_short_timeout("tests/js/dist/loro-client.js") else {
        return Ok(None);
    };
    let client = StockClient(Process::start(&mut node));
    client.join(&slow_link_to(&hosted.address).await?);
    Ok(Some(client))
}

fn root_of(doc: &LoroDoc) -> Json {
    doc.get_map("root").get_deep_value().to_json_value()
}

/// Two megabytes in one commit: a long text, and many entries that share a block of Loro's.
fn one_huge_change() -> Outcome<LoroDoc> {
    let doc = LoroDoc::new();
    let root = doc.get_map("root");
    root.ensure_mergeable_text("notes")?.insert(0, &format!("é😀{}", noise(997)).repeat(1000))?;
    for index in 0..100 {
        root.insert(&format!("key {index}"), noise(10_000))?;
    }
    doc.commit();
    Ok(doc)
}

/// Three authors who edit at once and sync now and then, with every kind of operation.
fn interleaved_authors(seed: u64) -> Outcome<LoroDoc> {
    let mut random = fastrand::Rng::with_seed(seed);
    let docs = [(); 3].map(|()| LoroDoc::new());
    for step in 0..400 {
        let doc = &docs[random.usize(..3)];
        let text = doc.get_text("text");
        let at = random.usize(..=text.len_unicode());
        let list = doc.get_movable_list("list");
        match random.u8(..7) {
            0 | 1 => text.insert(at, &noise(random.usize(1..12_000)))?,
            2 => text.delete(at, (text.len_unicode() - at).min(5000))?,
            3 if at > 0 => text.mark(0..at, "bold", noise(4000))?,
            4 => list.insert_container(0, LoroList::new())?.push(noise(9000))?,
            5 if list.len() > 1 => list.mov(0, list.len() - 1)?,
            _ => doc.get_map("root").insert(&step.to_string(), noise(3000))?,
        }
        doc.commit();
        if random.u8(..4) == 0 {
            let other = &docs[random.usize(..3)];
            other.import(&doc.export(ExportMode::updates(&other.oplog_vv()))?)?;
        }
    }
    let merged = LoroDoc::new();
    for doc in &docs {
        merged.import(&all_updates(doc))?;
    }
    Ok(merged)
}

/// Catches `copy` up with `original`, checking each frame. Gives the number of frames.
async fn catch_up_by_frames(original: &LoroDoc, copy: &LoroDoc) -> Outcome<usize> {
    let hosted = Hosted::new().await?;
    store_snapshot(&hosted.storage, original.export(ExportMode::Snapshot)?).await?;
    let mut client = join_as(&hosted.address, copy).await?.welcomed().await;

    let mut frames = 0;
    while copy.oplog_vv() != original.oplog_vv() {
        let frame = client.receive().await;
        assert!(frame.len() <= wire::MAX_MESSAGE_SIZE);
        let Message::DocUpdate { updates, .. } = wire::decode(&frame).unwrap() else {
            panic!("the catch-up has fragments");
        };
        for update in updates {
            assert_eq!(copy.import(&update)?.pending, None);
        }
        frames += 1;
    }
    assert!(copy.get_deep_value() == original.get_deep_value());
    assert!(copy.get_text("text").to_delta() == original.get_text("text").to_delta());
    Ok(frames)
}

#[test]
fn each_part_of_a_catch_up_fits_a_frame_and_applies_by_itself() {
    block_on(async {
        for original in [one_huge_change()?, interleaved_authors(1)?, interleaved_authors(2)?] {
            original.get_text("text");
            let new_copy = || {
                let copy = LoroDoc::new();
                copy.get_text("text");
                copy
            };
            let full_frames = all_updates(&original).len().div_ceil(wire::MAX_MESSAGE_SIZE);
            let frames = catch_up_by_frames(&original, &new_copy()).await?;
            assert!((full_frames..=2 * full_frames).contains(&frames), "{frames}");

            let first_steps = original.oplog_vv().keys().map(|author| (*author, 1)).collect();
            let first_steps: VersionVector = first_steps;
            let early = original.frontiers_to_vv(&original.vv_to_frontiers(&first_steps)).unwrap();
            let behind = new_copy();
            behind.import(&original.export(ExportMode::updates_till(&early))?)?;
            catch_up_by_frames(&original, &behind).await?;
        }
        Ok(())
    });
}

#[test]
fn no_part_ends_between_the_two_operations_of_a_mark() {
    let doc = LoroDoc::new();
    let text = doc.get_text("text");
    text.insert(0, "marked").unwrap();
    for _ in 0..1001 {
        text.mark(0..6, "link", noise(2000)).unwrap();
    }
    let stored = [all_updates(&doc)];
    let document = Document::load(EngineKind::Loro, false, &stored).unwrap();
    let parts = document.catch_up(None).unwrap();
    assert!(parts.len() > 8);
    for part in parts {
        let reach = LoroDoc::decode_import_blob_meta(&part, true).unwrap().partial_end_vv;
        assert_eq!(reach[&doc.peer_id()] % 2, 0);
    }
}

/// Checks that Loro's own client loads all of `doc` on a slow link, and never has to reconnect.
async fn assert_loads_on_a_slow_link(doc: &LoroDoc) -> Outcome<()> {
    let hosted = Hosted::new().await?;
    store_snapshot(&hosted.storage, doc.export(ExportMode::Snapshot)?).await?;
    let Some(client) = join_slowly(&hosted).await? else { return Ok(()) };
    eventually(|| client.state("synced"), true);
    assert!(client.root() == root_of(doc));
    assert_eq!(client.state("drops"), 0);
    Ok(())
}

#[test]
fn two_megabytes_load_on_a_slow_link() {
    block_on(async { assert_loads_on_a_slow_link(&one_huge_change()?).await });
}

#[test]
fn single_values_that_cannot_be_divided_load_on_a_slow_link() {
    block_on(async {
        let doc = LoroDoc::new();
        for (key, len) in [("before", 10), ("one", 2_000_000), ("two", 1_500_000), ("after", 10)] {
            doc.get_map("root").insert(key, noise(len))?;
        }
        assert_loads_on_a_slow_link(&doc).await
    });
}

#[test]
fn a_large_live_edit_reaches_a_slow_link_and_a_fast_one_sees_it_whole() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let Some(slow) = join_slowly(&hosted).await? else { return Ok(()) };
        eventually(|| slow.state("synced"), true);
        let writer = join(&hosted.address, Engine::Loro).await?;
        let fast = join(&hosted.address, Engine::Loro).await?;
        let (sender, lengths) = std::sync::mpsc::channel();
        let _watch = fast.store().watch(|board| board.items().len(), move |len| sender.send(len));

        let large = Board { items: (0..200).map(|_| noise(10_000)).collect(), ..Board::default() };
        writer.store().apply(large)?;
        add(&writer, "last");
        eventually(|| slow.root()["items"][200].clone(), "last");
        assert!(slow.root()["items"] == json!(writer.store().get().items));
        assert_eq!(slow.state("drops"), 0);
        assert!(lengths.iter().find(|len| *len > 0) >= Some(200));
        Ok(())
    });
}

#[test]
fn our_client_uploads_two_megabytes_to_the_reference_server_on_a_slow_link() {
    block_on(async {
        let Some(mut node) = node_with_short_timeout("tests/js/dist/loro-server.js") else {
            return Ok(());
        };
        let served = Served::start(node.arg(free_port().to_string()));
        let reader = join(&served.address, Engine::Loro).await?;
        let writer = join(&slow_link_to(&served.address).await?, Engine::Loro).await?;
        writer.store().edit(|board| board.notes().push_str(&noise(2_000_000)))?;
        writer.saved().await?;
        eventually(|| reader.store().get() == writer.store().get(), true);
        Ok(())
    });
}
