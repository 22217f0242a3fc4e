//! What Loro takes on trust in an update. Most of it shows only after the import.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use loro::{ID, IdSpan, JsonChange, LoroDoc, LoroError};
use pleach::{Error, ErrorKind, Result};
use pleach_loro::__raw::{HeldDoc, history_of, whole_history_of};

fn invalid(what: &str, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidBytes, format!("not a Loro {what}: {cause}"))
}

pub(super) fn guarded<R, E: std::fmt::Display>(
    what: &str,
    run: impl FnOnce() -> Result<R, E>,
) -> Result<R> {
    let result = catch_unwind(AssertUnwindSafe(run))
        .map_err(|_| invalid(what, "reading it caused a panic"))?;
    result.map_err(|error| invalid(what, error))
}

/// What is safe to decode of bytes from outside.
pub(super) fn without_state(update: Bytes) -> Result<Bytes> {
    let history = guarded("snapshot", || Ok::<_, Error>(history_of(&update)))??;
    Ok(history.map_or(update, Bytes::from))
}

pub(super) fn whole_history(file: &[u8]) -> Result<Option<Vec<u8>>> {
    guarded("snapshot", || Ok::<_, Error>(whole_history_of(file)))?
}

/// An operation may claim another length than its content has. Loro takes it, and panics when it
/// next has to export from the middle of that change.
pub(super) fn check_lengths(doc: &LoroDoc, span: IdSpan) -> Result<()> {
    let end_of = |start: i32, change: &JsonChange| {
        let start = Some(start).filter(|start| *start == change.id.counter)?;
        change.ops.iter().try_fold(start, |counter, op| {
            let len = i32::try_from(op.content.op_len()).ok()?;
            counter.checked_add(len).filter(|_| op.counter == counter && len > 0)
        })
    };
    guarded("update", || {
        let end = doc.export_json_in_id_span(span).iter().try_fold(span.counter.start, end_of);
        (end == Some(span.counter.end)).then_some(()).ok_or("its operations do not add up")
    })
}

/// An update that waits for an earlier one shows no operations to check. It must at least be readable
/// once Loro has written it again.
pub(super) fn check_waiting(update: &[u8]) -> Result<()> {
    let scratch = HeldDoc::from(LoroDoc::new());
    guarded("update", || scratch.import(update))?;
    ensure_readable(guarded("update", || scratch.export_pending_updates())?.as_slice())
}

pub(super) fn ensure_readable(parts: &[impl AsRef<[u8]>]) -> Result<()> {
    let scratch = HeldDoc::from(LoroDoc::new());
    guarded("update", || {
        parts.iter().try_for_each(|part| scratch.import(part.as_ref()).map(drop))?;
        Ok::<_, LoroError>(scratch.get_deep_value())
    })
    .map(drop)
}

pub(super) fn check_nesting(doc: &LoroDoc, span: IdSpan, limit: usize) -> Result<()> {
    let (first, len) =
        (ID::new(span.peer, span.counter.start), span.counter.end - span.counter.start);
    let is_too_deep =
        |container: &_| doc.get_path_to_container(container).is_some_and(|path| path.len() > limit);
    let look = || {
        Ok::<_, Error>(doc.get_changed_containers_in(first, len as usize).iter().any(is_too_deep))
    };
    match guarded("update", look)? {
        true => Err(Error::new(
            ErrorKind::TooDeep,
            format!("the update nests containers more than {limit} levels deep"),
        )),
        false => Ok(()),
    }
}
