//! Binds a [`pleach::Store`] to a Loro document.
//!
//! You own the [`LoroDoc`]. Edits to the store become commits of the document, and the document's
//! commits and imports show in the store.
//!
//! ```
//! use pleach::prelude::*;
//! use pleach_loro::loro::LoroDoc;
//!
//! #[derive(Model, Default)]
//! struct Settings {
//!     volume: u8,
//! }
//!
//! let doc = LoroDoc::new();
//! let store: Store<Settings> = pleach_loro::bind(&doc, "settings")?;
//! store.edit(|settings| settings.set_volume(3))?;
//!
//! let map = doc.get_map("settings");
//! assert_eq!(map.get("volume").unwrap().get_deep_value(), 3.into());
//! map.insert("volume", 7).unwrap();
//! doc.commit();
//! assert_eq!(store.read(|settings| settings.volume()), 7);
//! # Ok::<(), pleach::Error>(())
//! ```
//!
//! # Threads
//!
//! A `LoroDoc` has no transaction to hold, so a call on it from another thread can split an edit in
//! two. Other threads should go through [`pleach::Replica`] or [`with_doc`]. If one does not, the
//! store reads the document again and the edit fails with
//! [`Interrupted`](pleach::ErrorKind::Interrupted).

mod authored;
mod blob;
mod block_reader;
mod connection;
mod diff;
mod editor;
mod engine;
mod error;
mod guarded_doc;
mod lock_probe;
mod marks;
mod observe;
mod read;
mod report;
mod roots;
mod seed;
mod stack;
mod validate;
mod values;
mod write;

pub use loro;
use loro::{ContainerID, ContainerTrait, LoroDoc, LoroList, LoroMap, LoroMovableList, LoroText};
use pleach::__binding::{self as binding, Profile, Unit};
use pleach::{Model, Result, Runtime, Store};

/// For the client and the server, which use documents with no store. Not covered by semver.
#[doc(hidden)]
pub mod __raw {
    pub use crate::blob::{history_of, is_shallow, shallow_snapshot_error, whole_history_of};
    pub use crate::error::catch_panic;
    pub use crate::guarded_doc::GuardedDoc;
    pub use crate::validate::{MAX_NESTING, Rules, Summary, validate, validate_stored};
}

const PROFILE: Profile = Profile {
    has_movable_lists: true,
    has_counters: true,
    has_embeds: false,
    unit: Unit::Chars,
    author: 0,
};

pleach::__declare_target! {
    /// The part of a document that a store shows. A `&str` converts to [`Target::Root`], and a
    /// reference to a Loro map, list or text to that container.
    ContainerID
}

/// A store that shows `target`. Binding writes nothing: what the document lacks reads as its
/// default. It takes time linear in the size of the target.
///
/// It also tells the document how the model's marks expand, and that any others expand after.
///
/// # Errors
///
/// If `T` is not a struct, list, map, set, text, counter or `Json`; if the target is gone, or is of another
/// type and is no [`Target::RootOfAnyType`]; or if Loro does not allow the root's name.
pub fn bind<T: Model + Default>(doc: &LoroDoc, target: impl Into<Target>) -> Result<Store<T>> {
    bind_in(&Runtime::new(), doc, target)
}

/// Like [`bind`], on a runtime that other stores share, so that one computed value can read them all.
/// Stores on one document should share one: their edits then take turns.
pub fn bind_in<T: Model + Default>(
    runtime: &Runtime,
    doc: &LoroDoc,
    target: impl Into<Target>,
) -> Result<Store<T>> {
    binding::bind(runtime, target.into().into_core(), PROFILE, |setup| engine::connect(doc, setup))
}

/// Writes an unbound store into an empty `target` and binds it there. Its handles, computed values
/// and listeners carry on.
///
/// ```
/// let store = pleach::Store::new(vec![1, 2])?;
/// let doc = pleach_loro::loro::LoroDoc::new();
/// pleach_loro::attach(&store, &doc, "numbers")?;
/// assert_eq!(pleach_loro::bind::<Vec<i32>>(&doc, "numbers")?.get(), [1, 2]);
/// # Ok::<(), pleach::Error>(())
/// ```
///
/// # Errors
///
/// As for [`bind`], and if the target has content or the store is bound.
pub fn attach<T: Model + Default>(
    store: &Store<T>,
    doc: &LoroDoc,
    target: impl Into<Target>,
) -> Result<()> {
    binding::attach(store, target.into().into_core(), PROFILE, |setup| engine::connect(doc, setup))
}

/// Gives `run` the store's document while no edit is under way on any thread. Afterwards it commits,
/// and the store follows and runs its effects. `run` can read the store, but not edit it.
///
/// ```
/// let store: pleach::Store<pleach::Text> = pleach_loro::bind(&pleach_loro::loro::LoroDoc::new(), "notes")?;
/// pleach_loro::with_doc(&store, |doc| doc.get_text("notes").insert(0, "hi"))?.unwrap();
/// assert_eq!(store.get(), "hi");
/// # Ok::<(), pleach::Error>(())
/// ```
///
/// # Errors
///
/// If the store is not bound to a Loro document, or it is called inside an edit.
pub fn with_doc<T: Model, R>(store: &Store<T>, run: impl FnOnce(&LoroDoc) -> R) -> Result<R> {
    binding::with_engine(store, |engine: &connection::Loro| engine.with_doc(run))
}

macro_rules! target_from_container {
    ($($container:ty),*) => {$(
        impl From<&$container> for Target {
            fn from(container: &$container) -> Self {
                Self::Container(container.id())
            }
        }
    )*};
}
target_from_container!(LoroMap, LoroList, LoroMovableList, LoroText);
