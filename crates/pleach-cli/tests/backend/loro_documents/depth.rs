//! Trees and nested containers so deep that Loro's recursion outgrows a thread's stack.

use loro::{ContainerType, JsonMapOp, JsonTreeOp, LoroValue, TreeID};
use pleach_sync::__shared::{Socket, link_to_peer};

use super::*;

const CHAIN_AUTHOR: u64 = 1;

fn tree() -> ContainerID {
    ContainerID::new_root("tree", ContainerType::Tree)
}

fn create_node(target: TreeID, parent: Option<TreeID>) -> (ContainerID, JsonOpContent) {
    let create = JsonTreeOp::Create { target, parent, fractional_index: Default::default() };
    (tree(), JsonOpContent::Tree(create))
}

fn set(map: ContainerID, key: &str, value: impl Into<LoroValue>) -> (ContainerID, JsonOpContent) {
    (map, JsonOpContent::Map(JsonMapOp::Insert { key: key.into(), value: value.into() }))
}

fn root() -> ContainerID {
    ContainerID::new_root("root", ContainerType::Map)
}

/// A tree in which each node is the child of the one before.
struct Chain {
    nodes: i32,
}

impl Chain {
    fn node(index: i32) -> TreeID {
        TreeID::new(CHAIN_AUTHOR, index)
    }

    fn change(&self) -> JsonChange {
        let parent = |index| (index > 0).then(|| Self::node(index - 1));
        let nodes = (0..self.nodes).map(|index| create_node(Self::node(index), parent(index)));
        first_change(CHAIN_AUTHOR, None, 0, nodes)
    }

    fn update(&self) -> Bytes {
        encode(vec![self.change()])
    }

    /// `author` has seen only the chain. They add a node under the deepest, and a key to `root`.
    fn leaf_by(&self, author: u64) -> Bytes {
        let deepest = Self::node(self.nodes - 1);
        let operations = [
            create_node(TreeID::new(author, 0), Some(deepest)),
            set(root(), &author.to_string(), true),
        ];
        encode(vec![first_change(author, Some(deepest.id()), self.nodes as u32, operations)])
    }
}

/// With a bound store Loro takes time in the square of the depth, so these tests keep both small.
fn on_a_small_stack(test: fn() -> Outcome) {
    let thread = std::thread::Builder::new().stack_size(384 << 10).spawn(test);
    thread.unwrap().join().unwrap().unwrap();
}

async fn upload(address: &str, updates: impl IntoIterator<Item = Bytes>) {
    let mut client = RawClient::join(address, Engine::Loro, &[]).await;
    for update in updates {
        client.send_update(update).await;
        client.acknowledged().await;
    }
}

#[test]
fn the_server_takes_serves_compacts_and_reloads_a_deep_tree() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let chain = Chain { nodes: 100_000 };
        let served = serve(folder.path());
        upload(&served.address, [chain.update(), chain.leaf_by(2), chain.leaf_by(3)]).await;
        assert!(metric(&served.address, "compactions_total") > 0);
        drop(served);

        let served = serve(folder.path());
        let add_title = json!([{ "op": "add", "path": "/root/title", "value": "deep" }]);
        assert_eq!(patch(&served.address, "/docs/loro/board", add_title).0, 204);
        upload(&served.address, [chain.leaf_by(4)]).await;

        let expected = json!({ "title": "deep", "2": true, "3": true, "4": true });
        assert_eq!(stored_board(&served.address, Engine::Loro), expected);
        Ok(())
    });
}

#[test]
fn a_stored_deep_tree_opens_under_a_rule_in_the_backend_and_in_a_client() {
    block_on(async {
        let chain = Chain { nodes: 25_000 };
        let stored = vec![chain.update(), chain.leaf_by(2), chain.leaf_by(3)];
        let hosted = Hosted::with(|builder| builder.rule::<Json>("", "root", |_| Ok(()))).await?;
        hosted.storage.log(&board_id()).append(stored.clone()).await?;
        upload(&hosted.address, [chain.leaf_by(4)]).await;
        let backend = hosted.server.open::<Json>(Engine::Loro, "board", "root").await?;
        assert_eq!(backend.store().to_json(), json!({ "2": true, "3": true, "4": true }));

        let storage = Storage::open(hosted.folder.path().join("client.db"))?;
        storage.log(&board_id()).append(stored).await?;
        let offline =
            Client::<Json>::builder(Engine::Loro, "board").storage(storage).open().await?;
        assert_eq!(offline.store().to_json(), json!({ "2": true, "3": true }));
        Ok(())
    });
}

#[test]
fn two_peers_exchange_concurrent_leaves_of_a_deep_tree() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        let chain = Chain { nodes: 50_000 };
        let mut peers = Vec::new();
        for (author, socket) in (2..).zip(<[Socket; 2]>::from(Socket::pair())) {
            let storage = Storage::open(folder.path().join(format!("{author}.db")))?;
            storage.log(&board_id()).append(vec![chain.update(), chain.leaf_by(author)]).await?;
            let peer =
                Client::<Json>::builder(Engine::Loro, "board").storage(storage).open().await?;
            let state = peer.__state().clone();
            let forever = std::future::pending();
            tokio::spawn(async move { link_to_peer(&state, socket, author == 2, forever).await });
            peers.push(peer);
        }
        for peer in &peers {
            eventually(|| peer.store().to_json(), json!({ "2": true, "3": true }));
        }
        Ok(())
    });
}

#[test]
fn a_deep_tree_that_was_waiting_is_released_by_one_small_update() {
    on_a_small_stack(|| {
        let chain = Chain { nodes: 6000 };
        let first = first_change(9, None, 0, [set(root(), "first", true)]);
        let waiting = JsonChange { deps: vec![first.id], lamport: 1, ..chain.change() };
        // This one is concurrent with the chain, so Loro works the tree out from its history.
        let rival = first_change(8, None, 0, [create_node(TreeID::new(8, 0), None)]);
        let deepest = Chain::node(chain.nodes - 1);
        let move_under_deepest = JsonTreeOp::Move {
            target: TreeID::new(8, 0),
            parent: Some(deepest),
            fractional_index: Default::default(),
        };
        let mut mover = first_change(
            7,
            Some(deepest.id()),
            0,
            [(tree(), JsonOpContent::Tree(move_under_deepest))],
        );
        mover.deps.push(rival.id);

        let store = scratch::<Json>(Engine::Loro);
        for change in [rival, waiting, mover, first] {
            store.replica().import(&encode(vec![change]))?;
        }
        assert_eq!(store.to_json(), json!({ "first": true }));
        assert!(!store.replica().is_missing_updates()?);
        Ok(())
    });
}

#[test]
fn the_commands_merge_export_and_inspect_a_deep_tree() {
    let folder = tempfile::tempdir().unwrap();
    let chain = Chain { nodes: 200_000 };
    let files = [("chain", chain.update()), ("a", chain.leaf_by(2)), ("b", chain.leaf_by(3))];
    for (name, bytes) in files {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let run = |line: &str| {
        let output = pleach().current_dir(&folder).args(line.split(' ')).output().unwrap();
        assert!(output.status.success(), "{line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    run("merge chain a b -o merged");
    let root: Json = run("export merged --root root").parse().unwrap();
    assert_eq!(root, json!({ "2": true, "3": true }));
    assert!(run("inspect merged").contains("operations  200004"));
}

#[test]
fn a_store_binds_imports_reads_the_past_and_drops_a_deep_tree_on_a_small_stack() {
    on_a_small_stack(|| {
        let chain = Chain { nodes: 8000 };
        let doc = LoroDoc::new();
        doc.import(&chain.update())?;
        let store: Store<Json> = pleach_loro::bind(&doc, "root")?;
        store.replica().import(&chain.leaf_by(2))?;
        let earlier = store.history().checkpoint()?;
        store.replica().import(&chain.leaf_by(3))?;
        pleach_loro::with_doc(&store, |doc| doc.import(&chain.leaf_by(4)))??;
        assert_eq!(store.to_json(), json!({ "2": true, "3": true, "4": true }));
        assert_eq!(store.history().read(&earlier)?.to_json(), json!({ "2": true }));

        let whole: Store<Json> = pleach_loro::bind(&doc, pleach_loro::Target::Document)?;
        assert_eq!(whole.to_json()["root"], store.to_json());
        let copy = scratch::<Json>(Engine::Loro);
        copy.replica().import(&store.replica().export()?)?;
        copy.replica().import(&chain.leaf_by(5))?;
        assert_eq!(copy.to_json()["5"], true);
        Ok(())
    });
}

/// The limit on nesting does not count what has been deleted, but Loro still walks it.
#[test]
fn an_edit_to_the_deepest_of_many_deleted_maps_is_taken_after_a_reload() {
    const LEVELS: i32 = 60_000;
    block_on(async {
        let map = |index| ContainerID::new_normal(ID::new(1, index), ContainerType::Map);
        let parent = |index| if index == 0 { root() } else { map(index - 1) };
        let nest = (0..LEVELS).map(|index| set(parent(index), "k", map(index)));
        let history = first_change(1, None, 0, nest.chain([set(root(), "k", "deleted")]));
        let edit = [set(map(LEVELS - 1), "late", true), set(root(), "late", true)];
        let edit = first_change(2, Some(ID::new(1, LEVELS - 1)), LEVELS as u32, edit);

        let folder = tempfile::tempdir()?;
        let served = serve(folder.path());
        let other = first_change(3, None, 0, [set(root(), "other", true)]);
        upload(&served.address, [encode(vec![other]), encode(vec![history])]).await;
        eventually(|| metric(&served.address, "compactions_total"), 1);
        drop(served);

        let served = serve(folder.path());
        upload(&served.address, [encode(vec![edit])]).await;
        let expected = json!({ "k": "deleted", "late": true, "other": true });
        assert_eq!(stored_board(&served.address, Engine::Loro), expected);
        Ok(())
    });
}
