//! The commands for document files, and `watch`.

use std::fs;
use std::io::Write;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;
use yrs::{Array, Map, ReadTxn, Text as _, Transact};

use crate::support::*;

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    /// Runs a command that dies if it takes more than 2 GB, or half a minute of the processor.
    fn run(&self, line: &str, input: &[u8]) -> Output {
        let mut command = Command::new("sh");
        command
            .args(["-c", r#"ulimit -d 2000000; ulimit -t 30; exec "$0" "$@""#])
            .arg(pleach().get_program());
        command.args(line.split(' ')).current_dir(&self.0);
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let _ = child.stdin.take().unwrap().write_all(input);
        child.wait_with_output().unwrap()
    }

    #[track_caller]
    fn pipe(&self, line: &str, input: impl AsRef<[u8]>) -> Vec<u8> {
        let output = self.run(line, input.as_ref());
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{line}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        output.stdout
    }

    #[track_caller]
    fn json(&self, line: &str) -> Json {
        serde_json::from_slice(&self.pipe(line, "")).unwrap()
    }

    /// It must fail, say `cause`, and leave every file as it was.
    #[track_caller]
    fn refuses(&self, line: &str, input: impl AsRef<[u8]>, cause: &str) {
        let files = || {
            let paths = fs::read_dir(&self.0).unwrap().map(|entry| entry.unwrap().path());
            paths
                .map(|path| (path.metadata().unwrap().modified().unwrap(), path))
                .collect::<std::collections::BTreeSet<_>>()
        };
        let before = files();
        let output = self.run(line, input.as_ref());
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && said.contains(cause),
            "{line}: {:?} {said:.300}",
            output.status
        );
        assert!(output.stdout.is_empty() && files() == before);
    }
}

on_both_engines! {
    async fn json_goes_in_and_comes_out_the_same(engine) {
        let folder = Folder::new();
        let numbers = json!([0, -1, 0.1, 1e300, 5e-324, 9007199254740993_u64, i64::MIN, 1.5]);
        let value = json!({ "numbers": numbers, "a/b~": { "": [null, true, [], {}] }, "text": "é😀\u{9b}\u{1b}[2J" });
        let document = folder.pipe(&format!("import - --engine {engine} -o -"), value.to_string());
        let printed = folder.pipe("export - --root root", &document);
        assert_eq!(serde_json::from_slice::<Json>(&printed)?, value);
        assert!(!str::from_utf8(&printed)?.contains(['\u{9b}', '\u{1b}']));

        folder.pipe(&format!("import - --engine {engine} --root list -o doc"), "[1, 2]");
        assert_eq!(folder.json("export doc"), json!({ "list": [1, 2] }));
        let described = String::from_utf8(folder.pipe("inspect doc", ""))?;
        assert!(described.starts_with(&format!("engine      {engine}\n")) && described.ends_with("\"list\": list of 2 items\n"), "{described}");
        folder.refuses("export doc --root lsit", "", r#"those with content are ["list"]"#);
    }

    async fn a_number_is_kept_exactly_or_refused(engine) {
        let folder = Folder::new();
        let import = format!("import - --engine {engine} -o doc");
        for number in ["18446744073709551615", "9223372036854775808", "-9007199254740993", "1e22", "0.30000000000000004"] {
            if folder.run(&import, format!("[{number}]").as_bytes()).status.success() {
                assert_eq!(folder.json("export doc --root root")[0], number.parse::<Json>()?);
            }
        }
        for number in ["18446744073709551616", "0.1234567890123456789012", "1e-999"] {
            folder.refuses(&import, format!("[\n{number}]"), &format!("line 2: the number {number} cannot be stored exactly"));
        }
    }

    async fn patched_copies_merge_and_diff(engine) {
        let folder = Folder::new();
        folder.pipe(&format!("import - --engine {engine} -o base"), r#"{"todos": [{"title": "a", "done": false}], "n": 1}"#);
        folder.pipe("patch base - --root root -o left", r#"[{"op": "replace", "path": "/todos/0", "value": {"title": "a", "done": true}}]"#);
        folder.pipe("patch base - -o right", r#"[{"op": "replace", "path": "/root/todos/0/title", "value": "b"}, {"op": "add", "path": "/root/todos/-", "value": 2}]"#);
        folder.pipe("merge left right -o left", "");
        let merged = json!({ "root": { "todos": [{ "title": "b", "done": true }, 2], "n": 1 } });
        assert_eq!([folder.json("export left"), folder.json("export right base left")], [merged.clone(), merged.clone()]);

        let mut base = folder.json("export base");
let difference = folder.json("diff base left");
        json_patch::patch(&mut base, &serde_json::from_value::<json_patch::Patch>(difference.clone())?)?;
        assert_eq!((base, difference.as_array().unwrap().len(), folder.json("diff left left")), (merged, 3, json!([])));

        let half = r#"[{"op": "remove", "path": "/root/n"}, {"op": "test", "path": "/root/todos/1", "value": 3}]"#;
        folder.refuses("patch left - -o left", half, "/root/todos/1");
    }

    async fn missing_updates_are_warned_of(engine) {
        let folder = Folder::new();
        let store = scratch::<Vec<u8>>(engine);
        for number in 1..=3 {
            folder.put(&number.to_string(), update_of(&store, |store| store.edit(|list| list.push(number))));
        }
        let output = folder.run("export 1 3 --root root", b"");
        assert_eq!(serde_json::from_slice::<Json>(&output.stdout)?, json!([1]));
        assert!(output.status.success() && output.stderr.starts_with(b"warning: updates are missing"));
        assert_eq!(folder.json("export 3 2 1"), json!({ "root": [1, 2, 3] }));

        match engine {
            Engine::Yjs => assert!(folder.run("merge 1 3 -o gappy", b"").status.success() && folder.json("export gappy 2")["root"] == json!([1, 2, 3])),
            _ => folder.refuses("merge 1 3 -o gappy", "", "updates are missing"),
        }
    }

    async fn what_is_too_deep_or_too_large_is_refused_quickly(engine) {
        let folder = Folder::new();
        let import = format!("import - --engine {engine} -o doc");
        folder.pipe(&import, "[".repeat(127) + &"]".repeat(127));
        assert!(folder.pipe("export doc --root root", "").starts_with(b"[\n  [\n"));
        folder.refuses(&import, "[".repeat(1_000_000), "nested more than 127 levels");

        folder.pipe(&import, r#"{"a": {"b": [1, 2, 3]}}"#);
        let copies = |from: &str, to: fn(usize) -> String, count| Json::from_iter((0..count).map(|n| json!({ "op": "copy", "from": from, "path": to(n) }))).to_string();
        folder.refuses("patch doc - --root root -o doc", copies("/a", |_| "/a/b".into(), 200), "nested");
        folder.refuses("patch doc - --root root -o doc", copies("/a", |n| format!("/a/{n}"), 60), "copies");

        let names: Vec<_> = nesting_updates(engine, 600).iter().enumerate().map(|(n, update)| {
            folder.put(&n.to_string(), update);
            n.to_string()
        }).collect();
        folder.refuses(&format!("export {}", names.join(" ")), "", "512 levels");
        folder.refuses("export -", deep_yjs_value(200_000), "deep");
        fs::File::create(folder.0.path().join("huge"))?.set_len(600 << 20)?;
        folder.refuses("inspect huge", "", "huge: it is over the limit of 512 MiB");
    }

    async fn watch_prints_the_document_and_then_its_patches(engine) {
        let hosted = Hosted::new().await?;
        let client = join(&hosted.address, engine).await?;
        add(&client, "a");
        client.saved().await?;
        let url = format!("ws://{}/{engine}/board", hosted.address);
        let mut watcher = Process::start(pleach().args(["watch", &url]).stderr(Stdio::null()));
        assert_eq!(watcher.line(), r#"{"root":{"items":["a"]}}"#);
        add(&client, "b");
        assert_eq!(watcher.line(), r#"[{"op":"add","path":"/root/items/1","value":"b"}]"#);

        request(&hosted.address, &format!("DELETE /docs/{engine}/board"), &[], &[]);
        assert!(!watcher.wait().success());
    }
}

#[test]
fn a_loro_snapshot_is_looked_over_as_an_update_is() {
    let doc = loro::LoroDoc::new();
    let value = (0..600).fold(loro::LoroValue::Null, |inner, _| vec![inner].into());
    doc.get_map("root").insert("k", value).unwrap();
    let snapshot = doc.export(loro::ExportMode::Snapshot).unwrap();
    Folder::new().refuses("export -", snapshot, "nested more than 512 levels");
}

#[test]
fn json_is_read_as_people_save_it() {
    let folder = Folder::new();
    let text = "\r\n{\r\n\r\n  \"name\": \"é😀\"\r\n}\r\n\r\n";
    let marked = format!("\u{feff}{text}");
    let mut files = vec![text.into(), marked.clone().into_bytes()];
    for unit in [u16::to_le_bytes, u16::to_be_bytes] {
        files.extend(
            [text, &marked].map(|text| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()),
        );
    }
    for file in files {
        folder.pipe("import - --engine yjs -o doc", file);
        assert_eq!(folder.json("export doc --root root"), json!({ "name": "é😀" }));
    }
    let faults: [(&[u8], _); 6] = [
        (b"{\n\"caf\xe9\": 1}", "line 2: it is not UTF-8, perhaps a legacy code page"),
        (b"{\n\n// why\n}", "line 3: JSON does not allow comments"),
        (b"[1,\r\n2,\r\n]", "line 3: JSON does not allow a trailing comma"),
        (b" \n", "it is empty"),
        (b"5", "must be an object or an array"),
        (b"{\"a\": ", "line 1: EOF"),
    ];
    for (file, cause) in faults {
        folder.refuses("import - --engine yjs -o doc", file, cause);
    }
}

#[test]
fn yjs_version_two_is_read_and_version_one_is_written() {
    let folder = Folder::new();
    let doc = yrs::Doc::new();
    let map = doc.get_or_insert_map("map");
    let list = doc.get_or_insert_array("list");
    let text = doc.get_or_insert_text("text");
    let mut txn = doc.transact_mut();
    map.insert(&mut txn, "k", "v");
    list.insert_range(&mut txn, 0, [1, 2, 3]);
    list.remove(&mut txn, 1);
    text.insert(&mut txn, 0, "é😀");
    folder.put("two", txn.encode_state_as_update_v2(&Default::default()));

    let expected = json!({ "map": { "k": "v" }, "list": [1, 3], "text": "é😀" });
    let written = folder.pipe("merge two -o -", "");
    assert!(<yrs::Update as yrs::updates::decoder::Decode>::decode_v1(&written).is_ok());
    folder.put("one", written);
    assert_eq!(
        [folder.json("export two"), folder.json("export one")],
        [expected.clone(), expected]
    );
}

#[test]
fn the_wrong_file_is_named_with_the_cause() {
    let folder = Folder::new();
    for engine in ["yjs", "loro"] {
        let bytes =
            folder.pipe(&format!("import - --engine {engine} -o -"), r#"{"a": "some text"}"#);
        folder.put(engine, &bytes);
        folder.refuses("merge - -o out", &bytes[..bytes.len() - 4], "stdin: not a");
    }
    folder.refuses(
        "merge yjs loro -o out",
        "",
        "loro: it is a loro document, and the first file is a yjs document",
    );
    folder.refuses("export -", r#"{"a": 1}"#, "it is JSON; `pleach import`");
    folder.refuses("export -", "", "it is empty");
    folder.refuses("export a\u{1b}b", "", "error: a\\u{1b}b: No such file");
    folder.refuses("merge yjs -o nowhere/out", "", "cannot write nowhere/out");
    for command in
        ["serve", "token", "copy", "import", "export", "patch", "merge", "diff", "inspect", "watch"]
    {
        assert!(
            String::from_utf8_lossy(&folder.pipe(&format!("{command} --help"), ""))
                .contains(&format!("  pleach {command} "))
        );
    }
}

#[test]
fn a_shallow_snapshot_and_a_later_update_merge_in_either_order() {
    let folder = Folder::new();
    let doc = loro::LoroDoc::new();
    let text = doc.get_text("text");
    for letter in ["a", "b"] {
        text.push_str(letter).unwrap();
        doc.commit();
    }
    let shallow = doc.export(loro::ExportMode::shallow_snapshot(&doc.oplog_frontiers()));
    folder.put("shallow", shallow.unwrap());
    let version = doc.oplog_vv();
    text.push_str("c").unwrap();
    folder.put("update", doc.export(loro::ExportMode::updates(&version)).unwrap());

    for files in ["shallow update", "update shallow"] {
        folder.pipe(&format!("merge {files} -o merged"), "");
        assert_eq!(folder.json("export merged"), json!({ "text": "abc" }), "{files}");
    }
}

#[test]
fn an_emptied_yjs_array_shows_as_an_object_and_is_filled_by_its_name() {
    let folder = Folder::new();
    folder.pipe("import - --engine yjs -o doc", "[1]");
    folder.pipe("patch doc - -o doc", r#"[{ "op": "remove", "path": "/root/0" }]"#);
    assert_eq!(folder.json("export doc --root root"), json!({}));
    folder.pipe("patch doc - -o doc", r#"[{ "op": "add", "path": "/root", "value": [2] }]"#);
    assert_eq!(folder.json("export doc --root root"), json!([2]));
}
