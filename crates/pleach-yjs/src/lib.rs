//! Binds a [`pleach::Store`] to a Yjs document, through [`yrs`].
//!
//! You own the [`Doc`], and may attach any provider to it, on any thread. Edits to the store become
//! transactions of the document, and changes to the document show in the store.
//!
//! ```
//! use pleach::prelude::*;
//! use pleach_yjs::yrs::{Doc, Map, Transact};
//!
//! #[derive(Model, Default)]
//! struct Settings {
//!     volume: u8,
//! }
//!
//! let doc = Doc::new();
//! let store: Store<Settings> = pleach_yjs::bind(&doc, "settings")?;
//! store.edit(|settings| settings.set_volume(3))?;
//!
//! let map = doc.get_or_insert_map("settings");
//! assert_eq!(map.get(&doc.transact(), "volume"), Some(3.into()));
//! map.insert(&mut doc.transact_mut(), "volume", 7);
//! assert_eq!(store.read(|settings| settings.volume()), 7);
//! # Ok::<(), pleach::Error>(())
//! ```

mod authored;
mod canonical;
mod decode;
mod diff;
mod engine;
mod error;
mod exact_value;
mod importer;
mod item_ids;
mod lock;
mod nesting;
mod observe;
mod originals;
mod pending;
mod placeholder;
mod read;
mod roots;
mod text_length;
mod update;
mod values;
mod write;

use pleach::__binding::{self as binding, Profile, Unit};
use pleach::{Model, Result, Runtime, Store};
pub use yrs;
use yrs::branch::Branch;
use yrs::{ArrayRef, BranchID, Doc, MapRef, OffsetKind, TextRef};

/// For code of ours that holds a document with no store. Not covered by semver.
#[doc(hidden)]
pub mod __raw {
    pub use crate::decode::decode_update;
    pub use crate::importer::{CheckedUpdate, Importer};
    pub use crate::update::{JsonEscape, join_parts, to_version_one};
}

pleach::__declare_target! {
    /// The part of a document that a store shows. A `&str` converts to [`Target::Root`], and a
    /// reference to a `MapRef`, `ArrayRef` or `TextRef` to that container.
    BranchID
}

/// A store that shows `target`. Binding writes nothing: what the document lacks reads as its
/// default. It takes time linear in the size of the target.
///
/// # Errors
///
/// If `T` is not a struct, list, map, set, text, counter or `Json`; if the target is gone, or is of another
/// type and is no [`Target::RootOfAnyType`]; or if the document stays locked for five seconds.
pub fn bind<T: Model + Default>(doc: &Doc, target: impl Into<Target>) -> Result<Store<T>> {
    bind_in(&Runtime::new(), doc, target)
}

/// Like [`bind`], on a runtime that other stores share, so that one computed value can read them all.
pub fn bind_in<T: Model + Default>(
    runtime: &Runtime,
    doc: &Doc,
    target: impl Into<Target>,
) -> Result<Store<T>> {
    binding::bind(runtime, target.into().into_core(), profile(doc), |setup| {
        engine::connect(doc, setup)
    })
}

/// Writes an unbound store into an empty `target` and binds it there. Its handles, computed values
/// and listeners carry on.
///
/// ```
/// let store = pleach::Store::new(vec![1, 2])?;
/// let doc = pleach_yjs::yrs::Doc::new();
/// pleach_yjs::attach(&store, &doc, "numbers")?;
/// assert_eq!(pleach_yjs::bind::<Vec<i32>>(&doc, "numbers")?.get(), [1, 2]);
/// # Ok::<(), pleach::Error>(())
/// ```
///
/// # Errors
///
/// As for [`bind`], and if the target has content or the store is bound.
pub fn attach<T: Model + Default>(
    store: &Store<T>,
    doc: &Doc,
    target: impl Into<Target>,
) -> Result<()> {
    binding::attach(store, target.into().into_core(), profile(doc), |setup| {
        engine::connect(doc, setup)
    })
}

fn profile(doc: &Doc) -> Profile {
    let unit = match doc.offset_kind() {
        OffsetKind::Bytes => Unit::Utf8WithEmbeds,
        OffsetKind::Utf16 => Unit::Utf16,
    };
    Profile {
        has_movable_lists: false,
        has_counters: false,
        has_embeds: true,
        unit,
        author: doc.client_id().get(),
    }
}

macro_rules! target_from_container {
    ($($container:ty),*) => {$(
        /// As with any use of a yrs reference, its container must not have been deleted.
        impl From<&$container> for Target {
            fn from(container: &$container) -> Self {
                Self::Container(AsRef::<Branch>::as_ref(container).id())
            }
        }
    )*};
}
target_from_container!(MapRef, ArrayRef, TextRef);
