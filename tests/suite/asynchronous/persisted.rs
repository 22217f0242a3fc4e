//! Saved snapshots.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use pleach::prelude::*;
use pleach_storage::{ErrorKind, Merge, Persisted, PersistedBuilder, Storage};

use super::sleep_ms;

type Outcome = Result<(), Box<dyn std::error::Error>>;

#[derive(Model, Debug, Clone, PartialEq)]
struct Settings {
    #[model(id)]
    id: Id,
    volume: u8,
    window: Window,
    keys: BTreeMap<String, String>,
    accounts: Vec<Account>,
}

#[derive(Model, Debug, Clone, PartialEq)]
struct Window {
    width: u16,
    height: u16,
}

#[derive(Model, Debug, Clone, PartialEq)]
struct Account {
    #[model(id)]
    name: String,
    colour: u8,
    token: Option<String>,
}

fn account(name: &str, token: Option<&str>) -> Account {
    Account { name: name.into(), colour: 1, token: token.map(Into::into) }
}

fn initial() -> Store<Settings> {
    let window = Window { width: 800, height: 600 };
    let keys = [("q".into(), "quit".into())].into();
    Store::new(Settings {
        id: Id::new(),
        volume: 5,
        window,
        keys,
        accounts: vec![account("guest", Some("public"))],
    })
    .unwrap()
}

async fn loaded(builder: PersistedBuilder) -> pleach_storage::Result<Store<Settings>> {
    let store = initial();
    builder.start(&store)?.hydrated().await.map(|()| store)
}

fn put(file: &Path, version: u32, state: Json) {
    fs::write(file, json!({ "pleach": 1, "version": version, "state": state }).to_string())
        .unwrap();
}

fn saved(file: &Path) -> Json {
    fs::read_to_string(file).unwrap().parse::<Json>().unwrap()["state"].take()
}

#[tokio::test(start_paused = true)]
async fn writes_wait_for_a_pause_and_happen_only_for_a_change() -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = initial();
    let writes = Arc::new(AtomicUsize::new(0));
    let file = folder.path().join("new/settings.json");
    let count = writes.clone();
    let counting = move |state| Ok((count.fetch_add(1, Ordering::SeqCst), state).1);
    let persisted = Persisted::in_file(&file).exclude("/window").on_save(counting).start(&store)?;
    let watched = persisted.clone();
    let is_hydrated = store.computed(move |_| watched.is_hydrated());
    assert!(!is_hydrated.get());
    store.edit(|settings| settings.window().set_width(1))?;
    persisted.flush().await?;
    assert!(is_hydrated.get() && !file.exists());

    // Edits that never pause are still written every two seconds.
    for (edits, expected) in [(5, 1), (45, 4)] {
        for volume in 0..edits {
            store.edit(|settings| settings.set_volume(volume))?;
            sleep_ms(99).await;
        }
        sleep_ms(200).await;
        assert_eq!(
            (writes.load(Ordering::SeqCst), saved(&file)["volume"].take()),
            (expected, json!(edits - 1))
        );
    }
    store.edit(|settings| settings.set_volume(77))?;
    drop((persisted, is_hydrated));
    sleep_ms(1).await;
    assert_eq!(
        (saved(&file)["volume"].take(), fs::read_dir(folder.path().join("new"))?.count()),
        (json!(77), 1)
    );
    Ok(())
}

#[tokio::test]
async fn paths_choose_what_is_saved_through_lists() -> Outcome {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("file");
    let storage = Storage::open(folder.path().join("db"))?;
    let places: [&dyn Fn() -> PersistedBuilder; 2] =
        [&|| Persisted::in_file(&file), &|| Persisted::in_storage(&storage, "settings")];
    for place in places {
        let builder =
            || place().include("/window/width").include("/accounts").exclude("/accounts/*/token");
        let store = initial();
        let persisted = builder().start(&store)?;
        store.edit(|settings| {
            settings.set_volume(9)?;
            settings.set_window(Window { width: 1, height: 1 })?;
            settings.set_accounts(vec![
                account("work", Some("secret")),
                account("guest", Some("secret")),
            ])
        })?;
        persisted.flush().await?;

        let again = loaded(builder()).await?.get();
        assert_eq!((again.volume, again.window), (5, Window { width: 1, height: 600 }));
        assert_eq!(again.accounts, [account("work", None), account("guest", Some("public"))]);
    }
    assert!(!fs::read_to_string(&file)?.contains("secret"));
    for path in ["/acounts/*/token", "/accounts/0/token", "/volume/x", "volume", ""] {
        assert_eq!(
            Persisted::in_file(&file).exclude(path).start(&initial()).unwrap_err().kind(),
            ErrorKind::Invalid,
            "{path}"
        );
    }
    Ok(())
}

#[tokio::test]
async fn saved_state_meets_initial_state_as_asked() -> Outcome {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("file");
    put(&file, 1, json!({ "window": { "width": 1 }, "keys": { "s": "save" } }));
    for (merge, keys) in [(Merge::Replace, "s"), (Merge::Shallow, "s"), (Merge::Deep, "qs")] {
        let found = loaded(Persisted::in_file(&file).merge(merge)).await?.get();
        assert_eq!(
            (found.volume, found.window, found.keys.into_keys().collect::<String>()),
            (5, Window { width: 1, height: 600 }, keys.into())
        );
    }
    let louder = |initial: Json, saved: Json| json!({ "volume": initial["volume"].as_u64().unwrap() + saved["window"]["width"].as_u64().unwrap() });
    assert_eq!(loaded(Persisted::in_file(&file).merge_with(louder)).await?.get().volume, 6);

    put(&file, 1, json!({ "a": { "x": 1 } }));
    for (merge, expected) in [
        (Merge::Replace, json!({ "a": { "x": 1 } })),
        (Merge::Shallow, json!({ "a": { "x": 1 }, "b": 2 })),
    ] {
        let store = Store::new(json!({ "a": { "y": 2 }, "b": 2 }))?;
        Persisted::in_file(&file).merge(merge).start(&store)?.hydrated().await?;
        assert_eq!(store.get(), expected);
    }
    Ok(())
}

#[tokio::test]
async fn an_edit_made_before_the_load_is_kept_and_the_load_is_no_undo_step() -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = initial();
    let file = folder.path().join("file");
    let undo = store.undo_manager().start()?;
    put(&file, 1, json!({ "volume": 1, "keys": { "s": "save" }, "window": { "width": 1 } }));
    let persisted = Persisted::in_file(&file).start(&store)?;
    store.edit(|settings| {
        settings.set_volume(9).and_then(|()| settings.keys().insert("n", "new"))
    })?;
    persisted.flush().await?;
    assert_eq!(
        (&saved(&file)["volume"], &saved(&file)["keys"], store.get().window.width),
        (&json!(9), &json!({ "n": "new", "s": "save" }), 1)
    );
    undo.undo()?;
    assert_eq!((undo.can_undo(), store.get().window.width), (false, 1));
    Ok(())
}

#[tokio::test]
async fn migrations_run_in_order_between_the_transforms() -> Outcome {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("file");
    let builder = || {
        (Persisted::in_file(&file)
            .on_load(|wrapped| Ok(wrapped[0].clone()))
            .on_save(|state| Ok(json!([state]))))
        .migration(3, |state| {
            Ok(json!({ "volume": state["level"].as_u64().ok_or("it has no level")? * 10 }))
        })
        .migration(2, |state| Ok(json!({ "level": state["loudness"] })))
    };
    for (version, state) in
        [(1, json!({ "loudness": 4 })), (2, json!({ "level": 4 })), (3, json!({ "volume": 40 }))]
    {
        put(&file, version, json!([state]));
        assert_eq!(loaded(builder()).await?.get().volume, 40);
    }
    put(&file, 2, json!([{}]));
    assert!(loaded(builder()).await.unwrap_err().to_string().ends_with("file: it has no level"));
    assert_eq!(
        builder().migration(5, Ok).start(&initial()).unwrap_err().kind(),
        ErrorKind::Invalid
    );
    Ok(())
}

#[tokio::test]
async fn what_cannot_be_loaded_is_reported_and_never_overwritten() -> Outcome {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("file");
    let deep = "[".repeat(100_000);
    for (text, kind, cause) in [
        ("", ErrorKind::Damaged, "it is empty"),
        ("{\n\"pleach\": 1, \"version\": 1, \"state\": {", ErrorKind::Damaged, "line 2"),
        (&deep, ErrorKind::Damaged, "nested"),
        (r#"{"volume": 3}"#, ErrorKind::Damaged, "not a saved snapshot"),
        (
            r#"{"pleach": 1, "version": 1, "state": {"volume": "loud"}}"#,
            ErrorKind::Damaged,
            "at /volume: expected an integer",
        ),
        (r#"{"pleach": 1, "version": 2, "state": {}}"#, ErrorKind::NewerFormat, "version 2"),
        (r#"{"pleach": 2}"#, ErrorKind::NewerFormat, "format 2"),
    ] {
        let store = initial();
        let () = fs::write(&file, text)?;
        let persisted = Persisted::in_file(&file).start(&store)?;
        store.edit(|settings| settings.set_volume(9))?;
        let error = persisted.flush().await.unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(cause), "{error:?}");
        assert_eq!(
            (persisted.is_hydrated(), persisted.error(), fs::read_to_string(&file)? == text),
            (false, Some(error), true)
        );
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn a_failed_write_is_reported_and_tried_again() -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = initial();
    let obstacle = folder.path().join("in the way");
    let persisted = Persisted::in_file(obstacle.join("file")).start(&store)?;
    persisted.hydrated().await?;
    fs::write(&obstacle, "")?;
    store.edit(|settings| settings.set_volume(9))?;
    assert!(persisted.flush().await.is_err() && persisted.error().is_some());
    fs::remove_file(&obstacle)?;
    sleep_ms(1100).await;
    assert_eq!(
        (persisted.error(), saved(&obstacle.join("file"))["volume"].take()),
        (None, json!(9))
    );
    Ok(())
}

#[tokio::test]
async fn format_one_is_read_however_it_was_saved() -> Outcome {
    let folder = tempfile::tempdir()?;
    let text = include_str!("../../fixtures/snapshot-1.json");
    let utf16 = format!("\u{feff}{}", text.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect::<Vec<_>>();
    for bytes in [text.as_bytes(), &utf16] {
        fs::write(folder.path().join("file"), bytes)?;
        let found = loaded(Persisted::in_file(folder.path().join("file"))).await?.get();
        assert_eq!((found.volume, found.accounts), (7, vec![account("é", None)]));
    }
    Ok(())
}

#[derive(Model, Debug, Default, PartialEq)]
struct Profile {
    #[model(alias = "loudness")]
    volume: u8,
    memos: Vec<Memo>,
    login: Option<Login>,
    extra: Json,
}

#[derive(Model, Debug, PartialEq)]
#[model(created = sign)]
struct Memo {
    #[model(alias = "by")]
    author: String,
}

fn sign(memo: MemoEdit<'_>, origin: pleach::Origin) -> pleach::Result<()> {
    if origin == pleach::Origin::Local { memo.set_author("me") } else { Ok(()) }
}

#[derive(Model, Debug, PartialEq)]
enum Login {
    Key { proof: String },
    Session { proof: Account },
}

#[tokio::test]
async fn old_names_are_read_and_hooks_leave_what_is_loaded_alone() -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = Store::new(Profile::default())?;
    put(&folder.path().join("file"), 1, json!({ "loudness": 7, "memos": [{ "by": "you" }] }));
    Persisted::in_file(folder.path().join("file")).start(&store)?.hydrated().await?;
    store.edit(|profile| profile.memos().push(Memo { author: String::new() }))?;
    assert_eq!(store.get().volume, 7);
    assert_eq!(store.to_json()["memos"], json!([{ "author": "you" }, { "author": "me" }]));
    Ok(())
}

#[tokio::test]
async fn a_secret_is_left_out_of_any_variant_and_of_plain_json() -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = Store::new(Profile::default())?;
    let file = folder.path().join("file");
    let paths = ["/login/proof/token", "/extra/0/token", "/extra/1"];
    let builder = paths.into_iter().fold(Persisted::in_file(&file), PersistedBuilder::exclude);
    let persisted = builder.start(&store)?;
    store.apply(Profile {
        login: Some(Login::Session { proof: account("work", Some("secret")) }),
        extra: json!([{ "token": "secret" }, "secret", { "token": "public" }]),
        ..Profile::default()
    })?;
    persisted.flush().await?;
    assert!(!fs::read_to_string(&file)?.contains("secret"));
    assert_eq!(saved(&file)["extra"], json!([{}, null, { "token": "public" }]));

    for path in ["/login/proof/colour", "/memos/*/author"] {
        let error = Persisted::in_file(&file).exclude(path).start(&store).unwrap_err();
        assert_eq!(error.to_string(), format!("{path} is not saved, so it needs a default"));
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn an_early_edit_is_saved_unless_it_is_inside_what_was_not() -> Outcome {
    let folder = tempfile::tempdir()?;
    let store = initial();
    let file = folder.path().join("file");
    let persisted = Persisted::in_file(&file).start(&store)?;
    store.edit(|settings| settings.set_accounts(vec![]))?;
    sleep_ms(300).await;
    assert_eq!(saved(&file)["accounts"], json!([]));
    drop(persisted);

    let store = initial();
    let errors = crate::support::Log::new();
    let persisted = Persisted::in_file(&file).start(&store)?;
    let note = errors.writer();
    store.on_error(move |error| note(error.to_string()));
    store.edit(|settings| {
        settings.accounts().try_get(0)?.set_colour(2).and(settings.set_volume(9))
    })?;
    persisted.flush().await?;
    assert_eq!((store.get().accounts, store.get().volume, errors.take().len()), (vec![], 9, 1));
    Ok(())
}
