//! Adding content to a document, for an edit or a seed.

use loro::{
    Container as Handler, ContainerTrait, LoroDoc, LoroMap, LoroResult, LoroText, TextDelta,
};
use pleach::__binding::{ContainerId, Data, Kind, Sink};
use pleach::{Result, Text};

use crate::error::{gone, refused};
use crate::values::{container_id, container_type, loro_id, to_value};

/// Makes operations on a document, and counts them. Loro 1.17.1 has no transaction to hold, so the
/// count is how a commit notices another thread's operations among its own.
pub(crate) struct Editor {
    pub doc: LoroDoc,
    /// How many operations of ours the open commit has, at most.
    pub operations: usize,
}

/// Calls the method that both kinds of list have.
macro_rules! on_list {
    ($editor:expr, $id:expr, |$list:ident| $call:expr) => {
        match $editor.open::<Handler>($id)? {
            Handler::List($list) => $call,
            Handler::MovableList($list) => $call,
            _ => return Err(gone()),
        }
    };
}
pub(crate) use on_list;

impl Editor {
    pub fn new(doc: &LoroDoc) -> Self {
        Self { doc: doc.clone(), operations: 0 }
    }

    pub fn open<C: ContainerTrait>(&self, id: &ContainerId) -> Result<C> {
        self.doc.get_container(loro_id(id)?).and_then(C::try_from_container).ok_or_else(gone)
    }

    /// Counts the `operations` of the call that gave `result`.
    pub fn count<T>(&mut self, operations: usize, result: LoroResult<T>) -> Result<T> {
        self.operations += operations;
        result.map_err(refused)
    }

    /// Counts the operations that made a container, and returns its id.
    pub fn count_container(&mut self, result: LoroResult<Handler>) -> Result<ContainerId> {
        // A new counter starts with an increment of zero.
        let operations = if matches!(result, Ok(Handler::Counter(_))) { 2 } else { 1 };
        let container = self.count(operations, result)?;
        Ok(container_id(&container.id()))
    }

    /// Runs and counts a call whose number of operations only Loro knows.
    pub fn measure(&mut self, call: impl FnOnce() -> LoroResult<()>) -> Result<()> {
        let before = self.doc.get_pending_txn_len();
        let result = call();
        self.count(self.doc.get_pending_txn_len().saturating_sub(before), result)
    }
}

impl Sink for Editor {
    fn set_value(&mut self, map: &ContainerId, key: &str, value: &Data) -> Result<()> {
        self.count(1, self.open::<LoroMap>(map)?.insert(key, to_value(value)))
    }

    fn set_container(&mut self, map: &ContainerId, key: &str, kind: Kind) -> Result<ContainerId> {
        let map: LoroMap = self.open(map)?;
        let child = Handler::new(container_type(kind)?);
        self.count_container(map.insert_container(key, child))
    }

    fn insert_values(&mut self, list: &ContainerId, index: usize, values: &[&Data]) -> Result<()> {
        on_list!(self, list, |list| {
            for (position, value) in (index..).zip(values) {
                list.insert(position, to_value(value)).map_err(refused)?;
            }
        });
        self.operations += values.len();
        Ok(())
    }

    fn insert_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        let child = Handler::new(container_type(kind)?);
        self.count_container(on_list!(self, list, |list| list.insert_container(index, child)))
    }

    fn insert_text(&mut self, text: &ContainerId, at: usize, inserted: &Text) -> Result<()> {
        let text: LoroText = self.open(text)?;
        // Inserting through a delta keeps the neighbours' marks from spreading to the new text. Its
        // own marks are set afterwards, in order of name: a seed needs a fixed order, and a delta
        // has none.
        self.measure(|| {
            text.apply_delta(&[
                TextDelta::Retain { retain: at, attributes: None },
                TextDelta::Insert { insert: inserted.to_string(), attributes: None },
            ])
        })?;
        if inserted.is_plain() {
            return Ok(());
        }
        let mut start = at;
        for span in inserted.spans() {
            let range = start..start + span.text().chars().count();
            start = range.end;
            self.measure(|| {
                for (name, value) in span.marks().entries() {
                    text.mark(range.clone(), name, to_value(value))?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    fn add(&mut self, counter: &ContainerId, amount: f64) -> Result<()> {
        self.count(1, self.open::<loro::LoroCounter>(counter)?.increment(amount))
    }
}
