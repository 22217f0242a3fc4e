//! What `stored`, `saved` and `close` say of edits that a client does not keep.

use pleach_sync::ErrorKind;

use crate::support::*;

on_both_engines! {
    async fn an_edit_after_close_is_neither_stored_nor_saved(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("db"))?;
        let open = || client::<Board>(&hosted.address, engine, "board").storage(storage.clone());
        let client = open().open().await?;
        add(&client, "before");
        client.saved().await?;
        client.close().await?;
        // What was true at the close stays true.
        client.stored().await?;
        client.saved().await?;
        client.close().await?;

        add(&client, "after");
        assert_eq!(client.stored().await.unwrap_err().kind(), ErrorKind::Closed);
        assert_eq!(client.saved().await.unwrap_err().kind(), ErrorKind::Closed);
        assert_eq!(client.close().await.unwrap_err().kind(), ErrorKind::Closed);
        assert!(!client.status().is_stored() && !client.status().is_saved());
        assert_eq!(items(&client), ["after", "before"]);
        assert_eq!(items(&open().start_offline().open().await?), ["before"]);
    }

    async fn an_edit_after_the_backends_store_is_closed_is_not_saved(engine) {
        let hosted = Hosted::new().await?;
        let open = || hosted.server.open::<Board>(engine, "board", "root");
        let closed_early = open().await?;
        let closed_late = open().await?;
        add(&closed_early, "before");
        closed_early.close().await?;
        closed_late.saved().await?;
        hosted.server.shutdown().await;
        closed_late.close().await?;
        for backend in [closed_early, closed_late] {
            add(&backend, "after");
            assert_eq!(backend.saved().await.unwrap_err().kind(), ErrorKind::Closed);
            assert_eq!(backend.close().await.unwrap_err().kind(), ErrorKind::Closed);
        }
    }

    async fn every_edit_that_races_with_close_is_on_disk_or_reported(engine) {
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("db"))?;
        for round in 0..20 {
            let open = || Client::<Board>::builder(engine, format!("board {round}")).storage(storage.clone()).open();
            let client = open().await?;
            let editor = client.clone();
            let editing = tokio::task::spawn_blocking(move || {
                for _ in 0..round * 5 {
                    add(&editor, "x");
                }
            });
            client.close().await?;
            editing.await?;
            let is_stored = client.stored().await.is_ok();
            assert_eq!(is_stored, items(&open().await?).len() == round * 5, "round {round}");
        }
    }

    async fn an_edit_of_an_unbound_store_is_neither_stored_nor_saved(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("db"))?;
        let client = client::<Board>(&hosted.address, engine, "board").storage(storage).open().await?;
        client.saved().await?;
        client.store().unbind()?;
        add(&client, "in memory");
        assert_eq!(client.stored().await.unwrap_err().kind(), ErrorKind::Store);
        assert_eq!(client.saved().await.unwrap_err().kind(), ErrorKind::Store);
        assert!(!client.status().is_stored() && !client.status().is_saved());
    }

    async fn an_update_imported_by_hand_counts_as_an_edit(engine) {
        let hosted = Hosted::new().await?;
        let folder = tempfile::tempdir()?;
        let file = folder.path().join("db");
        let client = client::<Board>(&hosted.address, engine, "board").storage(Storage::open(&file)?).open().await?;
        client.saved().await?;
        client.set_online(false);
        sqlite(&file, BREAK_WRITES);
        let update = update_of(&scratch::<Board>(engine), |store| store.edit(|board| board.set_title("from a file")));
        client.store().replica().import(&update)?;
        assert!(!client.status().is_saved());
        assert_eq!(client.stored().await.unwrap_err().kind(), ErrorKind::Storage);

        client.set_online(true);
        client.saved().await?;
        assert_eq!(stored_board(&hosted.address, engine)["title"], "from a file");
    }
}
