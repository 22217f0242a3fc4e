//! Keeping a user's function applied to every row of a stage.

use std::collections::BTreeMap;

use pleach_reactive::Error;
use rustc_hash::FxHashMap;

use super::stage::{Content, Inlet, RowId, Stage};
use crate::store::Session;

pub(super) type Function<S, R> = Box<dyn FnMut(&Session<'_>, &S) -> R + Send>;

/// Each call of the function is a part of the running computed value, with dependencies of its own.
pub(super) struct Evaluator<S, R> {
    inlet: Inlet<S>,
    results: Results<S, R>,
}

struct Results<S, R> {
    function: Function<S, R>,
    /// A row whose function failed has no result.
    rows: FxHashMap<RowId, (S, Option<R>)>,
    failures: BTreeMap<RowId, Error>,
}

/// Is told a row's old and new result. They are equal if only its place or content has changed.
type Changed<'a, R> = dyn FnMut(RowId, Option<&R>, Option<&R>) + 'a;

impl<S: Content, R: PartialEq> Evaluator<S, R> {
    pub fn new(stage: Stage<S>, function: Function<S, R>) -> Self {
        let results = Results { function, rows: FxHashMap::default(), failures: BTreeMap::new() };
        Self { inlet: Inlet::new(stage), results }
    }

    pub fn result(&self, row: RowId) -> Option<&R> {
        self.results.rows.get(&row)?.1.as_ref()
    }

    /// Fails for as long as the function does for any row.
    pub fn update(
        &mut self,
        session: &Session<'_>,
        changed: &mut Changed<'_, R>,
    ) -> Result<(), Error> {
        let results = &mut self.results;
        let above = &self.inlet.stage.rows;
        self.inlet.read(session, |touched| {
            let mut all = Vec::new();
            if touched.is_none() {
                all.extend(results.rows.keys().filter(|&&row| above.get(row).is_none()));
                all.extend(above.in_order(&session.tree()));
            }
            for &row in &*touched.unwrap_or(&mut all) {
                results.look_again(session, row, above.get(row), changed);
            }
            for row in session.scope.take_due_parts() {
                if let Some(input) = results.rows.get(&row).map(|(input, _)| input.clone())
                    && session.scope.is_part_stale(row)
                {
                    results.evaluate(session, row, input, false, changed);
                }
            }
        })?;
        results.failures.values().next().cloned().map_or(Ok(()), Err)
    }
}

impl<S: Content, R: PartialEq> Results<S, R> {
    fn look_again(
        &mut self,
        session: &Session<'_>,
        row: RowId,
        input: Option<S>,
        changed: &mut Changed<'_, R>,
    ) {
        match (self.rows.get(&row), input) {
            (None, None) => {}
            (Some((_, result)), None) => {
                changed(row, result.as_ref(), None);
                session.scope.drop_part(row);
                self.failures.remove(&row);
                self.rows.remove(&row);
            }
            (Some((old, result)), Some(input))
                if *old == input && !session.scope.is_part_stale(row) =>
            {
                changed(row, result.as_ref(), result.as_ref());
            }
            (_, Some(input)) => self.evaluate(session, row, input, true, changed),
        }
    }

    fn evaluate(
        &mut self,
        session: &Session<'_>,
        row: RowId,
        input: S,
        touched: bool,
        changed: &mut Changed<'_, R>,
    ) {
        let old = self.rows.get(&row).and_then(|(_, result)| result.as_ref());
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
        if differs || touched {
            changed(row, old, new.as_ref());
        }
        self.rows.insert(row, (input, new));
    }
}
