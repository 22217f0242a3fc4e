//! One author's store, kept at exactly the version that their next transaction was typed against.

use std::sync::mpsc::{self, Receiver};

use anyhow::Result;
use pleach::prelude::*;
use pleach::{Origin, Subscription, Update};

use replay::Trace;

pub struct Author {
    store: Store<Text>,
    made: Receiver<Update>,
    _listener: Subscription,
    /// Which transactions the store has.
    has: Vec<bool>,
    /// The author's own latest transaction, which descends from all that the store has.
    head: Option<usize>,
}

impl Author {
    pub fn new(store: Store<Text>, trace: &Trace) -> Result<Self> {
        let (sender, made) = mpsc::channel();
        let own = move |update: Update| {
            if update.origin() == Origin::Local { sender.send(update) } else { Ok(()) }
        };
        Ok(Self {
            _listener: store.replica().on_update(own)?,
            store,
            made,
            has: vec![false; trace.txns.len()],
            head: None,
        })
    }

    /// The ancestors of transaction `index` that the store lacks, in order. `None` if it has
    /// something that is no ancestor, since a store cannot go back.
    pub fn lacks(&self, trace: &Trace, index: usize) -> Option<Vec<usize>> {
        let mut pending = trace.parents(index);
        let mut lacking = std::collections::BTreeSet::new();
        let mut reaches_head = self.head.is_none();
        while let Some(ancestor) = pending.pop() {
            reaches_head |= self.head == Some(ancestor);
            if !self.has[ancestor] && lacking.insert(ancestor) {
                pending.extend(trace.parents(ancestor));
            }
        }
        reaches_head.then(|| lacking.into_iter().collect())
    }

    pub fn receive(&mut self, index: usize, update: Option<&Update>) -> Result<()> {
        self.has[index] = true;
        if let Some(update) = update {
            self.store.replica().import(update.bytes())?;
        }
        Ok(())
    }

    /// Makes one edit, and returns its update unless it changed nothing.
    pub fn play(&mut self, trace: &Trace, index: usize) -> Result<Option<Update>> {
        self.store.edit(|text| {
            for key in &trace.txns[index].patches {
                // This is not one splice, because a splice to equal text does nothing. Here the new
                // characters must be new to whoever is typing beside the old ones.
                text.remove(Chars(key.position)..Chars(key.position.saturating_add(key.deleted)))?;
                text.insert(Chars(key.position), &key.inserted)?;
            }
            Ok::<_, pleach::Error>(())
        })?;
        self.has[index] = true;
        self.head = Some(index);
        Ok(self.made.try_recv().ok())
    }
}
