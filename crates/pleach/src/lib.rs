//! A typed, reactive state tree that mirrors itself into a Yjs or Loro document.
//!
//! Declare state as plain structs and put it in a [`Store`]. Read and edit it through typed views,
//! and derive values that stay live. To collaborate, bind the store to a document with `pleach-yjs`
//! or `pleach-loro`; nothing else changes.
//!
//! ```
//! use pleach::prelude::*;
//!
//! #[derive(Model)]
//! struct Todo {
//!     #[model(id)]
//!     id: Id,
//!     title: String,
//!     #[model(default)]
//!     done: bool,
//! }
//!
//! #[derive(Model, Default)]
//! struct TodoList {
//!     todos: MovableList<Todo>,
//! }
//!
//! let store = Store::new(TodoList::default())?;
//! let left = store.computed(|list| list.todos().iter().filter(|todo| !todo.done()).count());
//!
//! store.edit(|list| list.todos().push(Todo { id: Id::new(), title: "buy milk".into(), done: false }))?;
//! assert_eq!(left.get(), 1);
//! store.edit(|list| list.todos().try_get(0)?.set_done(true))?;
//! assert_eq!(left.get(), 0);
//! # Ok::<(), pleach::Error>(())
//! ```

mod api;
mod document;
mod live;
mod model;
mod reflect;
mod schema;
mod session;
mod store;
mod toolkit;
mod tree;
mod undo;
mod value;

// So that the derive works here too.
extern crate self as pleach;

pub use document::Update;
pub use indexmap::IndexMap;
pub use live::{Element, Groups, Keyed, Live, LiveChange, LiveItems, Mapped, Summand};
pub use model::view::{
    AsKey, CounterEdit, CounterView, Cursor, Editing, Handle, JsonEdit, JsonView, ListEdit,
    ListIter, ListView, MapEdit, MapView, Mode, Node, NodeMut, Reading, SetEdit, SetView,
    SharedCursor, Taken, TextEdit, TextView,
};
pub use model::{
    Assign, ById, Bytes, Codec, Counter, Frozen, Identified, MapKey, Model, MovableList,
    OrderedMapEdit, OrderedMapView, Ref, RefView, Resolve,
};
pub use pleach_derive::{Model, actions, computed};
pub use pleach_reactive as reactive;
pub use pleach_reactive::{Computed, Runtime, Signal, Subscription, untracked};
pub use reflect::{FieldSchema, Schema, SchemaKind, VariantSchema, validate};
pub use serde_json::{self, Value as Json, json};
pub use session::AnyView;
pub use store::{Checkpoint, History, Replica, Store, Version};
pub use toolkit::action::{Action, ActionCall, ActionLog, Player};
pub use toolkit::{Context, Draft, Join, PatchRecorder, ReadOnly, Trial};
pub use undo::{UndoBuilder, UndoGroup, UndoManager, UndoOutcome};
pub use value::data::MAX_DEPTH;
pub use value::engine::Engine;
pub use value::error::{Error, ErrorKind, Result};
pub use value::id::Id;
pub use value::patch::{MarkChange, Origin, Patch, PatchSet, Splice};
pub use value::path::Path;
pub use value::problem::{Problem, ProblemKind};
pub use value::snapshot::Snapshot;
pub use value::text::{Chars, Delta, Marks, Offset, Span, Text, Utf8, Utf16};

/// What most programs need: `use pleach::prelude::*;`.
pub mod prelude {
    pub use crate::{
        Chars, Counter, Engine, Frozen, Handle, Id, Json, Model, MovableList, Node as _,
        NodeMut as _, Ref, Store, Text, Utf8, Utf16, actions, computed, json,
    };
}

/// For the crates that bind a store to an engine. Not covered by semver.
#[doc(hidden)]
pub mod __binding {
    pub use crate::api::bind;
    pub use crate::document::*;
    pub use crate::store::bind::{attach, with_engine};
    pub use crate::store::first_contact::{move_onto, would_displace};
    pub use crate::store::replace::replace_document;
    pub use crate::value::data::{Array, Data, Key, Object};
    pub use crate::value::text::{DeltaOp, Expand, MarkRules, Unit};
}

/// For the output of the macros. Not covered by semver.
#[doc(hidden)]
pub mod __private {
    pub use crate::model::codec::{coded_form, decode_coded, encode_coded};
    pub use crate::model::derived::*;
    pub use crate::schema::{
        Behaviour, Fallback, Field, Form, Leaf, Link, MapForm, Record, Union, Variant,
    };
    pub use crate::session::Held;
    pub use crate::store::apply_patches_repeating_ids;
    pub use crate::toolkit::action::Steps;
    pub use crate::toolkit::action::generated::*;
    pub use crate::toolkit::hooks::without_hooks;
    pub use crate::toolkit::local::local;
    pub use crate::value::data::{Data, parse_json};
    pub use crate::value::error::printable;
    pub use crate::value::text::Expand;
}
