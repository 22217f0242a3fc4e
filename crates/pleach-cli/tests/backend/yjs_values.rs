//! What plain Yjs accepts is accepted, and handed on with the same bytes.

use std::fs;

use pleach_sync::Part;
use yrs::{Doc, Map, OffsetKind, Options, Transact};

use crate::support::*;

const STEPS: usize = 400;

/// One value under the key `k` of the root `r`, by the author 7.
fn entry_update(clock: u8, value: &[u8]) -> Vec<u8> {
    [&[1, 1, 7, clock, 0x28, 1, 1, b'r', 1, b'k', 1], value, &[0]].concat()
}

/// One embed, with this JSON, in the root `r`.
fn embed_update(json: &str) -> Vec<u8> {
    let mut update = vec![1, 1, 7, 0, 5, 1, 1, b'r'];
    yrs::encoding::write::Write::write_string(&mut update, json);
    update.push(0);
    update
}

fn whole_store(doc: &Doc) -> Store<Json> {
    pleach_yjs::bind(doc, pleach_yjs::Target::Document).unwrap()
}

#[test]
fn the_generator_uses_every_kind_of_content_and_the_awkward_values() {
    let Some(yjs) = RealYjs::start() else { return };
    let text = (0..2).flat_map(|seed| yjs.describe(&yjs.generate(seed, STEPS))).collect::<String>();
    let contents = ["Any", "Binary", "Doc", "Embed", "Format", "JSON", "String"];
    let containers =
        ["YMap", "YArray", "YText", "YXmlElement", "YXmlFragment", "YXmlHook", "YXmlText"];
    let values = ["9223372036854775807n", "10000000000000000000", "\\ud83d", "-0,", "NaN", "meta:"];
    let contents = contents.map(|kind| format!("Content{kind}"));
    for wanted in contents.iter().map(String::as_str).chain(containers).chain(values) {
        assert!(text.to_lowercase().contains(&wanted.to_lowercase()), "there is no {wanted}");
    }
}

#[test]
fn a_late_joiner_has_what_a_live_peer_has_after_a_compaction_and_a_restart() -> Outcome {
    let Some(yjs) = RealYjs::start() else { return Ok(()) };
    let data = tempfile::tempdir()?;
    let served = serve(data.path());
    let mut documents = Vec::new();
    for seed in seeds(0..4) {
        let name = seed.to_string();
        let updates = yjs.generate(seed, STEPS);
        let live = yjs.relay(&served.address, &name, &updates);
        assert_same_lines(&live, &yjs.describe(&updates), format!("live, seed {seed}"));
        let late = yjs.join(&served.address, &name, &[]);
        assert_same_lines(&late.lines, &live, format!("late, seed {seed}"));

        let compactions = metric(&served.address, "compactions_total");
        let path = format!("/docs/yjs/{name}");
        let add = json!([{ "op": "add", "path": "/filler", "value": { "text": noise(300_000) } }]);
        assert_eq!(patch(&served.address, &path, add).0, 204);
        eventually(|| metric(&served.address, "compactions_total") > compactions, true);
        let remove = json!([{ "op": "remove", "path": "/filler/text" }]);
        assert_eq!(patch(&served.address, &path, remove).0, 204);
        documents.push((name, live));
    }
    drop(served);

    let served = serve(data.path());
    for (name, live) in documents {
        let late = yjs.join(&served.address, &name, &[]);
        assert_same_lines(&late.lines, &live, format!("after a restart, seed {name}"));
    }
    Ok(())
}

#[test]
fn a_store_hands_on_what_it_imports_in_any_order() -> Outcome {
    let Some(yjs) = RealYjs::start() else { return Ok(()) };
    for seed in seeds(10..14) {
        let mut updates = yjs.generate(seed, STEPS);
        let wanted = yjs.describe(&updates);
        if seed % 2 == 1 {
            fastrand::Rng::with_seed(seed).shuffle(&mut updates);
        }
        let doc =
            Doc::with_options(Options { offset_kind: OffsetKind::Utf16, ..Options::default() });
        let store = whole_store(&doc);
        let (sender, heard) = std::sync::mpsc::channel();
        let listener = store.replica().on_update(move |update| sender.send(update.into_bytes()))?;
        let (first_half, second_half) = updates.split_at(updates.len() / 2);
        for update in first_half.iter() {
            store.replica().import(update)?;
        }
        let halfway = store.replica().export()?;
        for update in second_half.iter() {
            store.replica().import(update)?;
        }

        let heard: Vec<_> = heard.try_iter().collect();
        assert_same_lines(&yjs.describe(&heard), &wanted, format!("heard, seed {seed}"));
        let with_halfway = yjs.describe(&[&[halfway], second_half].concat());
        assert_same_lines(&with_halfway, &wanted, format!("halfway, seed {seed}"));
        // The originals belong to the document, not to the store that imported them.
        drop((listener, store));
        let exported = whole_store(&doc).replica().export()?;
        assert_same_lines(&yjs.describe(&[exported]), &wanted, format!("exported, seed {seed}"));
    }
    Ok(())
}

#[test]
fn a_client_gives_a_restored_server_the_values_that_it_was_given() {
    let Some(yjs) = RealYjs::start() else { return };
    block_on(async {
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("app.db"))?;
        let open = |hosted: &Hosted| {
            let builder = client::<Json>(&hosted.address, Engine::Yjs, "board");
            builder.storage(storage.clone()).part(Part::Document).open()
        };
        let first = Hosted::new().await?;
        let live = yjs.relay(&first.address, "board", &yjs.generate(20, STEPS));
        let client = open(&first).await?;
        client.synced().await?;
        client.close().await?;

        let empty = Hosted::new().await?;
        let client = open(&empty).await?;
        eventually(|| yjs.join(&empty.address, "board", &[]).lines.len(), live.len());
        assert_same_lines(&yjs.join(&empty.address, "board", &[]).lines, &live, "restored");
        Ok(client.close().await?)
    });
}

#[test]
fn merging_files_keeps_every_value_from_either_version_of_the_encoding() -> Outcome {
    let Some(yjs) = RealYjs::start() else { return Ok(()) };
    let folder = tempfile::tempdir()?;
    let merge = |files: &[Vec<u8>]| -> Outcome<Vec<u8>> {
        let mut command = pleach();
        command.current_dir(&folder).args(["merge", "-o", "merged"]);
        for (number, file) in files.iter().enumerate() {
            fs::write(folder.path().join(number.to_string()), file)?;
            command.arg(number.to_string());
        }
        let output = command.output()?;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(fs::read(folder.path().join("merged"))?)
    };
    for seed in seeds(30..32) {
        let mut updates = yjs.generate(seed, STEPS);
        let wanted = yjs.describe(&updates);
        // Version 2 has marks as UTF-8, so Yjs itself replaces half an emoji in them.
        let version_two = yjs.version_two(&updates);
        let from_version_two = yjs.describe(&[merge(std::slice::from_ref(&version_two))?]);
        let as_yjs_reads_it = yjs.describe_version_two(&version_two);
        assert_same_lines(&from_version_two, &as_yjs_reads_it, format!("version 2, seed {seed}"));
        updates.reverse();
        assert_same_lines(&yjs.describe(&[merge(&updates)?]), &wanted, format!("seed {seed}"));
    }
    Ok(())
}

#[test]
fn a_value_is_exported_in_the_bytes_in_which_it_was_imported() -> Outcome {
    let five_as_big_int = [122, 0, 0, 0, 0, 0, 0, 0, 5];
    let minus_zero = [125, 0x40];
    let half_as_double = [123, 0x3f, 0xe0, 0, 0, 0, 0, 0, 0];
    let values = [&five_as_big_int[..], &minus_zero, &half_as_double];
    let embeds = [r#"{"z":1,"a":"\ud83d"}"#, "[10000000000000000000, 1e999, 1.50]"];
    for update in
        values.map(|value| entry_update(0, value)).into_iter().chain(embeds.map(embed_update))
    {
        let replica = whole_store(&Doc::new()).replica();
        replica.import(&update)?;
        assert_eq!(replica.export()?, update);
    }
    Ok(())
}

#[test]
fn an_item_keeps_its_first_content_when_it_is_sent_again_with_another() -> Outcome {
    let first = entry_update(0, &[125, 5]);
    let replica = whole_store(&Doc::new()).replica();
    replica.import(&first)?;
    replica.import(&entry_update(0, &[122, 0, 0, 0, 0, 0, 0, 0, 9]))?;
    assert_eq!(replica.export()?, first);
    Ok(())
}

#[test]
fn a_store_reads_the_nearest_value_that_rust_can_hold() -> Outcome {
    let store: Store<Text> = pleach_yjs::bind(&Doc::new(), "r")?;
    let mut marked = vec![1, 2, 7, 0, 6, 1, 1, b'r', 1, b'm'];
    yrs::encoding::write::Write::write_string(&mut marked, r#"["\ud83d",10000000000000000000]"#);
    marked.extend([0x84, 7, 0, 1, b'x', 0]);
    store.replica().import(&marked)?;
    let text = store.get();
    let marks: Vec<_> = text.spans().map(|span| span.marks().get("m")).collect();
    assert_eq!(marks, [Some(json!(["\u{fffd}", 1e19]))]);
    Ok(())
}

#[test]
fn json_on_which_javascript_would_throw_is_still_refused() {
    let deep =
        |inner: &str, levels: usize| format!("{}{inner}{}", "[".repeat(levels), "]".repeat(levels));
    let refusal = |json: &str| {
        whole_store(&Doc::new()).replica().import(&embed_update(json)).unwrap_err().kind()
    };
    for json in ["{", r#""\ud83d"#, "010000000000000000000", "1e999e", &deep("é", 200), "\\é"] {
        assert_eq!(refusal(json), pleach::ErrorKind::InvalidBytes, "{json}");
    }
    assert_eq!(refusal(&deep("0", 513)), pleach::ErrorKind::TooDeep);
}

#[test]
fn live_values_keep_their_bytes_while_those_of_deleted_ones_are_dropped() -> Outcome {
    let kept = [122, 0, 0, 0, 0, 0, 0, 0, 5];
    let replica = whole_store(&Doc::new()).replica();
    replica.import(&entry_update(0, &kept))?;
    let author = Doc::new();
    let map = author.get_or_insert_map("other");
    for _ in 0..20 {
        let mut txn = author.transact_mut();
        map.insert(&mut txn, "k", yrs::any!({ "a": 1, "b": noise(50_000) }));
        replica.import(&txn.encode_update_v1())?;
    }
    assert!(replica.export()?.windows(kept.len()).any(|bytes| bytes == kept));
    Ok(())
}

#[test]
fn an_emoji_can_be_deleted_one_half_at_a_time() -> Outcome {
    let typed = [&[1, 1, 7, 0, 4, 1, 1, b'r', 4], "😀".as_bytes(), &[0]].concat();
    let deletion_at = |clock: u8| [0, 1, 7, 1, clock, 1];
    let store: Store<Text> = pleach_yjs::bind(&Doc::new(), "r")?;
    store.replica().import(&typed)?;
    store.replica().import(&deletion_at(1))?;
    assert_eq!(store.to_json(), "\u{fffd}");
    store.replica().import(&deletion_at(0))?;
    assert_eq!(store.to_json(), "");
    Ok(())
}
