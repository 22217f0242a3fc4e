//! Divides a Loro document's history into updates that each apply after those before them.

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
    // The size of a run of changes is known only once it is encoded. This is a stack of runs to try.
    let mut runs = vec![in_causal_order(doc, spans)];
    while let Some(run) = runs.pop() {
        let update = doc.export(ExportMode::updates_in_range(&run[..]))?;
        if update.len() <= limit {
            parts.push(update.into());
            continue;
        }
        // Aim for a quarter more pieces than the minimum, so that few have to be divided again.
        let piece_count = (update.len() + update.len() / 4).div_ceil(limit);
        let smaller = match run[..] {
            [change] => divide_change(doc, change, piece_count),
            _ => divide_run(&run, piece_count),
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
    struct Change {
        lamport: u32,
        span: IdSpan,
    }

    let mut changes: Vec<Change> = Vec::new();
    for span in spans {
        let mut next = span.counter.start;
        while next < span.counter.end
            && let Some(change) = doc.get_change(ID::new(span.peer, next))
        {
            let end = span.counter.end.min(change.id.counter + change.len as i32);
            let continues_previous = next > span.counter.start
                && change.deps.as_single() == Some(ID::new(span.peer, next - 1));
            match changes.last_mut() {
                Some(previous) if continues_previous && ends_a_mark(doc, change.id) => {
                    previous.span.counter.end = end;
                }
                _ => changes.push(Change {
                    lamport: change.lamport,
                    span: IdSpan::new(span.peer, next, end),
                }),
            }
            next = end;
        }
    }
    changes.sort_by_key(|change| change.lamport);
    changes.into_iter().map(|change| change.span).collect()
}

fn divide_run(run: &[IdSpan], piece_count: usize) -> Vec<Vec<IdSpan>> {
    run.chunks(run.len().div_ceil(piece_count)).map(<[_]>::to_vec).collect()
}

fn divide_change(doc: &LoroDoc, change: IdSpan, piece_count: usize) -> Vec<Vec<IdSpan>> {
    let end = change.counter.end;
    let step = (end.abs_diff(change.counter.start) as usize).div_ceil(piece_count) as i32;
    let mut pieces = Vec::new();
    let mut start = change.counter.start;
    while start < end {
        let mut cut = end.min(start.saturating_add(step));
        if cut < end && ends_a_mark(doc, ID::new(change.peer, cut)) {
            // The cut moves back, unless that would leave this piece empty.
            if cut - start > 1 {
                cut -= 1;
            } else {
                cut += 1;
            }
        }
        pieces.push(vec![IdSpan::new(change.peer, start, cut)]);
        start = cut;
    }
    pieces
}

/// A mark is two operations in a row. A part must not end between them, because nobody should edit a
/// text that has only the first.
fn ends_a_mark(doc: &LoroDoc, id: ID) -> bool {
    let changes = doc.export_json_in_id_span(IdSpan::new(id.peer, id.counter, id.counter + 1));
    let mut operations = changes.iter().flat_map(|change| &change.ops);
    operations.any(|op| matches!(op.content, JsonOpContent::Text(JsonTextOp::MarkEnd)))
}
