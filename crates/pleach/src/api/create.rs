//! Making a store.

use pleach_reactive::Runtime;

use crate::document::{Engine, Profile, Setup, Target};
use crate::session::Session;
use crate::store::bind::bind_empty;
use crate::toolkit::{new_store, restore_store};
use crate::value::data::Data;
use crate::{Json, Model, Result, Snapshot, Store};

impl<T: Model> Store<T> {
    /// An unbound store that holds `value`.
    ///
    /// # Errors
    ///
    /// If a check fails, an id occurs twice, or the value cannot be stored.
    pub fn new(value: T) -> Result<Self> {
        Self::new_in(&Runtime::new(), value)
    }

    /// Like [`new`](Self::new), on a given runtime. One computed value or effect can read all the
    /// stores and signals of a runtime; they also share its lock.
    pub fn new_in(runtime: &Runtime, value: T) -> Result<Self> {
        Self::from_data(runtime, value.__encode()?)
    }

    /// An unbound store from JSON. Missing fields get their defaults, and missing ids are generated.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new), and if a value has the wrong type or a key is unknown.
    pub fn from_json(json: &Json) -> Result<Self> {
        Self::from_data(&Runtime::new(), Snapshot::<T>::from_json(json)?.data().clone())
    }

    /// An unbound store in the state of `snapshot`. A snapshot may be of merged data, so failed
    /// checks and repeated ids are listed as [`problems`](Self::problems) and not refused.
    ///
    /// # Errors
    ///
    /// If the model is declared wrongly, or the snapshot is nested too deep.
    pub fn from_snapshot(snapshot: &Snapshot<T>) -> Result<Self> {
        restore_store(&Runtime::new(), snapshot)
    }

    fn from_data(runtime: &Runtime, data: Data) -> Result<Self> {
        new_store(runtime, |shared| Session::open(shared)?.initialize(data))
    }
}

/// A new store that shows a container of a document, or the whole of it.
pub fn bind<T: Model + Default, C>(
    runtime: &Runtime,
    target: Target<C>,
    profile: Profile,
    connect: impl FnOnce(Setup<C>) -> Result<Box<dyn Engine>>,
) -> Result<Store<T>> {
    new_store(runtime, |shared| bind_empty::<T, C>(shared, target, profile, connect))
}
