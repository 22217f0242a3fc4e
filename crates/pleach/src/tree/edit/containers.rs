//! Writing whole containers into a document.

use crate::document::{Container, ContainerId, Content, Raw, Seed, Sink, Writer};
use crate::tree::arena::{Arena, Place, Slot};
use crate::value::data::Digest;
use crate::value::text::MarkRules;
use crate::{Error, ErrorKind, Result, Text};

/// Is told the id that each new container gets.
pub type OnCreated<'a> = dyn FnMut(&Container, &ContainerId) + 'a;

/// Writes `content`, which is what a store has at `place`, into the empty container `target`. The
/// containers of permanent fields are the mergeable ones, as if each had been written first by an edit.
pub(crate) fn write_whole(
    arena: &Arena,
    writer: &mut dyn Writer,
    target: &ContainerId,
    place: &Place,
    content: &Container,
) -> Result<()> {
    let on_created = &mut |_: &Container, _: &ContainerId| {};
    let node = arena.entry(place).node();
    let Some((node, layout)) = node.and_then(|node| Some((node, arena[node].layout()?))) else {
        return fill(writer, target, content, on_created);
    };
    let is_document = *target == ContainerId::Document;
    for (key, raw) in content.entries() {
        let field = layout.record.field_index(key).map(|index| node.at(Slot::Field(index)));
        match (raw, field) {
            // A document has no plain roots, so it cannot hold the model's tags.
            (Raw::Plain(_), _) if is_document => {}
            (Raw::Container(child), Some(field)) if arena.is_permanent_field(&field) => {
                let id = if is_document {
                    writer.set_container(target, key, child.kind)?
                } else {
                    writer.ensure(target, key, child.kind)?
                };
                write_whole(arena, writer, &id, &field, child)?;
            }
            _ => set(writer, target, key, raw, on_created)?,
        }
    }
    Ok(())
}

/// Gives `write` the seed that puts `content` into `container`.
pub(crate) fn with_seed<R>(
    container: &ContainerId,
    content: &mut Container,
    rules: &MarkRules,
    on_created: &mut OnCreated<'_>,
    write: impl FnOnce(&mut Seed<'_>) -> R,
) -> R {
    content.sort();
    // Loro stores with each mark how it expands, so that is part of the content.
    let add_text = |digest: &mut Digest, text: &Text| {
        for span in text.spans() {
            for (name, _) in span.marks().entries() {
                digest.tag(rules.expand(name) as u8);
            }
        }
        digest.text(text);
    };
    let hash = Digest::default().container_id(container).content(content, &add_text).finish();
    // An author's id must fit the 53 bits of a JavaScript number.
    let author = hash >> 11;
    let keys = content.entries().iter().map(|(key, _)| key.clone()).collect();
    let fill = &mut |sink: &mut dyn Sink, target: &ContainerId| {
        // The engine may have us fill a temporary container in its place.
        fill(sink, target, content, &mut |filled, id| {
            on_created(filled, if id == target { container } else { id });
        })
    };
    write(&mut Seed { container, author, keys, fill })
}

/// Fills a container that other peers may be filling with the same content.
pub fn fill_shared(
    writer: &mut dyn Writer,
    id: &ContainerId,
    container: &mut Container,
    rules: &MarkRules,
    on_created: &mut OnCreated<'_>,
) -> Result<()> {
    let is_seeded = !container.is_empty()
        && with_seed(id, container, rules, on_created, |seed| writer.write_seed(seed))?;
    if is_seeded { Ok(()) } else { fill(writer, id, container, on_created) }
}

pub fn fill(
    sink: &mut dyn Sink,
    id: &ContainerId,
    container: &Container,
    on_created: &mut OnCreated<'_>,
) -> Result<()> {
    on_created(container, id);
    if container.is_empty() {
        return Ok(());
    }
    match &container.content {
        Content::Map(entries) => {
            for (key, raw) in entries {
                set(sink, id, key, raw, on_created)?;
            }
            Ok(())
        }
        Content::List(items) => {
            let backwards = sink.fills_backwards();
            insert(sink, id, 0, items, backwards, on_created)
        }
        Content::Text(text) => sink.insert_text(id, 0, text),
        Content::Counter(total) => sink.add(id, *total),
        Content::Opaque => {
            Err(Error::new(ErrorKind::Unsupported, "a shared type of this kind cannot be copied"))
        }
    }
}

pub fn set(
    sink: &mut dyn Sink,
    map: &ContainerId,
    key: &str,
    raw: &Raw,
    on_created: &mut OnCreated<'_>,
) -> Result<()> {
    match raw {
        Raw::Plain(data) => sink.set_value(map, key, data),
        Raw::Container(container) => {
            let id = sink.set_container(map, key, container.kind)?;
            fill(sink, &id, container, on_created)
        }
    }
}

/// Inserts each run of plain values in one call. With `backwards`, the last run goes in first.
pub fn insert(
    sink: &mut dyn Sink,
    list: &ContainerId,
    mut index: usize,
    raws: &[Raw],
    backwards: bool,
    on_created: &mut OnCreated<'_>,
) -> Result<()> {
    let are_both_plain = |a: &Raw, b: &Raw| a.as_plain().is_some() && b.as_plain().is_some();
    let mut runs: Vec<_> = raws.chunk_by(are_both_plain).collect();
    if backwards {
        runs.reverse();
    }
    for run in runs {
        if let [Raw::Container(container)] = run {
            let id = sink.insert_container(list, index, container.kind)?;
            fill(sink, &id, container, on_created)?;
        } else {
            let values: Vec<_> = run.iter().filter_map(Raw::as_plain).collect();
            sink.insert_values(list, index, &values)?;
        }
        if !backwards {
            index += run.len();
        }
    }
    Ok(())
}
