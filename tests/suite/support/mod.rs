//! Peers on either engine, and small tools for watching them.

pub mod models;
mod raw;

use std::ops::Deref;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pleach::reactive::Job;
use pleach::{Model, Patch, Result, Snapshot, Store, Subscription};
pub use pleach_harness::skip;
pub use raw::Raw;
use yrs::updates::decoder::Decode;
use yrs::{ReadTxn, Transact};

/// Declares tests that run once for each engine, and in each twice, so that either peer wins ties.
macro_rules! on_both_engines {
    ($(fn $name:ident($world:ident) $body:block)*) => {$(
        mod $name {
            use super::*;

            fn run($world: $crate::support::World) -> pleach::Result<()> {
                $body
                Ok(())
            }

            #[test]
            fn yjs() {
                $crate::support::World::each($crate::support::Engine::Yjs, run);
            }

            #[test]
            fn loro() {
                $crate::support::World::each($crate::support::Engine::Loro, run);
            }
        }
    )*};
}

pub use pleach::Engine;

pub const ROOT: &str = "root";

#[derive(Debug, Clone, Copy)]
pub struct World {
    pub engine: Engine,
    /// Later peers get lower ids, and Yjs documents count text in UTF-16.
    pub flipped: bool,
}

impl World {
    pub fn each(engine: Engine, run: fn(Self) -> Result<()>) {
        for flipped in [false, true] {
            run(Self { engine, flipped })
                .unwrap_or_else(|error| panic!("flipped: {flipped}: {error:?}"));
        }
    }

    pub fn doc(self, peer: u64) -> Doc {
        self.doc_with(peer, false)
    }

    pub fn doc_with(self, peer: u64, keep_history: bool) -> Doc {
        let id = if self.flipped { 100 - peer } else { 1 + peer };
        self.new_doc(id, keep_history)
    }

    pub fn doc_with_author(self, id: u64) -> Doc {
        self.new_doc(id, false)
    }

    fn new_doc(self, id: u64, keep_history: bool) -> Doc {
        match self.engine {
            Engine::Yjs => Doc::Yjs(yrs::Doc::with_options(yrs::Options {
                client_id: yrs::block::ClientID::new(id),
                offset_kind: if self.flipped {
                    yrs::OffsetKind::Utf16
                } else {
                    yrs::OffsetKind::Bytes
                },
                skip_gc: keep_history,
                ..Default::default()
            })),
            _ => {
                let doc = loro::LoroDoc::new();
                doc.set_peer_id(id).unwrap();
                Doc::Loro(doc)
            }
        }
    }

    pub fn peer<T: Model + Default>(self, number: u64) -> Peer<T> {
        Peer::on(self.doc(number))
    }

    pub fn pair<T: Model + Default>(self) -> (Peer<T>, Peer<T>) {
        (self.peer(0), self.peer(1))
    }

    /// Two peers that both have `start`.
    pub fn pair_with<T: Model + Default>(self, start: T) -> (Peer<T>, Peer<T>) {
        let (a, b) = self.pair::<T>();
        a.apply(start).unwrap();
        sync(&a, &b);
        (a, b)
    }
}

#[derive(Clone)]
pub enum Doc {
    Yjs(yrs::Doc),
    Loro(loro::LoroDoc),
}

impl Doc {
    pub fn bind<T: Model + Default>(&self, root: &str) -> Result<Store<T>> {
        match self {
            Self::Yjs(doc) => pleach_yjs::bind(doc, root),
            Self::Loro(doc) => pleach_loro::bind(doc, root),
        }
    }

    pub fn bind_whole<T: Model + Default>(&self) -> Result<Store<T>> {
        match self {
            Self::Yjs(doc) => pleach_yjs::bind(doc, pleach_yjs::Target::Document),
            Self::Loro(doc) => pleach_loro::bind(doc, pleach_loro::Target::Document),
        }
    }

    pub fn attach<T: Model + Default>(&self, store: &Store<T>, root: &str) -> Result<()> {
        match self {
            Self::Yjs(doc) => pleach_yjs::attach(store, doc, root),
            Self::Loro(doc) => pleach_loro::attach(store, doc, root),
        }
    }

    /// Applies an update as a provider would, behind the store's back.
    pub fn apply(&self, update: &[u8]) {
        match self {
            Self::Yjs(doc) => {
                doc.transact_mut().apply_update(yrs::Update::decode_v1(update).unwrap()).unwrap()
            }
            Self::Loro(doc) => drop(doc.import(update).unwrap()),
        }
    }

    /// Something that is equal at two moments only if nothing was written in between.
    pub fn fingerprint(&self) -> String {
        match self {
            Self::Yjs(doc) => format!("{:?}", doc.transact().snapshot()),
            Self::Loro(doc) => format!("{} {}", doc.len_ops(), doc.get_pending_txn_len()),
        }
    }
}

pub struct Peer<T> {
    pub doc: Doc,
    pub store: Store<T>,
    jobs: Log<Job>,
}

impl<T: Model + Default> Peer<T> {
    /// Its scheduler only queues, so that no test depends on another thread's timing.
    pub fn on(doc: Doc) -> Self {
        let store = doc.bind::<T>(ROOT).unwrap();
        let jobs = Log::new();
        store.runtime().set_scheduler(jobs.writer());
        Self { doc, store, jobs }
    }

    pub fn run_jobs(&self) {
        for job in self.jobs.take() {
            job.run();
        }
    }

    /// Rule 1: the live tree is what a fresh bind gives.
    #[track_caller]
    pub fn check(&self) -> Store<T> {
        self.run_jobs();
        let fresh = self.doc.bind::<T>(ROOT).unwrap();
        assert_same(&self.snapshot(), &fresh.snapshot(), "the live tree against a fresh bind");
        assert_eq!(self.problems(), fresh.problems());
        self.__verify().unwrap();
        fresh
    }
}

impl<T> Deref for Peer<T> {
    type Target = Store<T>;
    fn deref(&self) -> &Store<T> {
        &self.store
    }
}

#[track_caller]
pub fn sync<A: Model + Default, B: Model + Default>(a: &Peer<A>, b: &Peer<B>) {
    a.replica().sync_with(&b.replica()).unwrap();
    a.check();
    b.check();
}

/// Syncs, and returns what both then have.
#[track_caller]
pub fn merged<T: Model + Default>(a: &Peer<T>, b: &Peer<T>) -> T {
    sync(a, b);
    assert_same(&a.snapshot(), &b.snapshot(), "two peers");
    assert_eq!(a.problems(), b.problems());
    a.get()
}

/// Says only what differs.
#[track_caller]
pub fn assert_same<T: Model>(found: &Snapshot<T>, expected: &Snapshot<T>, what: &str) {
    if found != expected {
        let difference = json_patch::diff(&found.to_json(), &expected.to_json());
        panic!(
            "{what}: {}",
            if difference.is_empty() {
                "the marks differ".into()
            } else {
                format!("it would take {difference}")
            }
        );
    }
}

/// What callbacks have been given.
pub struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    pub fn new() -> Self {
        Self(Arc::default())
    }

    pub fn writer(&self) -> impl Fn(T) + Clone + use<T> {
        let entries = self.0.clone();
        move |entry| entries.lock().unwrap().push(entry)
    }

    /// Middleware that logs what `describe` makes of each action as it starts.
    pub fn starts<D: Fn(&pleach::Action) -> T>(
        &self,
        describe: D,
    ) -> impl Fn(&pleach::Action) -> Result<()> + use<T, D> {
        let write = self.writer();
        move |action| {
            write(describe(action));
            Ok(())
        }
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// Each set of patches, as RFC 6902.
pub fn log_patches<T: Model>(store: &Store<T>) -> (Log<pleach::Json>, Subscription) {
    let log = Log::new();
    let write = log.writer();
    (log, store.on_patches(move |set| write(Patch::to_json_patch(set.patches()))))
}

pub fn log_updates<T>(store: &Store<T>) -> (Log<pleach::Update>, Subscription) {
    let log = Log::new();
    let subscription = store.replica().on_update(log.writer()).unwrap();
    (log, subscription)
}

pub fn problems<T: Model>(store: &Store<T>) -> Vec<String> {
    store.problems().iter().map(ToString::to_string).collect()
}

/// A folder of outside test data, or `None` after saying that the test is skipped.
pub fn corpus(folder: &str) -> Option<PathBuf> {
    Some(pleach_harness::corpus()?.join(folder))
}
