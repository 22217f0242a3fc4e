//! Documents as JSON, and the routes for monitoring.

use crate::support::*;

on_both_engines! {
    async fn a_patch_reaches_clients_and_merges_with_their_edits(engine) {
        let hosted = Hosted::new().await?;
        let address = &hosted.address;
        let path = &format!("/docs/{engine}/board");
        assert_eq!(get(address, path), (404, json!({ "error": "there is no such document" })));
        let live = join(address, engine).await?;
        let away = join(address, engine).await?;
        add(&away, "a");
        away.saved().await?;
        away.set_online(false);
        add(&away, "c");

        assert_eq!(patch(address, path, json!([{ "op": "add", "path": "/root/items/0", "value": "b" }])).0, 204);
        eventually(|| items(&live), ["a", "b"]);
        away.set_online(true);
        away.saved().await?;
        assert_eq!(get(address, path), (200, json!({ "root": { "items": ["b", "a", "c"] } })));
    }

    async fn a_bad_patch_changes_nothing(engine) {
        let hosted = Hosted::limited(|limits| limits.message_bytes = 5000).await?;
        let address = &hosted.address;
        let path = &format!("/docs/{engine}/a/b%20c");
        let set = |value: Json| json!({ "op": "add", "path": "/root", "value": value });
        assert_eq!(patch(address, path, json!([set(json!({ "n": 1 }))])).0, 204);

        let half = json!([set(json!({ "n": 2 })), { "op": "remove", "path": "/root/missing" }]).to_string();
        let deep = "[".repeat(2000);
        for (body, status, cause) in [
            (half.as_str(), 409, "/root/missing"),
            ("[{\"op\": \"add\"},\n]", 400, "line 2: JSON does not allow a trailing comma"),
            (r#"[{"op": "add", "path": "/root/n", "value": 12345678901234567890123}]"#, 400, "cannot be stored exactly"),
            (&deep, 400, "nested"),
            (&" ".repeat(5001), 413, "5000 bytes"),
        ] {
            let (found, answer) = request(address, &format!("PATCH {path}"), &[], body.as_bytes());
            assert!(found == status && answer["error"].as_str().unwrap().contains(cause), "{found} {answer}");
        }
        assert_eq!(get(address, path).1, json!({ "root": { "n": 1 } }));
        assert_eq!(get(address, "/docs").1["documents"], json!([{ "engine": engine, "name": "a/b c" }]));
    }

    async fn documents_are_listed_and_deleted(engine) {
        let hosted = Hosted::new().await?;
        let address = &hosted.address;
        let mut clients = Vec::new();
        for name in ["../up", "a?b#c", "é 😀"] {
            let client = client::<Board>(address, engine, name).open().await?;
            add(&client, name);
            client.saved().await?;
            clients.push(client);
        }
        let first = get(address, "/docs?limit=2").1;
        assert_eq!((&first["documents"][0]["name"], &first["next"]), (&json!("../up"), &json!(format!("{engine}/a?b#c"))));
        let rest = json!({ "documents": [{ "engine": engine, "name": "é 😀" }], "next": null });
        assert_eq!(get(address, &format!("/docs?after={engine}/a%3Fb%23c")).1, rest);

        let delete = || request(address, &format!("DELETE /docs/{engine}/a%3Fb%23c"), &[], &[]).0;
        assert_eq!([delete(), delete()], [204, 404]);
        assert_eq!((refusal(&clients[1]).await, items(&clients[1]).len()), ("the document has been deleted".into(), 1));
        assert_eq!(get(address, "/docs").1["documents"].as_array().unwrap().len(), 2);
        assert_eq!((get(address, "/healthz").0, metric(address, "storage_errors_total")), (200, 0));
        assert!(metric(address, "updates_total") >= 3);
    }
}

#[test]
fn the_router_nests_in_another() {
    block_on(async {
        let hosted = Hosted::new().await?;
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
        let address = format!("{}/sync", listener.local_addr()?);
        let routes = pleach_server::axum::Router::new().nest("/sync", hosted.server.router());
        tokio::spawn(pleach_server::axum::serve(listener, routes).into_future());

        let client = join(&address, Engine::Yjs).await?;
        add(&client, "nested");
        client.saved().await?;
        assert_eq!(stored_board(&address, Engine::Yjs)["items"], json!(["nested"]));
        Ok(())
    });
}
