//! Typed rules that refuse a client's update.

use std::time::Duration;

use crate::support::*;

on_both_engines! {
    async fn a_refused_client_is_told_why_and_keeps_its_copy(engine) {
        let hosted = Hosted::with(|builder| builder.rule::<Board>("bo", "root", |proposal| {
            if proposal.read(|board| board.items().iter().any(|item| item == "spam")) {
                return Err(format!("no spam{}", ", please".repeat(30)));
            }
            Ok(())
        })).await?;
        let good = join(&hosted.address, engine).await?;
        let bad = join(&hosted.address, engine).await?;
        // From here on, each edit goes by itself.
        bad.saved().await?;
        add(&bad, "fine");
        add(&bad, "spam");
        assert_eq!(refusal(&bad).await, format!("no spam{}", ", please".repeat(30)));
        assert!(items(&bad) == ["fine", "spam"] && !bad.status().is_saved());

        add(&good, "after");
        good.saved().await?;
        assert_eq!(items(&good), ["after", "fine"]);
        let spam = json!([{ "op": "add", "path": "/root/items/0", "value": "spam" }]);
        assert_eq!(patch(&hosted.address, &format!("/docs/{engine}/board"), spam).0, 403);
        assert_eq!(stored_board(&hosted.address, engine)["items"].as_array().unwrap().len(), 2);

        // Put right, all that it has is judged as one.
        bad.store().edit(|board| board.items().retain(|item| item != "spam"))?;
        add(&bad, "sorry");
        bad.set_online(true);
        bad.saved().await?;
        eventually(|| items(&good), ["after", "fine", "sorry"]);

        let elsewhere = client::<Board>(&hosted.address, engine, "other").open().await?;
        add(&elsewhere, "spam");
        elsewhere.saved().await?;
    }

    async fn a_rule_sees_who_changes_what_and_does_not_bind_the_backend(engine) {
        let secret = Secret::new("a secret for these tests")?;
        let hosted = Hosted::with(|builder| builder.secret(secret.clone()).rule::<Board>("", "root", |proposal| {
            let renames = proposal.patches().iter().any(|patch| *patch.path() == "/title");
            assert!(proposal.read(|board| board.title()) != "panic");
            if renames && proposal.subject() != Some("owner") {
                return Err(format!("it stays {:?}", proposal.before().to_value().title));
            }
            Ok(())
        })).await?;
        let rename = async |subject: &str, title: &str| {
            let grant = Grant::new(Access::Write).prefix("").subject(subject).expires_in(Duration::from_secs(600));
            let client = client::<Board>(&hosted.address, engine, "board").token(secret.sign(&grant)?).open().await?;
            client.synced().await?;
            client.store().edit(|board| board.set_title(title))?;
            Outcome::Ok(client.saved().await.err().map(|error| error.to_string()))
        };
        assert_eq!(rename("owner", "first").await?, None);
        let backend = hosted.server.open::<Board>(engine, "board", "root").await?;
        backend.store().edit(|board| board.set_title("second"))?;
        backend.saved().await?;
        assert_eq!(rename("guest", "third").await?.unwrap(), r#"it stays "second""#);
        assert_eq!(rename("owner", "panic").await?.unwrap(), "the server's rule failed");
        assert_eq!(backend.store().get().title, "second");
    }

    async fn a_value_that_a_rule_could_not_see_is_refused(engine) {
        let hosted = Hosted::with(|builder| builder.rule::<Vec<u8>>("", "root", |_| Ok(()))).await?;
        let client = client::<Vec<f64>>(&hosted.address, engine, "board").open().await?;
        client.store().edit(|numbers| numbers.push(3.0))?;
        client.saved().await?;
        client.store().edit(|numbers| numbers.push(99.5))?;
        assert!(refusal(&client).await.starts_with("at /1: expected an integer"));
        assert_eq!(stored_board(&hosted.address, engine).as_array().unwrap().len(), 1);
    }
}
