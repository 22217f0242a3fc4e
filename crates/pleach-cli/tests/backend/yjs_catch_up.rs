//! A long Yjs catch-up goes in parts, so that a slow connection can carry it.

use std::sync::mpsc;

use pleach_sync::Part;

use crate::support::*;

/// At 5 kB/s, this takes less than the 30 seconds for which y-websocket's client waits.
const LONGEST_MESSAGE: usize = 140_000;

/// Puts a document of this shape on a new server, and lets a client join. Checks what every
/// catch-up must keep to.
async fn join_large(yjs: &RealYjs, shape: &str) -> Outcome<Joined> {
    let hosted = Hosted::new().await?;
    let update = yjs.large(shape);
    assert!(update.len() > 3 * LONGEST_MESSAGE, "{shape} has {} bytes", update.len());
    let live = yjs.relay(&hosted.address, "board", &[update]);
    let joined = yjs.join(&hosted.address, "board", &[]);
    assert_same_lines(&joined.lines, &live, shape);
    assert!(joined.longest_message < LONGEST_MESSAGE, "{shape}: {}", joined.longest_message);
    assert_eq!(joined.incomplete_nodes, 0, "{shape}");
    Ok(joined)
}

#[test]
fn each_part_is_short_and_applies_by_itself() {
    let Some(yjs) = RealYjs::start() else { return };
    block_on(async {
        for shape in ["paste", "records", "history", "importedXml"] {
            let joined = join_large(&yjs, shape).await?;
            assert_eq!(joined.messages_that_waited, 0, "{shape}");
            assert!(joined.changes > 3, "{shape}");
        }
        Ok(())
    });
}

#[test]
fn an_editor_is_never_shown_half_a_node() {
    let Some(yjs) = RealYjs::start() else { return };
    block_on(async {
        let joined = join_large(&yjs, "editedXml").await?;
        assert!(joined.messages_that_waited > 3);
        Ok(())
    });
}

#[test]
fn a_client_that_has_some_of_a_document_gets_the_rest_in_parts() {
    let Some(yjs) = RealYjs::start() else { return };
    block_on(async {
        for seed in seeds(0..1) {
            let hosted = Hosted::new().await?;
            let updates = yjs.generate(seed, 5000);
            let live = yjs.relay(&hosted.address, "board", &updates);
            let joined = yjs.join(&hosted.address, "board", &updates[..200]);
            assert_same_lines(&joined.lines, &live, seed);
            assert!(joined.changes > 1);
            assert_same_lines(&yjs.join(&hosted.address, "board", &[]).lines, &live, seed);
        }
        Ok(())
    });
}

#[test]
fn our_client_takes_a_catch_up_as_one_change() {
    let Some(yjs) = RealYjs::start() else { return };
    block_on(async {
        let hosted = Hosted::new().await?;
        let builder = client::<Json>(&hosted.address, Engine::Yjs, "board");
        let client = builder.part(Part::Document).open().await?;
        client.synced().await?;
        client.set_online(false);
        client.wait_until(|status| matches!(status.connection(), Connection::Offline)).await?;
        let live = yjs.relay(&hosted.address, "board", &[yjs.large("history")]);

        let (sender, changes) = mpsc::channel();
        let _listener = client.store().on_patches(move |patches| sender.send(patches));
        client.set_online(true);
        client.synced().await?;
        assert_eq!(changes.try_iter().count(), 1);
        assert_same_lines(&yjs.describe(&[client.store().replica().export()?]), &live, "client");
        Ok(())
    });
}
