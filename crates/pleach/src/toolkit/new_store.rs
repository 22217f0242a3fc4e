//! Making a store. This is where the toolkit subscribes to a store that is still empty.

use std::sync::Arc;

use pleach_reactive::Runtime;

use super::{context, hooks};
use crate::model::shape_of;
use crate::session::{Session, Shared};
use crate::tree::{Receiver, lay_out};
use crate::value::data::{MAX_DEPTH, too_deep};
use crate::{Model, Result, Snapshot, Store};

/// A store whose first content `fill` puts in.
pub(crate) fn new_store<T: Model>(
    runtime: &Runtime,
    fill: impl FnOnce(&Arc<Shared>) -> Result<()>,
) -> Result<Store<T>> {
    let shared = Shared::new(runtime.clone(), shape_of::<T>())?;
    let session = Session::open(&shared)?;
    context::inherit_defaults(&session);
    let has_hooks = hooks::subscribe(&session);
    drop(session);
    fill(&shared)?;
    let hook_runner = has_hooks.then(|| hooks::start(&shared));
    Ok(Store::from_parts(shared, hook_runner))
}

/// A store in the state of `snapshot`. What is wrong with that is listed as problems.
pub(crate) fn restore_store<T: Model>(
    runtime: &Runtime,
    snapshot: &Snapshot<T>,
) -> Result<Store<T>> {
    if snapshot.data().is_deeper_than(MAX_DEPTH) {
        return Err(too_deep());
    }
    new_store(runtime, |shared| {
        let session = Session::open(shared)?;
        session.change(|tree| {
            let root = lay_out(snapshot.data(), shape_of::<T>(), tree.profile());
            Receiver::new(tree).load(&root);
        });
        session.note_failed_checks();
        Ok(())
    })
}

/// The same for the library's own use, so it runs no hooks.
pub(crate) fn scratch_store<T: Model>(
    runtime: &Runtime,
    snapshot: &Snapshot<T>,
) -> Result<Store<T>> {
    hooks::without_hooks(|| restore_store(runtime, snapshot))
}
