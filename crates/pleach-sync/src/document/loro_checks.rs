//! What Loro takes on trust in an update. Most of it shows only after the import.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use loro::{
    ContainerID, IdSpan, ImportBlobMetadata, JsonChange, JsonListOp, JsonMapOp, JsonMovableListOp,
    JsonOpContent, JsonTreeOp, LoroDoc, LoroValue,
};
use pleach::{Error, ErrorKind, Result};
use pleach_loro::__raw::{
    HeldDoc, Rules, Summary, history_of, screen, screen_stored, whole_history_of,
};

fn invalid(what: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Loro {what}: {cause}"))
}

pub(super) fn guarded<R, E: std::fmt::Display>(
    what: &str,
    run: impl FnOnce() -> Result<R, E>,
) -> Result<R> {
    catching(what, || run().map_err(|error| invalid(what, error)))
}

/// Like [`guarded`], for work whose own errors are ready to be shown.
pub(super) fn catching<R>(what: &str, run: impl FnOnce() -> Result<R>) -> Result<R> {
    catch_unwind(AssertUnwindSafe(run)).map_err(|_| invalid(what, "reading it caused a panic"))?
}

/// What is safe to decode of bytes from outside.
pub(super) fn without_state(update: Bytes) -> Result<Bytes> {
    let history = catching("snapshot", || history_of(&update))?;
    Ok(history.map_or(update, Bytes::from))
}

/// Reads which operations an update from outside has, without importing it.
pub(super) fn read_metadata(update: Bytes) -> Result<ImportBlobMetadata> {
    let update = without_state(update)?;
    catching("update", || screen(&update, Rules::default()))?;
    guarded("update", || LoroDoc::decode_import_blob_meta(&update, true))
}

pub(super) fn whole_history(file: &[u8]) -> Result<Option<Vec<u8>>> {
    catching("snapshot", || whole_history_of(file))
}

/// An operation may claim another length than its content has. Loro takes it, and panics when it
/// next has to export from the middle of that change.
pub(super) fn check_lengths(changes: &[JsonChange], span: IdSpan) -> Result<()> {
    let end_of = |start: i32, change: &JsonChange| {
        let start = Some(start).filter(|start| *start == change.id.counter)?;
        change.ops.iter().try_fold(start, |counter, op| {
            let len = i32::try_from(op.content.op_len()).ok()?;
            counter.checked_add(len).filter(|_| op.counter == counter && len > 0)
        })
    };
    if changes.iter().try_fold(span.counter.start, end_of) != Some(span.counter.end) {
        return Err(invalid("update", "its operations do not add up"));
    }
    Ok(())
}

/// An update that waits for an earlier one shows no operations to check. It must at least be readable
/// once Loro has written it again.
pub(super) fn check_waiting(update: &[u8], summary: &Summary) -> Result<()> {
    let scratch = HeldDoc::from(LoroDoc::new());
    guarded("update", || scratch.import_screened(update, summary, ""))?;
    ensure_readable(guarded("update", || scratch.export_pending_updates())?.as_slice())
}

pub(super) fn ensure_readable(parts: &[impl AsRef<[u8]>]) -> Result<()> {
    let scratch = HeldDoc::from(LoroDoc::new());
    for part in parts {
        let summary = catching("update", || screen_stored(part.as_ref(), Rules::default()))?;
        guarded("update", || scratch.import_screened(part.as_ref(), &summary, ""))?;
    }
    catching("update", || {
        scratch.with_stack(|| drop(scratch.get_deep_value()));
        Ok(())
    })
}

/// No container that `changes` edit may be deeper than `limit`, unless it has been deleted.
///
/// Loro's path to a container takes a step for each node above it in a tree. So the depth of a new
/// container is worked out from its parent's, and Loro is asked only about the rest.
pub(super) fn check_nesting(
    doc: &LoroDoc,
    mut changes: Vec<JsonChange>,
    limit: usize,
) -> Result<()> {
    changes.sort_unstable_by_key(|change| change.lamport);
    // `None` stands for a container that is known to be deleted.
    let mut depths: HashMap<ContainerID, Option<usize>> = HashMap::new();
    for operation in changes.iter().flat_map(|change| &change.ops) {
        let container = &operation.container;
        let known = depths.get(container).copied().or_else(|| {
            let (parent, ..) = container.parse_mergeable()?;
            Some(depths.get(&parent)?.map(|depth| depth + 1))
        });
        let depth = match known {
            Some(depth) if depth.is_none_or(|depth| depth <= limit) => depth,
            _ => doc.get_path_to_container(container).map(|path| path.len()),
        };
        if depth.is_some_and(|depth| depth > limit) {
            let cause = format!("the update nests containers more than {limit} levels deep");
            return Err(Error::new(ErrorKind::TooDeep, cause));
        }
        depths.insert(container.clone(), depth);
        for child in created_by(&operation.content) {
            depths.insert(child, depth.map(|depth| depth + 1));
        }
    }
    Ok(())
}

fn created_by(operation: &JsonOpContent) -> Vec<ContainerID> {
    let values = match operation {
        JsonOpContent::Tree(JsonTreeOp::Create { target, .. }) => {
            return vec![target.associated_meta_container()];
        }
        JsonOpContent::List(JsonListOp::Insert { value, .. })
        | JsonOpContent::MovableList(JsonMovableListOp::Insert { value, .. }) => value,
        JsonOpContent::Map(JsonMapOp::Insert { value, .. })
        | JsonOpContent::MovableList(JsonMovableListOp::Set { value, .. }) => {
            std::slice::from_ref(value)
        }
        _ => &[],
    };
    values.iter().filter_map(LoroValue::as_container).cloned().collect()
}
