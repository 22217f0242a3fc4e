//! The view of a counter.

use super::{Editing, Mode, node_view};
use crate::tree::{Facet, counter};
use crate::value::data::MAX_EXACT;
use crate::{Counter, Result};

node_view! {
    /// A live [`Counter`].
    CounterView<> of Counter
}

/// A counter inside an edit.
pub type CounterEdit<'a> = CounterView<'a, Editing>;

impl<M: Mode> CounterView<'_, M> {
    /// The sum of what every peer has added.
    pub fn get(self) -> i64 {
        self.any.read(Facet::Deep, |counter| counter.total() as i64)
    }
}

impl CounterEdit<'_> {
    /// Adds `amount`, which may be negative.
    ///
    /// # Errors
    ///
    /// If the amount or the result is beyond ±2^53.
    #[expect(clippy::should_implement_trait, reason = "it changes the counter, and can fail")]
    pub fn add(self, amount: i64) -> Result<()> {
        // Just past the limit, the conversion would round back into range.
        let amount = if amount.unsigned_abs() > MAX_EXACT.unsigned_abs() {
            i64::MAX as f64
        } else {
            amount as f64
        };
        self.any.write(|editor| counter::add(editor, self.any.node, amount))
    }

    /// Adds the difference to `total`, so other peers' concurrent changes still count.
    pub fn set(self, total: i64) -> Result<()> {
        self.add(total.saturating_sub(self.get()))
    }
}
