//! A peer with everything that must stay true of it.

use pleach::prelude::*;
use pleach::{Computed, Model, Patch, PatchSet, Snapshot, Subscription, UndoManager, Update};

use crate::support::{Doc, Log, Peer, assert_same, log_updates};

pub type Derivation<T> = for<'a> fn(<T as Model>::View<'a>) -> String;

/// Something else that is derived from a store.
pub trait Observer<T> {
    fn peek(&self);
    fn check(&mut self, expected: &T);
}

pub struct Watched<T: Model> {
    pub peer: Peer<T>,
    pub undo: UndoManager,
    pub updates: Log<Update>,
    pub patches: Log<PatchSet>,
    /// Follows the native patches, marks and all.
    follower: Store<Json>,
    /// Follows their RFC 6902 form, through another crate's implementation of it.
    json: Json,
    last_checked: Snapshot,
    derived: Vec<Derived<T>>,
    observers: Vec<Box<dyn Observer<T>>>,
    problems: (Log<Vec<pleach::Problem>>, Vec<pleach::Problem>),
    errors: Log<pleach::Error>,
    _subscriptions: Vec<Subscription>,
}

struct Derived<T: Model> {
    derive: Derivation<T>,
    unwatched: Computed<String>,
    seen: Log<String>,
    latest: String,
}

fn untyped<T: Model>(store: &Store<T>) -> Snapshot {
    store.snapshot().at("").unwrap()
}

impl<T: Model + Default> Watched<T> {
    pub fn new(doc: Doc, derivations: &[Derivation<T>]) -> Self {
        let peer = Peer::<T>::on(doc);
        let (updates, on_update) = log_updates(&peer);
        let patches = Log::new();
        let problems = Log::new();
        let errors = Log::new();
        peer.on_error(errors.writer());
        let store = peer.store.clone();
        let mut subscriptions = vec![
            on_update,
            peer.on_patches(patches.writer()),
            peer.watch(move |_| store.problems(), problems.writer()),
        ];
        let derived = (derivations.iter())
            .map(|&derive| {
                let seen = Log::new();
                subscriptions.push(peer.watch(derive, seen.writer()));
                Derived { derive, unwatched: peer.computed(derive), seen, latest: String::new() }
            })
            .collect();
        Self {
            undo: peer
                .undo_manager()
                .limit(20)
                .merge_typing(std::time::Duration::ZERO)
                .start()
                .unwrap(),
            follower: Store::from_snapshot(&untyped(&peer)).unwrap(),
            json: peer.to_json(),
            last_checked: untyped(&peer),
            peer,
            updates,
            patches,
            derived,
            observers: Vec::new(),
            problems: (problems, Vec::new()),
            errors,
            _subscriptions: subscriptions,
        }
    }

    pub fn with(self, observers: fn(&Store<T>) -> Observers<T>) -> Self {
        Self { observers: observers(&self.peer), ..self }
    }

    /// Reads computed values in the middle of an edit, which may then be rolled back.
    pub fn peek(&self) {
        for derived in &self.derived {
            drop(derived.unwatched.get());
        }
        for observer in &self.observers {
            observer.peek();
        }
    }

    pub fn check(&mut self) {
        let fresh = self.peer.check();
        assert_eq!(self.errors.take().iter().map(ToString::to_string).collect::<Vec<_>>(), [""; 0]);
        for Derived { derive, unwatched, seen, latest } in &mut self.derived {
            let expected = fresh.read(*derive);
            *latest = seen.take().pop().unwrap_or(latest.clone());
            assert_eq!((&unwatched.get(), &*latest), (&expected, &expected));
        }
        let value = fresh.get();
        for observer in &mut self.observers {
            observer.check(&value);
        }
        self.problems.1 = self.problems.0.take().pop().unwrap_or(self.problems.1.clone());
        assert_eq!(self.problems.1, fresh.problems());

        let sets = self.patches.take();
        let now = untyped(&self.peer);
        let before = std::mem::replace(&mut self.last_checked, now.clone());
        for set in sets.iter() {
            self.follow(set.patches());
        }
        self.assert_followed(&now, "the patches");
        for set in sets.iter().rev() {
            self.follow(set.inverse());
        }
        self.assert_followed(&before, "their inverses");
        for set in sets.iter() {
            self.follow(set.patches());
        }
    }

    #[track_caller]
    fn assert_followed(&self, expected: &Snapshot, what: &str) {
        assert_same(&self.follower.snapshot(), expected, what);
        assert_eq!(
            json_patch::diff(&self.json, &expected.to_json()).to_string(),
            "[]",
            "{what}, as RFC 6902"
        );
    }

    fn follow(&mut self, patches: &[Patch]) {
        self.follower.apply_patches(patches).unwrap_or_else(|error| panic!("{error}: {patches:?}"));
        let standard: json_patch::Patch =
            serde_json::from_value(Patch::to_json_patch(patches)).unwrap();
        json_patch::patch(&mut self.json, &standard).unwrap();
    }
}

pub type Observers<T> = Vec<Box<dyn Observer<T>>>;
