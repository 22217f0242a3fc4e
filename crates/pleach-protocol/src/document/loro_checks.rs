//! Checks what Loro 1.17 takes on trust in an update. Most of it shows only after the import.

use std::collections::HashMap;

use loro::{
    ContainerID, IdSpan, ImportBlobMetadata, JsonChange, JsonListOp, JsonMapOp, JsonMovableListOp,
    JsonOpContent, JsonTreeOp, LoroDoc, LoroValue,
};
use pleach::{Error, ErrorKind, Result};
use pleach_loro::__raw::{GuardedDoc, Rules, Summary, history_of, validate, validate_stored};

use crate::loro_guard::{guarded, invalid};

/// Reads which operations an update from the network has, without importing it.
pub(super) fn read_metadata(update: &[u8]) -> Result<ImportBlobMetadata> {
    let history = guarded("snapshot", || history_of(update))?;
    let update = history.as_deref().unwrap_or(update);
    guarded("update", || validate(update, Rules::default()))?;
    Ok(guarded("update", || LoroDoc::decode_import_blob_meta(update, true))?)
}

/// An operation may claim another length than its content has. Loro 1.17 accepts it, and panics when
/// it next has to export from the middle of that change.
pub(super) fn check_lengths(changes: &[JsonChange], span: IdSpan) -> Result<()> {
    if end_of_contiguous_operations(changes, span.counter.start) != Some(span.counter.end) {
        return Err(invalid("update", "its operations do not add up"));
    }
    Ok(())
}

/// The counter after the last operation, if each operation starts where the one before it ends.
fn end_of_contiguous_operations(changes: &[JsonChange], start: i32) -> Option<i32> {
    let mut counter = start;
    for change in changes {
        if change.id.counter != counter {
            return None;
        }
        for operation in &change.ops {
            let len = i32::try_from(operation.content.op_len()).ok()?;
            if operation.counter != counter || len == 0 {
                return None;
            }
            counter = counter.checked_add(len)?;
        }
    }
    Some(counter)
}

/// An update that waits for an earlier one shows no operations to check. It must at least be readable
/// once Loro has written it again.
pub(super) fn check_waiting(update: &[u8], summary: &Summary) -> Result<()> {
    let scratch = GuardedDoc::from(LoroDoc::new());
    guarded("update", || scratch.import_validated(update, summary, ""))?;
    let rewritten = guarded("update", || scratch.export_pending_updates())?;
    ensure_readable(rewritten.as_slice())
}

/// Checks that a new document can import `parts`, and then be read.
pub(super) fn ensure_readable(parts: &[impl AsRef<[u8]>]) -> Result<()> {
    let scratch = GuardedDoc::from(LoroDoc::new());
    for part in parts {
        let summary = guarded("update", || validate_stored(part.as_ref(), Rules::default()))?;
        guarded("update", || scratch.import_validated(part.as_ref(), &summary, ""))?;
    }
    let read_everything = || -> Result<()> {
        scratch.with_stack(|| drop(scratch.get_deep_value()));
        Ok(())
    };
    Ok(guarded("update", read_everything)?)
}

/// No container that `changes` edit may be deeper than `limit`, unless it has been deleted.
///
/// To find a container's path, Loro 1.17 takes a step for each node above it in a tree. So the depth
/// of a new container is worked out from its parent's, and Loro is asked only about the rest.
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
