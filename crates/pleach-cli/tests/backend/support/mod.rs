//! Servers and clients to test with.

pub mod paused_clock;
mod proxy;
mod raw;
mod slow_link;
mod yjs;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

pub use pleach::Engine;
pub use pleach::prelude::*;
pub use pleach_harness::{Cluster, Process, STUCK_TIMEOUT, Served, eventually, free_port};
pub use pleach_server::{Access, Grant, Limits, Secret, Server, ServerBuilder, Storage};
pub use pleach_sync::{Client, ClientBuilder, Connection};
pub use proxy::Proxy;
pub use raw::RawClient;
use serde::{Deserialize, Serialize};
pub use slow_link::SlowLink;
use tempfile::TempDir;
use tokio::net::TcpListener;
pub use yjs::{Joined, RealYjs, assert_same_lines, seeds};

pub type Outcome<T = ()> = anyhow::Result<T>;

/// Declares an async test for each of two values. A test is skipped if its value is `None`.
macro_rules! on_each {
    ($one:ident: $first:expr, $other:ident: $second:expr; $(async fn $name:ident($value:ident: $type:ty) $body:block)*) => {$(
        mod $name {
            use super::*;

            async fn run($value: $type) -> Outcome {
                $body
                Ok(())
            }

            #[test]
            fn $one() {
                if let Some(value) = $first {
                    block_on(run(value));
                }
            }

            #[test]
            fn $other() {
                if let Some(value) = $second {
                    block_on(run(value));
                }
            }
        }
    )*};
}

macro_rules! on_both_engines {
    ($(async fn $name:ident($engine:ident) $body:block)*) => {
        on_each!(yjs: Some(Engine::Yjs), loro: Some(Engine::Loro); $(async fn $name($engine: Engine) $body)*);
    };
}

/// The test has a thread of its own, so it may block.
pub fn block_on(test: impl Future<Output = Outcome>) {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build();
    let bounded = async { tokio::time::timeout(3 * STUCK_TIMEOUT, test).await };
    runtime.unwrap().block_on(bounded).expect("the test is stuck").unwrap();
}

#[derive(Model, Debug, Clone, Default, PartialEq)]
pub struct Board {
    pub title: String,
    pub items: Vec<String>,
    pub notes: Text,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Person {
    pub name: String,
}

pub fn person(name: &str) -> Person {
    Person { name: name.into() }
}

pub fn others<T>(client: &Client<T>) -> Vec<String> {
    client.presence::<Person>().others().into_values().map(|person| person.name).collect()
}

pub fn add(client: &Client<Board>, item: &str) {
    client.store().edit(|board| board.items().push(item)).unwrap();
}

/// In alphabetical order.
pub fn items(client: &Client<Board>) -> Vec<String> {
    let mut items = client.store().get().items;
    items.sort();
    items
}

/// Text that does not compress.
pub fn noise(len: usize) -> String {
    std::iter::repeat_with(fastrand::alphanumeric).take(len).collect()
}

pub fn client<T: Model + Default>(address: &str, engine: Engine, name: &str) -> ClientBuilder<T> {
    let builder = Client::builder(engine, name).server(format!("ws://{address}/{engine}"));
    builder.max_backoff(Duration::from_millis(200))
}

/// A client of the document `board`, once it is in sync.
pub async fn join(address: &str, engine: Engine) -> Outcome<Client<Board>> {
    let client = client(address, engine, "board").open().await?;
    client.synced().await?;
    Ok(client)
}

pub async fn refusal<T>(client: &Client<T>) -> String {
    let is_refused =
        |status: &pleach_sync::Status| matches!(status.connection(), Connection::Refused(_));
    client.wait_until(is_refused).await.unwrap();
    client.synced().await.unwrap_err().to_string()
}

/// A server in this process.
pub struct Hosted {
    pub server: Server,
    pub storage: Storage,
    pub address: String,
    pub folder: TempDir,
}

impl Hosted {
    pub async fn new() -> Outcome<Self> {
        Self::with(|builder| builder).await
    }

    pub async fn limited(change: impl FnOnce(&mut Limits)) -> Outcome<Self> {
        let mut limits = Limits::default();
        change(&mut limits);
        Self::with(|builder| builder.limits(limits)).await
    }

    pub async fn with(configure: impl FnOnce(ServerBuilder) -> ServerBuilder) -> Outcome<Self> {
        let folder = tempfile::tempdir()?;
        let storage = Storage::open(folder.path().join("pleach.db"))?;
        let server = configure(Server::builder(storage.clone())).build();
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let serving = server.clone();
        let address = listener.local_addr()?.to_string();
        tokio::spawn(async move { serving.serve(listener, std::future::pending()).await });
        Ok(Self { server, storage, address, folder })
    }

    /// Changes its database behind its back.
    pub fn sql(&self, sql: &str) {
        sqlite(&self.folder.path().join("pleach.db"), sql);
    }
}

pub fn sqlite(file: &Path, sql: &str) {
    rusqlite::Connection::open(file).unwrap().execute_batch(sql).unwrap();
}

pub const BREAK_WRITES: &str =
    "CREATE TRIGGER broken BEFORE INSERT ON updates BEGIN SELECT RAISE(FAIL, 'worn out'); END";
pub const RESTORE_WRITES: &str = "DROP TRIGGER broken";

pub fn pleach() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pleach"));
    command.env("RUST_LOG", "off").env_remove("PLEACH_DATABASE").env_remove("PLEACH_TOKEN");
    command
}

pub fn serve(data: &Path) -> Served {
    Served::start(pleach().args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(data))
}

/// The status, and the body: as JSON if it is that.
pub fn request(address: &str, line: &str, headers: &[(&str, &str)], body: &[u8]) -> (u16, Json) {
    let (method, path) = line.split_once(' ').unwrap();
    let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
    let request =
        ureq::http::Request::builder().method(method).uri(format!("http://{address}{path}"));
    let request =
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
    let agent = config.timeout_global(Some(STUCK_TIMEOUT)).build().new_agent();
    let mut response = match body {
        [] => agent.run(request.body(()).unwrap()),
        _ => agent.run(request.body(body).unwrap()),
    }
    .unwrap();
    let text = response.body_mut().with_config().limit(1 << 30).read_to_string().unwrap();
    (response.status().as_u16(), text.parse().unwrap_or(Json::String(text)))
}

pub fn get(address: &str, path: &str) -> (u16, Json) {
    request(address, &format!("GET {path}"), &[], &[])
}

pub fn patch(address: &str, path: &str, patch: Json) -> (u16, Json) {
    request(address, &format!("PATCH {path}"), &[], patch.to_string().as_bytes())
}

/// The root of the document `board`, as the server has it.
pub fn stored_board(address: &str, engine: Engine) -> Json {
    get(address, &format!("/docs/{engine}/board")).1["root"].clone()
}

pub fn metric(address: &str, name: &str) -> u64 {
    let text = get(address, "/metrics").1;
    let start = format!("pleach_{name} ");
    let line = text.as_str().unwrap().lines().find_map(|line| line.strip_prefix(&start));
    line.unwrap_or_else(|| panic!("there is no metric {name}")).parse().unwrap()
}

/// A store with no server, to make updates with.
pub fn scratch<T: Model + Default>(engine: Engine) -> Store<T> {
    match engine {
        Engine::Yjs => pleach_yjs::bind(&yrs::Doc::new(), "root"),
        Engine::Loro => pleach_loro::bind(&loro::LoroDoc::new(), "root"),
        other => panic!("the tests cannot bind a {other} document"),
    }
    .unwrap()
}

/// The update that `edit` makes in `store`.
pub fn update_of<T: Model>(
    store: &Store<T>,
    edit: impl FnOnce(&Store<T>) -> pleach::Result<()>,
) -> Vec<u8> {
    let before = store.replica().version().unwrap();
    edit(store).unwrap();
    store.replica().export_since(&before).unwrap()
}

/// The updates of a document that gains one level of containers with each.
pub fn nesting_updates(engine: Engine, levels: usize) -> Vec<Vec<u8>> {
    use yrs::{Map, Transact};
    if engine == Engine::Yjs {
        let doc = yrs::Doc::new();
        let mut map = doc.get_or_insert_map("root");
        let deeper = |_| {
            let mut txn = doc.transact_mut();
            map = map.insert(&mut txn, "k", yrs::MapPrelim::default());
            txn.encode_update_v1()
        };
        return (0..levels).map(deeper).collect();
    }
    let doc = loro::LoroDoc::new();
    let mut map = doc.get_map("root");
    let deeper = |_| {
        let before = doc.oplog_vv();
        map = map.insert_container("k", loro::LoroMap::new()).unwrap();
        doc.export(loro::ExportMode::updates(&before)).unwrap()
    };
    (0..levels).map(deeper).collect()
}

/// A Yjs update with one value, of arrays that have one member each.
pub fn deep_yjs_value(levels: usize) -> Vec<u8> {
    [&[1, 1, 7, 0, 0x28, 1, 1, b'r', 1, b'k', 1][..], &[117, 1].repeat(levels), &[126, 0]].concat()
}
