//! Documents that peers laid out their own way: plain values, and roots of another type.

use std::fs;

use pleach_sync::Client;
use yrs::updates::decoder::Decode;
use yrs::{Any, Array, Out, ReadTxn, Transact};

use crate::support::*;

/// A document whose root list holds one plain record, as YKeyValue stores them.
fn with_plain_record(engine: Engine) -> Vec<u8> {
    let record = json!({ "key": "theme", "val": { "dark": false } });
    if engine == Engine::Yjs {
        let doc = yrs::Doc::new();
        let record = Any::from_json(&record.to_string()).unwrap();
        doc.get_or_insert_array("root").push_back(&mut doc.transact_mut(), record);
        return doc.transact().encode_diff_v1(&yrs::StateVector::default());
    }
    let doc = loro::LoroDoc::new();
    doc.get_list("root").push(serde_json::from_value::<loro::LoroValue>(record).unwrap()).unwrap();
    doc.export(loro::ExportMode::all_updates()).unwrap()
}

/// The items of the root list, with null for any that is a container.
fn plain_items(engine: Engine, document: &[u8]) -> Json {
    if engine == Engine::Yjs {
        let doc = yrs::Doc::new();
        let root = doc.get_or_insert_array("root");
        doc.transact_mut().apply_update(yrs::Update::decode_v1(document).unwrap()).unwrap();
        let plain = |item| if let Out::Any(value) = item { json!(value) } else { Json::Null };
        return root.iter(&doc.transact()).map(plain).collect();
    }
    let doc = loro::LoroDoc::new();
    doc.import(document).unwrap();
    let root = doc.get_list("root");
    (0..root.len()).map(|index| json!(root.get(index).unwrap().as_value())).collect()
}

fn changes() -> Json {
    json!([
        { "op": "replace", "path": "/root/0/val/dark", "value": true },
        { "op": "add", "path": "/root/-", "value": { "key": "size", "val": 3 } },
    ])
}

fn changed_records() -> Json {
    json!([{ "key": "theme", "val": { "dark": true } }, { "key": "size", "val": 3 }])
}

on_both_engines! {
    async fn a_patch_request_leaves_plain_records_plain(engine) {
        let hosted = Hosted::new().await?;
        let client = client::<Json>(&hosted.address, engine, "board").open().await?;
        client.store().replica().import(&with_plain_record(engine))?;
        client.saved().await?;

        assert_eq!(patch(&hosted.address, &format!("/docs/{engine}/board"), changes()).0, 204);
        eventually(|| client.store().get(), changed_records());
        assert_eq!(plain_items(engine, &client.store().replica().export()?), changed_records());
    }

    async fn the_patch_command_leaves_plain_records_plain(engine) {
        let folder = tempfile::tempdir()?;
        fs::write(folder.path().join("in"), with_plain_record(engine))?;
        fs::write(folder.path().join("changes"), changes().to_string())?;
        let output = pleach().args(["patch", "in", "changes", "-o", "out"]).current_dir(&folder).output()?;
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(plain_items(engine, &fs::read(folder.path().join("out"))?), changed_records());
    }

    async fn an_emptied_root_is_left_out_and_is_filled_by_its_name(engine) {
        let hosted = Hosted::new().await?;
        let status = |operation: Json| {
            patch(&hosted.address, &format!("/docs/{engine}/board"), json!([operation])).0
        };
        assert_eq!(status(json!({ "op": "add", "path": "/root", "value": [1] })), 204);
        assert_eq!(status(json!({ "op": "remove", "path": "/root/0" })), 204);
        assert_eq!(status(json!({ "op": "add", "path": "/root/-", "value": 2 })), 409);
        assert_eq!(status(json!({ "op": "add", "path": "/root", "value": [2] })), 204);
        assert_eq!(stored_board(&hosted.address, engine), json!([2]));
    }

    async fn a_client_opens_again_after_a_root_of_another_type_has_arrived(engine) {
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("client.db"))?;
        let open = || Client::<Board>::builder(engine, "board").storage(storage.clone()).open();
        let first = open().await?;
        first.store().replica().import(&with_plain_record(engine))?;
        let problems = first.store().problems();
        assert_eq!(problems[0].to_string(), "at the root: expected a map, found a list");
        first.close().await?;

        let second = open().await?;
        assert_eq!((second.store().get(), second.store().problems()), (Board::default(), problems));
    }
}
