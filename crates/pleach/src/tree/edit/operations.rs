//! What an edit does to the document. Operations are gathered as it goes and carried out when it
//! commits, since neither engine can abort.

use std::cell::RefCell;
use std::iter::Peekable;

use super::containers::{fill, fill_shared, insert, set};
use crate::document::{Container, ContainerId, Kind, Raw, Writer};
use crate::tree::arena::NodeId;
use crate::tree::node_tree::NodeTree;
use crate::tree::transaction::Operations;
use crate::value::data::{Data, Key};
use crate::{Error, ErrorKind, Result, Text};

/// Indexes and offsets are the document's, as they will be when the operation's turn comes.
pub(crate) struct Operation {
    pub node: NodeId,
    pub action: Action,
}

pub(crate) enum Action {
    Set(Key, Raw),
    Delete(Key),
    /// A first write: the container merges with those that other peers make for the same key.
    Ensure(Key, Container),
    /// The same with no content, for the next operation to overwrite.
    EnsureEmpty(Key, Kind),
    /// The first write of a plain list item, which merges where the engine allows.
    EnsureItem(usize, Container),
    Insert(usize, Raw),
    Replace(usize, Raw),
    Remove(usize),
    Move {
        from: usize,
        to: usize,
    },
    Splice {
        at: usize,
        len: usize,
        inserted: Text,
    },
    Mark {
        at: usize,
        len: usize,
        name: Key,
        value: Data,
    },
    Add(f64),
}

type Pending<'a> = Peekable<std::vec::Drain<'a, Operation>>;

/// Carries out `operations`, and tells the new nodes their containers. The tree is not borrowed while
/// the engine works, since the engine may call code that reads it.
pub(crate) fn write_operations(
    tree: &RefCell<NodeTree>,
    operations: &mut Operations,
    writer: &mut dyn Writer,
) -> Result<()> {
    let rules = tree.borrow().mark_rules();
    let on_created = &mut |container: &Container, id: &ContainerId| {
        if let Some(node) = container.node {
            tree.borrow_mut().set_container(node.into(), Some(id.clone()));
        }
    };
    let mut pending = operations.0.drain(..).peekable();
    while let Some(Operation { node, action }) = pending.next() {
        let target = tree.borrow()[node].container.clone();
        let Some(target) = &target else {
            return Err(Error::new(
                ErrorKind::Gone,
                "the edit's target has no container in the document",
            ));
        };
        match action {
            Action::Set(key, raw) => set(writer, target, &key, &raw, on_created)?,
            Action::Delete(key) => writer.delete(target, &key)?,
            Action::Ensure(key, mut container) => {
                let id = writer.ensure(target, &key, container.kind)?;
                fill_shared(writer, &id, &mut container, rules, on_created)?;
            }
            Action::EnsureEmpty(key, kind) => {
                writer.ensure(target, &key, kind)?;
            }
            Action::EnsureItem(index, mut container) => {
                if let Some(id) = writer.ensure_item(target, index, container.kind)? {
                    fill_shared(writer, &id, &mut container, rules, on_created)?;
                } else {
                    let id = writer.replace_container(target, index, container.kind)?;
                    fill(writer, &id, &container, on_created)?;
                }
            }
            Action::Insert(index, raw) => {
                let raws = join_insertions(&mut pending, node, index, raw);
                let backwards = raws.len() > index && writer.fills_backwards();
                insert(writer, target, index, &raws, backwards, on_created)?;
            }
            Action::Remove(index) => {
                writer.remove(target, index, join_removals(&mut pending, node, index))?
            }
            Action::Replace(index, Raw::Plain(data)) => {
                writer.replace_value(target, index, &data)?
            }
            Action::Replace(index, Raw::Container(container)) => {
                let id = writer.replace_container(target, index, container.kind)?;
                fill(writer, &id, &container, on_created)?;
            }
            Action::Move { from, to } => writer.move_item(target, from, to)?,
            Action::Splice { at, len, inserted } => {
                if len > 0 {
                    writer.delete_text(target, at, len)?;
                }
                if !inserted.is_empty() {
                    writer.insert_text(target, at, &inserted)?;
                }
            }
            Action::Mark { at, len, name, value } => writer.mark(target, at, len, &name, &value)?,
            Action::Add(amount) => writer.add(target, amount)?,
        }
    }
    Ok(())
}

/// `first`, and the items that the next operations insert right after it. They are joined because
/// yrs 0.28.2 walks its list from the start for every call.
fn join_insertions(pending: &mut Pending<'_>, list: NodeId, index: usize, first: Raw) -> Vec<Raw> {
    let mut raws = vec![first];
    loop {
        let end = index + raws.len();
        let continues = |next: &Operation| {
            next.node == list && matches!(next.action, Action::Insert(at, _) if at == end)
        };
        let Some(Operation { action: Action::Insert(_, raw), .. }) = pending.next_if(continues)
        else {
            return raws;
        };
        raws.push(raw);
    }
}

/// How many items go at `index`: one, and those that the next operations remove there.
fn join_removals(pending: &mut Pending<'_>, list: NodeId, index: usize) -> usize {
    let continues = |next: &Operation| {
        next.node == list && matches!(next.action, Action::Remove(at) if at == index)
    };
    let mut count = 1;
    while pending.next_if(continues).is_some() {
        count += 1;
    }
    count
}
