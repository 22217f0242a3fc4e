//! Adding content to a document, for an edit or a seed.

use loro::{
    Container as Handler, ContainerTrait, LoroDoc, LoroMap, LoroResult, LoroText, TextDelta,
};
use pleach::__binding::{ContainerId, Data, Kind, Sink};
use pleach::{Result, Text};

use crate::values::{container_id, container_type, gone, loro_id, refused, to_value};

/// It counts the operations that it makes.
pub(crate) struct Editor {
    pub doc: LoroDoc,
    /// How many operations of ours the open commit has, at most.
    pub made: usize,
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
        Self { doc: doc.clone(), made: 0 }
    }

    pub fn open<C: ContainerTrait>(&self, id: &ContainerId) -> Result<C> {
        self.doc.get_container(loro_id(id)?).and_then(C::try_from_container).ok_or_else(gone)
    }

    pub fn count<T>(&mut self, operations: usize, result: LoroResult<T>) -> Result<T> {
        self.made += operations;
        result.map_err(refused)
    }

    pub fn created(&mut self, result: LoroResult<Handler>) -> Result<ContainerId> {
        // A new counter starts with an increment of zero.
        let operations = 1 + usize::from(matches!(result, Ok(Handler::Counter(_))));
        self.count(operations, result).map(|container| container_id(&container.id()))
    }

    /// For calls whose number of operations only Loro knows.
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
        self.created(
            self.open::<LoroMap>(map)?.insert_container(key, Handler::new(container_type(kind)?)),
        )
    }

    fn insert_values(&mut self, list: &ContainerId, index: usize, values: &[&Data]) -> Result<()> {
        let mut values = (index..).zip(values.iter().copied().map(to_value));
        let result = on_list!(self, list, |list| values
            .try_fold(0, |count, (index, value)| list.insert(index, value).map(|()| count + 1)));
        self.count(*result.as_ref().unwrap_or(&0), result).map(drop)
    }

    fn insert_container(
        &mut self,
        list: &ContainerId,
        index: usize,
        kind: Kind,
    ) -> Result<ContainerId> {
        let child = Handler::new(container_type(kind)?);
        self.created(on_list!(self, list, |list| list.insert_container(index, child)))
    }

    fn insert_text(&mut self, text: &ContainerId, at: usize, inserted: &Text) -> Result<()> {
        let text: LoroText = self.open(text)?;
        // A delta's insertion sheds the marks that would spread to it. Ours are then set in order of
        // name, which a seed needs, and a delta's map would not give.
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
                span.marks()
                    .entries()
                    .try_for_each(|(name, value)| text.mark(range.clone(), name, to_value(value)))
            })?;
        }
        Ok(())
    }

    fn add(&mut self, counter: &ContainerId, amount: f64) -> Result<()> {
        self.count(1, self.open::<loro::LoroCounter>(counter)?.increment(amount))
    }
}
