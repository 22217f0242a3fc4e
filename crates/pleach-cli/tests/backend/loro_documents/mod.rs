//! Loro documents that are large, deep or have many authors, and Loro's own JavaScript client.

mod authors;
mod catch_up;
mod depth;
mod joining;

use bytes::Bytes;
use loro::{ContainerID, ExportMode, ID, JsonChange, JsonOp, JsonOpContent, JsonSchema, LoroDoc};
use pleach_harness::node;
use pleach_protocol::wire::loro::{self as wire, Message};
use pleach_storage::DocumentId;

use crate::support::*;

/// loro-websocket's client, on the document `board`.
struct StockClient(Process);

impl StockClient {
    /// `None` if the test is skipped.
    fn start() -> Option<Self> {
        Some(Self(Process::start(&mut node("tests/js/dist/loro-client.js")?)))
    }

    fn ask(&self, command: Json) -> Json {
        self.0.ask(command).parse().unwrap()
    }

    fn join(&self, address: &str) {
        self.ask(json!(["join", format!("ws://{address}/loro")]));
    }

    fn import(&self, bytes: &[u8]) {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        self.ask(json!(["importFile", file.path()]));
    }

    fn state(&self, name: &str) -> Json {
        self.ask(json!(["state"]))[name].take()
    }

    fn root(&self) -> Json {
        self.ask(json!(["get"]))
    }
}

/// Asks for the document `board` with the version of `doc`.
async fn join_as(address: &str, doc: &LoroDoc) -> Outcome<RawClient> {
    let mut client = RawClient::connect_to_loro(address).await;
    let join = Message::JoinRequest {
        crdt: wire::DOCUMENT,
        room_id: "board".into(),
        auth: Vec::new(),
        version: doc.oplog_vv().encode(),
    };
    client.send(wire::encode(&join).unwrap()).await;
    Ok(client)
}

fn board_id() -> DocumentId {
    DocumentId::new(Engine::Loro, "board").unwrap()
}

fn all_updates(doc: &LoroDoc) -> Bytes {
    doc.export(ExportMode::all_updates()).unwrap().into()
}

/// Makes `snapshot` the stored document `board`, as a compaction leaves it.
async fn store_snapshot(storage: &Storage, snapshot: Vec<u8>) -> Outcome {
    let mut log = storage.log(&board_id());
    log.append(vec![all_updates(&LoroDoc::new())]).await?;
    log.compact(snapshot.into(), Vec::new()).await?;
    Ok(())
}

/// The first change of `author`, with operations of one step each.
fn first_change(
    author: u64,
    after: Option<ID>,
    lamport: u32,
    operations: impl IntoIterator<Item = (ContainerID, JsonOpContent)>,
) -> JsonChange {
    let number = |(counter, (container, content))| JsonOp { content, container, counter };
    JsonChange {
        id: ID::new(author, 0),
        timestamp: 0,
        deps: after.into_iter().collect(),
        lamport,
        msg: None,
        ops: (0..).zip(operations).map(number).collect(),
    }
}

/// Encodes changes without applying them, which for these documents would take far longer.
fn encode(changes: Vec<JsonChange>) -> Bytes {
    let doc = LoroDoc::new();
    doc.detach();
    let schema =
        JsonSchema { schema_version: 1, start_version: Default::default(), peers: None, changes };
    doc.import_json_updates(schema).unwrap();
    match doc.export_pending_updates().unwrap() {
        Some(waiting) => waiting.into(),
        None => all_updates(&doc),
    }
}
