//! Tokens, origins and addresses.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use pleach_server::Denied;

use crate::support::*;

/// The lifetime in seconds of a token that is meant to expire. It is enough to connect on a busy
/// machine. Tokens expire by the wall clock, which cannot be paused.
const SHORT_TTL: u64 = 10;

fn secret() -> Secret {
    Secret::new("a secret for these tests").unwrap()
}

fn token(access: Access, name: &str, seconds: u64) -> String {
    secret()
        .sign(&Grant::new(access).document(name).expires_in(Duration::from_secs(seconds)))
        .unwrap()
}

async fn guarded() -> Outcome<Hosted> {
    Hosted::with(|builder| builder.secret(secret())).await
}

on_both_engines! {
    async fn only_a_good_token_for_the_document_gets_in(engine) {
        let hosted = guarded().await?;
        let open = || client::<Board>(&hosted.address, engine, "board");
        let forged = Secret::new("somebody else's secret")?.sign(&Grant::new(Access::Write).prefix("").expires_in(STUCK_TIMEOUT))?;
        let expired = secret().sign(&Grant::new(Access::Write).prefix("").expires_at(std::time::UNIX_EPOCH))?;
        for (builder, reason) in [
            (open(), "a token is needed"),
            (open().token(forged), "the token is not valid"),
            (open().token(expired), "the token has expired"),
            (open().token(token(Access::Write, "boar", 600)), "the token is not for this document"),
        ] {
            let client = builder.open().await?;
            add(&client, "intruder");
            assert_eq!((refusal(&client).await, items(&client)), (reason.into(), vec!["intruder".into()]));
        }
        assert!(hosted.storage.list(None, 1).await?.is_empty());
    }

    async fn a_reader_follows_but_cannot_write(engine) {
        let hosted = guarded().await?;
        let open = |access| client::<Board>(&hosted.address, engine, "board").token(token(access, "board", 600)).open();
        let writer = open(Access::Write).await?;
        let reader = open(Access::Read).await?;
        add(&writer, "a");
        add(&writer, "gone");
        writer.store().edit(|board| board.items().remove(1))?;
        writer.saved().await?;
        eventually(|| items(&reader), ["a"]);

        // Coming back, it offers what it has, which is no write.
        reader.set_online(false);
        reader.set_online(true);
        reader.synced().await?;
        reader.presence().set(&person("reader"))?;
        eventually(|| others(&writer), ["reader"]);

        add(&reader, "mine");
        assert_eq!(reader.saved().await.unwrap_err().to_string(), "this client may only read the document");
        let late = open(Access::Read).await?;
        late.synced().await?;
        assert_eq!((items(&late), items(&reader).len()), (vec!["a".into()], 2));
    }

    async fn expiry_ends_a_connection_and_a_fresh_token_resumes_it(engine) {
        let hosted = guarded().await?;
        let fetched = Arc::new(AtomicUsize::new(0));
        let open = || client::<Board>(&hosted.address, engine, "board");
        let count = fetched.clone();
        let renewing = open().token_from(move || {
            let seconds = if count.fetch_add(1, Ordering::SeqCst) == 0 { SHORT_TTL } else { 600 };
            async move { Ok::<_, String>(token(Access::Write, "board", seconds)) }
        });
        let renewing = renewing.open().await?;
        let fixed = open().token(token(Access::Write, "board", SHORT_TTL)).open().await?;
        fixed.synced().await?;
        assert_eq!(refusal(&fixed).await, "the token has expired");

        eventually(|| fetched.load(Ordering::SeqCst), 2);
        add(&renewing, "later");
        renewing.saved().await?;
        assert!(items(&fixed).is_empty());
    }

    async fn an_embedder_can_bring_its_own_check(engine) {
        let asked = Arc::new(AtomicUsize::new(0));
        let hosted = Hosted::with(|builder| builder.authorize(move |request| {
            let is_first = asked.fetch_add(1, Ordering::SeqCst) == 0;
            let name = request.document().unwrap().name().to_owned();
            std::future::ready(match request.token() {
                _ if is_first => Err(Denied::for_now("the accounts are away")),
                Some("friend") => Ok(Grant::new(Access::Write).document(name)),
                _ => Err(Denied::new("who are you?")),
            })
        })).await?;
        let open = |token| client::<Board>(&hosted.address, engine, "board").token(token).open();
        open("friend").await?.saved().await?;
        assert_eq!(refusal(&open("stranger").await?).await, "who are you?");
    }

    async fn with_no_secret_other_origins_are_refused(engine) {
        let hosted = Hosted::with(|builder| builder.allow_origin("http://localhost:5173")).await?;
        let address = &hosted.address;
        let own = format!("http://{}", hosted.address);
        for origin in [own.as_str(), "http://localhost:5173"] {
            RawClient::join(address, engine, &[("origin", origin)]).await.welcomed().await;
            assert_eq!(request(address, "GET /docs", &[("origin", origin)], &[]).0, 200);
        }
        let rebound = [("host", "evil.example"), ("origin", "http://evil.example")];
        for headers in [&[("origin", "https://evil.example")][..], &[("origin", "null")], &[("origin", "http://localhost:1")], &rebound] {
            assert_eq!(RawClient::join(address, engine, headers).await.closed().await.0, 4403);
            assert_eq!(request(address, &format!("DELETE /docs/{engine}/board"), headers, &[]).0, 403);
        }
    }

    async fn every_http_route_needs_the_right_token(engine) {
        let hosted = guarded().await?;
        let ask = |method: &str, name: &str, token: &str| {
            let body: &[u8] = if method == "PATCH" { br#"[{"op":"add","path":"/root","value":{"a":1}}]"# } else { b"" };
            request(&hosted.address, &format!("{method} /docs/{engine}/{name}"), &[("authorization", &format!("Bearer {token}"))], body).0
        };
        let [read, write, other] = [(Access::Read, "a"), (Access::Write, "a"), (Access::Write, "b")].map(|(access, name)| token(access, name, 600));
        assert_eq!([ask("PATCH", "a", &write), ask("PATCH", "b", &other)], [204, 204]);
        for (method, expected) in [("GET", [401, 403, 200, 200]), ("PATCH", [401, 403, 403, 204])] {
            assert_eq!(["junk", &other, &read, &write].map(|token| ask(method, "a", token)), expected);
        }
        assert_eq!(get(&hosted.address, "/docs").0, 401);
        assert_eq!(get(&hosted.address, &format!("/docs?token={read}")).1["documents"], json!([{ "engine": engine, "name": "a" }]));
        assert_eq!(["junk", &other, &read, &write].map(|token| ask("DELETE", "a", token)), [401, 403, 403, 204]);
    }
}

#[test]
fn the_command_makes_tokens_that_its_server_takes() -> Outcome {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("secret"), "a secret for these tests\r\n")?;
    let command = |line: &str| {
        let mut command = pleach();
        command.current_dir(&folder).args(line.split(' '));
        command
    };
    let served = Served::start(&mut command("serve --listen 127.0.0.1:0 --secret-file secret"));
    let printed =
        command("token --secret-file secret --doc a --access read --ttl 600").output()?.stdout;
    for token in [str::from_utf8(&printed)?.trim(), &token(Access::Read, "a", 600)] {
        assert_eq!(
            ["a", "b"]
                .map(|name| get(&served.address, &format!("/docs/yjs/{name}?token={token}")).0),
            [404, 403]
        );
    }

    let complaint = |line| String::from_utf8(command(line).output().unwrap().stderr).unwrap();
    assert!(complaint("serve --listen 0.0.0.0:0 --data other").contains("add --secret-file"));
    assert!(
        complaint("serve --listen 127.0.0.1:0").contains("another server is using this folder")
    );
    assert!(!folder.path().join("other").exists());
    Ok(())
}

#[test]
fn a_check_can_keep_deletion_from_a_writer() {
    block_on(async {
        let check = async |request: pleach_server::Credentials| match request.method().as_str() {
            "DELETE" => Err(Denied::new("nobody deletes")),
            _ => Ok(Grant::new(Access::Write).prefix("")),
        };
        let hosted = Hosted::with(|builder| builder.authorize(check)).await?;
        let add = json!([{ "op": "add", "path": "/root", "value": [1] }]);
        assert_eq!(patch(&hosted.address, "/docs/yjs/board", add).0, 204);
        assert_eq!(request(&hosted.address, "DELETE /docs/yjs/board", &[], &[]).0, 401);
        Ok(())
    });
}
