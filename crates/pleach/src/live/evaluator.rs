//! Keeping a user's function applied to every row of a stage.

use std::collections::BTreeMap;

use pleach_reactive::Error;
use rustc_hash::FxHashMap;

use super::stage::{Changed, Content, Reader, RowId, Stage};
use crate::session::Session;

pub(super) type Function<S, R> = Box<dyn FnMut(&Session<'_>, &S) -> R + Send>;

/// Each call of the function is a part of the running computed value, with dependencies of its own.
pub(super) struct Evaluator<S, R> {
    reader: Reader<S>,
    results: Results<S, R>,
}

struct Results<S, R> {
    function: Function<S, R>,
    rows: FxHashMap<RowId, Evaluated<S, R>>,
    failures: BTreeMap<RowId, Error>,
}

struct Evaluated<S, R> {
    input: S,
    /// This is `None` if the function failed.
    result: Option<R>,
}

/// A listener that is given a row's old and new result. The two are equal if only the row's place
/// or content has changed.
type OnChange<'a, R> = dyn FnMut(RowId, Option<&R>, Option<&R>) + 'a;

/// Why the function runs for a row.
#[derive(PartialEq)]
enum Reason {
    /// The previous stage reported the row. It may have moved, so it is passed on in any case.
    RowChanged,
    /// Something that the function read has changed.
    DependencyChanged,
}

impl<S: Content, R: PartialEq> Evaluator<S, R> {
    pub fn new(stage: Stage<S>, function: Function<S, R>) -> Self {
        let results = Results { function, rows: FxHashMap::default(), failures: BTreeMap::new() };
        Self { reader: Reader::new(stage), results }
    }

    pub fn result(&self, row: RowId) -> Option<&R> {
        self.results.rows.get(&row)?.result.as_ref()
    }

    /// Catches up with the stage. This fails for as long as the function fails for any row.
    pub fn update(
        &mut self,
        session: &Session<'_>,
        on_change: &mut OnChange<'_, R>,
    ) -> Result<(), Error> {
        let results = &mut self.results;
        let upstream = &self.reader.stage.rows;
        self.reader.read(session, |changed| {
            let mut all = Vec::new();
            let rows = match changed {
                Changed::Rows(rows) => rows,
                Changed::All => {
                    let removed = results.rows.keys().filter(|&&row| upstream.get(row).is_none());
                    all.extend(removed);
                    all.extend(upstream.in_order(&session.tree()));
                    &mut all
                }
            };
            for &row in rows.iter() {
                results.refresh_row(session, row, upstream.get(row), on_change);
            }
            for row in session.scope.take_marked_parts() {
                if let Some(input) = results.rows.get(&row).map(|known| known.input.clone())
                    && session.scope.is_part_stale(row)
                {
                    results.evaluate(session, row, input, Reason::DependencyChanged, on_change);
                }
            }
        })?;
        match results.failures.values().next() {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }
}

impl<S: Content, R: PartialEq> Results<S, R> {
    fn refresh_row(
        &mut self,
        session: &Session<'_>,
        row: RowId,
        input: Option<S>,
        on_change: &mut OnChange<'_, R>,
    ) {
        match (self.rows.get(&row), input) {
            (None, None) => {}
            (Some(Evaluated { result, .. }), None) => {
                on_change(row, result.as_ref(), None);
                session.scope.drop_part(row);
                self.failures.remove(&row);
                self.rows.remove(&row);
            }
            (Some(Evaluated { input: old, result }), Some(input))
                if *old == input && !session.scope.is_part_stale(row) =>
            {
                on_change(row, result.as_ref(), result.as_ref());
            }
            (_, Some(input)) => self.evaluate(session, row, input, Reason::RowChanged, on_change),
        }
    }

    fn evaluate(
        &mut self,
        session: &Session<'_>,
        row: RowId,
        input: S,
        reason: Reason,
        on_change: &mut OnChange<'_, R>,
    ) {
        let old = self.rows.get(&row).and_then(|known| known.result.as_ref());
        // The comparison is inside the part, since a user's `PartialEq` can panic too.
        let outcome = session.scope.run_part(row, || {
            let new = (self.function)(session, &input);
            (old != Some(&new), new)
        });
        let (differs, new) = match outcome {
            Ok((differs, new)) => {
                self.failures.remove(&row);
                (differs, Some(new))
            }
            Err(error) => {
                self.failures.insert(row, error);
                (true, None)
            }
        };
        if differs || reason == Reason::RowChanged {
            on_change(row, old, new.as_ref());
        }
        self.rows.insert(row, Evaluated { input, result: new });
    }
}
