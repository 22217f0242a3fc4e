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

#[doc(hidden)]
#[path = "binding/mod.rs"]
pub mod __binding;
mod action;
mod data;
mod engine;
mod error;
mod id;
mod live;
mod model;
mod patch;
mod path;
mod problem;
mod reflect;
mod schema;
mod seq;
mod snapshot;
mod store;
mod text;
mod tools;
mod tree;
mod undo;
mod view;

// So that the derive works here too.
extern crate self as pleach;

use __binding as binding;
pub use action::{Action, ActionCall, ActionLog, Player};
pub use data::MAX_DEPTH;
pub use engine::Engine;
pub use error::{Error, ErrorKind, Result};
pub use id::Id;
pub use indexmap::IndexMap;
pub use live::{Element, Groups, Keyed, Live, LiveChange, LiveItems, Mapped, Summand};
pub use model::{
    Assign, ById, Bytes, Codec, Counter, Frozen, Identified, MapKey, Model, MovableList,
    OrderedMapEdit, OrderedMapView, Ref, RefView, Resolve,
};
pub use patch::{MarkChange, Origin, Patch, PatchSet, Splice};
pub use path::Path;
pub use pleach_derive::{Model, actions, computed};
pub use pleach_reactive as reactive;
pub use pleach_reactive::{Computed, Runtime, Signal, Subscription, untracked};
pub use problem::{Problem, ProblemKind};
pub use reflect::{FieldSchema, Schema, SchemaKind, VariantSchema, validate};
pub use serde_json::{self, Value as Json, json};
pub use snapshot::Snapshot;
pub use store::{
    Checkpoint, Cursor, Handle, History, Replica, SharedCursor, Store, Update, Version,
};
pub use text::{Chars, Delta, Marks, Offset, Span, Text, Utf8, Utf16};
pub use tools::{Context, Draft, Join, PatchRecorder, ReadOnly, Trial};
pub use undo::{UndoBuilder, UndoGroup, UndoManager, UndoOutcome};
pub use view::{
    AnyView, AsKey, CounterEdit, CounterView, Editing, JsonEdit, JsonView, ListEdit, ListIter,
    ListView, MapEdit, MapView, Mode, Node, NodeMut, Reading, SetEdit, SetView, Taken, TextEdit,
    TextView,
};

/// What most programs need: `use pleach::prelude::*;`.
pub mod prelude {
    pub use crate::{
        Chars, Counter, Engine, Frozen, Handle, Id, Json, Model, MovableList, Node as _,
        NodeMut as _, Ref, Store, Text, Utf8, Utf16, actions, computed, json,
    };
}

/// For the output of the macros. Not covered by semver.
#[doc(hidden)]
pub mod __private {
    pub use crate::action::Steps;
    pub use crate::action::generated::*;
    pub use crate::data::{Data, parse_json};
    pub use crate::error::printable;
    pub use crate::model::codec::{coded_form, decode_coded, encode_coded};
    pub use crate::model::derived::*;
    pub use crate::schema::{
        Behaviour, Fallback, Field, Form, Leaf, Link, MapForm, Record, Union, Variant,
    };
    pub use crate::store::apply_patches_repeating_ids;
    pub use crate::text::Expand;
    pub use crate::tools::hooks::without_hooks;
    pub use crate::tools::local::local;
    pub use crate::view::Held;
}
