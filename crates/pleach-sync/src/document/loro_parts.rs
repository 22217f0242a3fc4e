//! Dividing a Loro document's history into updates that each apply after those before them.

use bytes::Bytes;
use loro::{ExportMode, ID, IdSpan, JsonOpContent, JsonTextOp, LoroDoc, LoroEncodeError};

/// What `doc` has of `spans`, in parts of at most `limit` bytes. Only a part that is one value can be
/// larger. A part ends inside one of Loro's changes only if that change alone is over the limit.
pub(super) fn export_in_parts(
    doc: &LoroDoc,
    spans: impl Iterator<Item = IdSpan>,
    limit: usize,
) -> Result<Vec<Bytes>, LoroEncodeError> {
    let mut parts = Vec::new();
    // The size of a change is known only once it is encoded. The next run to try is the last here.
    let mut runs = vec![in_causal_order(doc, spans)];
    while let Some(run) = runs.pop() {
        let update = doc.export(ExportMode::updates_in_range(&run[..]))?;
        // A quarter more than the least, so that few of the shares have to be divided again.
        let shares = (update.len() + update.len() / 4).div_ceil(limit);
        let smaller = match run[..] {
            _ if update.len() <= limit => Vec::new(),
            [change] => divide_change(doc, change, shares),
            _ => divide_run(&run, shares),
        };
        if smaller.len() > 1 {
            runs.extend(smaller.into_iter().rev());
        } else {
            parts.push(update.into());
        }
    }
    Ok(parts)
}

/// The changes in `spans`, each after all that it builds on.
fn in_causal_order(doc: &LoroDoc, spans: impl Iterator<Item = IdSpan>) -> Vec<IdSpan> {
    let mut changes: Vec<(u32, IdSpan)> = Vec::new();
    for span in spans {
        let mut next = span.counter.start;
        while next < span.counter.end
            && let Some(change) = doc.get_change(ID::new(span.peer, next))
        {
            let end = span.counter.end.min(change.id.counter + change.len as i32);
            let continues_previous = next > span.counter.start
                && change.deps.as_single() == Some(ID::new(span.peer, next - 1));
            match changes.last_mut() {
                Some((_, previous)) if continues_previous && ends_a_mark(doc, change.id) => {
                    previous.counter.end = end;
                }
                _ => changes.push((change.lamport, IdSpan::new(span.peer, next, end))),
            }
            next = end;
        }
    }
    changes.sort_by_key(|(lamport, _)| *lamport);
    changes.into_iter().map(|(_, change)| change).collect()
}

fn divide_run(run: &[IdSpan], shares: usize) -> Vec<Vec<IdSpan>> {
    run.chunks(run.len().div_ceil(shares)).map(<[_]>::to_vec).collect()
}

fn divide_change(doc: &LoroDoc, change: IdSpan, shares: usize) -> Vec<Vec<IdSpan>> {
    let end = change.counter.end;
    let step = (end.abs_diff(change.counter.start) as usize).div_ceil(shares) as i32;
    let mut pieces = Vec::new();
    let mut start = change.counter.start;
    while start < end {
        let mut cut = end.min(start.saturating_add(step));
        if cut < end && ends_a_mark(doc, ID::new(change.peer, cut)) {
            cut += if cut - start > 1 { -1 } else { 1 };
        }
        pieces.push(vec![IdSpan::new(change.peer, start, cut)]);
        start = cut;
    }
    pieces
}

/// A mark is two operations in a row. Nobody should edit a text that has only the first.
fn ends_a_mark(doc: &LoroDoc, id: ID) -> bool {
    let changes = doc.export_json_in_id_span(IdSpan::new(id.peer, id.counter, id.counter + 1));
    let mut operations = changes.iter().flat_map(|change| &change.ops);
    operations.any(|op| matches!(op.content, JsonOpContent::Text(JsonTextOp::MarkEnd)))
}
