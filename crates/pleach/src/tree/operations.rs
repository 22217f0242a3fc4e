//! What an edit does to the document. Operations are gathered as it goes and carried out when it
//! commits, since neither engine can abort.

use std::cell::RefCell;

use super::{Mode, NodeId, Place, Slot, Tree};
use crate::document::{Container, ContainerId, Content, Kind, Raw, Seed, Sink, Writer};
use crate::value::data::{Data, Digest, Key};
use crate::value::text::MarkRules;
use crate::{Error, ErrorKind, Result, Text};

/// Indexes and offsets are the document's, as they will be when the operation's turn comes.
pub(super) struct Operation {
    node: NodeId,
    action: Action,
}

pub(super) enum Action {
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

/// Is told the id that each new container gets.
type Made<'a> = dyn FnMut(&Container, &ContainerId) + 'a;

impl Tree {
    /// Whether changes need operations.
    pub(super) fn writes(&self) -> bool {
        self.bound.is_some() && self.mode == Mode::Editing
    }

    pub(super) fn emit(&mut self, node: NodeId, action: Action) {
        if self.writes() && self.plain_value_around(node).is_none() {
            self.operations.push(Operation { node, action });
        }
    }

    pub fn has_operations(&self) -> bool {
        !self.operations.is_empty()
    }

    /// The roots that the edit adds to a whole document.
    pub fn new_roots(&self) -> Vec<&str> {
        if !self.mirrors_document {
            return Vec::new();
        }
        let new_root = |operation: &'_ Operation| self.is_document(operation.node);
        let keys = self
            .operations
            .iter()
            .filter(|operation| new_root(operation))
            .map(|operation| &operation.action);
        keys.filter_map(
            |action| if let Action::Set(key, _) = action { Some(key.as_str()) } else { None },
        )
        .collect()
    }

    /// The tree is not borrowed while the engine works, since that may call code that reads it.
    pub fn carry_out(tree: &RefCell<Self>, writer: &mut dyn Writer) -> Result<()> {
        let rules = tree.borrow().mark_rules;
        let mut operations = std::mem::take(&mut tree.borrow_mut().operations);
        let mut pending = operations.drain(..).peekable();
        while let Some(Operation { node, action }) = pending.next() {
            let unwritten = || {
                Error::new(ErrorKind::Gone, "the edit's target has no container in the document")
            };
            let target = &tree.borrow()[node].container.clone().ok_or_else(unwritten)?;
            let made = &mut |container: &Container, id: &ContainerId| {
                container.node.into_iter().for_each(|node| {
                    tree.borrow_mut().set_container(node.into(), Some(id.clone()))
                });
            };
            match action {
                Action::Set(key, raw) => set(writer, target, &key, &raw, made)?,
                Action::Delete(key) => writer.delete(target, &key)?,
                Action::Ensure(key, mut container) => {
                    let id = writer.ensure(target, &key, container.kind)?;
                    fill_shared(writer, &id, &mut container, rules, made)?;
                }
                Action::EnsureEmpty(key, kind) => {
                    writer.ensure(target, &key, kind)?;
                }
                Action::EnsureItem(index, mut container) => {
                    if let Some(id) = writer.ensure_item(target, index, container.kind)? {
                        fill_shared(writer, &id, &mut container, rules, made)?;
                    } else {
                        let id = writer.replace_container(target, index, container.kind)?;
                        fill(writer, &id, &container, made)?;
                    }
                }
                // Runs are joined, because yrs walks its list from the start for every call.
                Action::Insert(index, raw) => {
                    let mut raws = vec![raw];
                    while let Some(Operation { action: Action::Insert(_, raw), .. }) =
                        pending.next_if(|next| next.node == node && matches!(next.action, Action::Insert(at, _) if at == index + raws.len()))
                    {
                        raws.push(raw);
                    }
                    let backwards = raws.len() > index && writer.fills_backwards();
                    insert(writer, target, index, &raws, backwards, made)?;
                }
                Action::Remove(index) => {
                    let same = |next: &Operation| {
                        next.node == node
                            && matches!(next.action, Action::Remove(at) if at == index)
                    };
                    writer.remove(
                        target,
                        index,
                        1 + std::iter::from_fn(|| pending.next_if(same)).count(),
                    )?;
                }
                Action::Replace(index, Raw::Plain(data)) => {
                    writer.replace_value(target, index, &data)?
                }
                Action::Replace(index, Raw::Container(container)) => {
                    let id = writer.replace_container(target, index, container.kind)?;
                    fill(writer, &id, &container, made)?;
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
                Action::Mark { at, len, name, value } => {
                    writer.mark(target, at, len, &name, &value)?
                }
                Action::Add(amount) => writer.add(target, amount)?,
            }
        }
        drop(pending);
        tree.borrow_mut().operations = operations;
        Ok(())
    }

    /// Writes a whole store into an empty container. The containers of permanent fields are the
    /// mergeable ones, as if each had been written first by an edit.
    pub fn write_whole(
        &self,
        writer: &mut dyn Writer,
        target: &ContainerId,
        place: &Place,
        content: &Container,
    ) -> Result<()> {
        let made = &mut |_: &Container, _: &ContainerId| {};
        let node = self.entry(place).node();
        let Some((node, layout)) = node.and_then(|node| Some((node, self[node].layout()?))) else {
            return fill(writer, target, content, made);
        };
        for (key, raw) in content.entries() {
            let field = layout.record.field_index(key).map(|index| node.at(Slot::Field(index)));
            match (raw, field.filter(|field| self.shape_at(field).is_permanent())) {
                (Raw::Plain(_), _) if *target == ContainerId::Document => {}
                (Raw::Container(child), Some(field)) if *target != ContainerId::Document => {
                    let id = writer.ensure(target, key, child.kind)?;
                    self.write_whole(writer, &id, &field, child)?;
                }
                (Raw::Container(child), Some(field)) => {
                    let id = writer.set_container(target, key, child.kind)?;
                    self.write_whole(writer, &id, &field, child)?;
                }
                _ => set(writer, target, key, raw, made)?,
            }
        }
        Ok(())
    }
}

/// Gives `write` the seed that puts `content` into `container`.
pub(crate) fn with_seed<R>(
    container: &ContainerId,
    content: &mut Container,
    rules: &MarkRules,
    made: &mut Made<'_>,
    write: impl FnOnce(&mut Seed<'_>) -> R,
) -> R {
    content.sort();
    // Loro stores with each mark how it expands, so that is part of the content.
    let text = |digest: &mut Digest, text: &Text| {
        for span in text.spans() {
            span.marks().entries().for_each(|(name, _)| _ = digest.tag(rules.expand(name) as u8));
        }
        digest.text(text);
    };
    let author = Digest::default().container_id(container).content(content, &text).finish() >> 11;
    let keys = content.entries().iter().map(|(key, _)| key.clone()).collect();
    let fill = &mut |sink: &mut dyn Sink, target: &ContainerId| {
        fill(sink, target, content, &mut |filled, id| {
            made(filled, if id == target { container } else { id })
        })
    };
    write(&mut Seed { container, author, keys, fill })
}

/// Fills a container that other peers may be filling with the same content.
fn fill_shared(
    writer: &mut dyn Writer,
    id: &ContainerId,
    container: &mut Container,
    rules: &MarkRules,
    made: &mut Made<'_>,
) -> Result<()> {
    let seeded =
        !container.is_empty() && with_seed(id, container, rules, made, |seed| writer.plant(seed))?;
    if seeded { Ok(()) } else { fill(writer, id, container, made) }
}

fn fill(
    sink: &mut dyn Sink,
    id: &ContainerId,
    container: &Container,
    made: &mut Made<'_>,
) -> Result<()> {
    made(container, id);
    match &container.content {
        _ if container.is_empty() => Ok(()),
        Content::Map(entries) => {
            entries.iter().try_for_each(|(key, raw)| set(sink, id, key, raw, made))
        }
        Content::List(items) => {
            let backwards = sink.fills_backwards();
            insert(sink, id, 0, items, backwards, made)
        }
        Content::Text(text) => sink.insert_text(id, 0, text),
        Content::Counter(total) => sink.add(id, *total),
        Content::Opaque => {
            Err(Error::new(ErrorKind::Unsupported, "a shared type of this kind cannot be copied"))
        }
    }
}

fn set(
    sink: &mut dyn Sink,
    map: &ContainerId,
    key: &str,
    raw: &Raw,
    made: &mut Made<'_>,
) -> Result<()> {
    match raw {
        Raw::Plain(data) => sink.set_value(map, key, data),
        Raw::Container(container) => {
            let id = sink.set_container(map, key, container.kind)?;
            fill(sink, &id, container, made)
        }
    }
}

fn insert(
    sink: &mut dyn Sink,
    list: &ContainerId,
    mut index: usize,
    raws: &[Raw],
    backwards: bool,
    made: &mut Made<'_>,
) -> Result<()> {
    let mut runs: Vec<_> = raws.chunk_by(|a, b| a.as_plain().and(b.as_plain()).is_some()).collect();
    if backwards {
        runs.reverse();
    }
    for run in runs {
        match run {
            [Raw::Container(container)] => {
                let id = sink.insert_container(list, index, container.kind)?;
                fill(sink, &id, container, made)?;
            }
            _ => sink.insert_values(
                list,
                index,
                &run.iter().filter_map(Raw::as_plain).collect::<Vec<_>>(),
            )?,
        }
        index += if backwards { 0 } else { run.len() };
    }
    Ok(())
}
