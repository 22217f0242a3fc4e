//! Stores that follow their document only when they are told to. A room uses them so that no other
//! thread ever touches its document.

use pleach::__private::without_hooks;
use pleach::{Model, Result, Runtime, Store};
use pleach_protocol::document::Document;
use pleach_sync::Part;

pub(crate) fn bind<T: Model + Default>(document: &Document, part: &Part) -> Result<Store<T>> {
    let runtime = Runtime::new();
    runtime.set_scheduler(drop);
    without_hooks(|| document.bind(&runtime, part))
}

/// Brings the store up to date with its document, and runs its listeners. An empty edit does both.
pub(crate) fn refresh<T: Model>(store: &Store<T>) -> Result<()> {
    store.edit(|_| Ok(()))
}
