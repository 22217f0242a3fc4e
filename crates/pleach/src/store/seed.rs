//! Starting content that every peer may put in, and that is there once.

use std::cell::RefCell;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::model::root_default;
use crate::schema::{Form, Template, with_placeholder_ids};
use crate::session::{Extension, Session, Shared};
use crate::tree::{
    Arena, Editor, Input, NodeId, Place, Slot, lay_out_into, list, stable_path, text, with_seed,
};
use crate::value::data::{Data, Digest, MAX_DEPTH, too_deep};
use crate::{ErrorKind, Model, Origin, Result};

/// The seeds that the store has had, each by a hash of its place and content.
#[derive(Default)]
struct WrittenSeeds(RefCell<FxHashSet<u64>>);

impl Extension for WrittenSeeds {}

/// A list or text, and what a seed adds to it.
struct SeedPart {
    node: NodeId,
    content: Data,
    /// A hash of the place and the content.
    hash: u64,
}

/// One place of a seed's value, beside the same place of what it is compared with.
#[derive(Clone, Copy)]
struct SeedValue<'a> {
    content: &'a Data,
    /// The content, with placeholders for its ids.
    template: &'a Data,
    /// `T::default()`, and the default with the fields' own defaults put in.
    defaults: [&'a Data; 2],
}

/// See [`Store::seed`](crate::Store::seed).
pub(super) fn seed<T: Model + Default>(
    shared: &Arc<Shared>,
    name: &str,
    content: impl FnOnce() -> T,
) -> Result<()> {
    let template = Template::new(with_placeholder_ids(|| content().__encode())?);
    let content = template.derive_ids(|| Digest::default().tag(b'S').bytes(name).clone());
    if content.is_deeper_than(MAX_DEPTH) {
        return Err(too_deep());
    }
    let plain_default = with_placeholder_ids(|| T::default().__encode())?;
    let defaults = [&plain_default, &root_default::<T>()?.data];
    let value = SeedValue { content: &content, template: &template.data, defaults };

    Session::run(shared, |session| {
        session.ensure_idle("seeding")?;
        let _seeding = session.updates().tag_as_seeds();
        let WrittenSeeds(written) = session.extension();
        let prepare = |editor: &mut Editor<'_>| {
            let mut parts = Vec::new();
            find_parts(editor, &editor.root(), value, &mut parts)?;
            parts.retain(|part| !written.borrow().contains(&part.hash));
            for part in &parts {
                if editor.is_bound() {
                    editor.ensure_stored(part.node)?;
                } else {
                    prepend(editor, part)?;
                }
            }
            Ok(parts)
        };
        let parts = session.without_records(|| session.edit(|| session.write(prepare)))?;
        for part in parts {
            if session.link().is_some() {
                write_to_document(session, &part)?;
            }
            written.borrow_mut().insert(part.hash);
        }
        Ok(())
    })
}

pub(super) fn forget_seeds(session: &Session<'_>) {
    if let Some(WrittenSeeds(written)) = session.find_extension() {
        written.borrow_mut().clear();
    }
}

impl SeedValue<'_> {
    fn field(self, key: &str) -> Self {
        let member = |data| Data::get(data, key).unwrap_or(&Data::Null);
        Self {
            content: member(self.content),
            template: member(self.template),
            defaults: self.defaults.map(member),
        }
    }
}

/// Gathers each list and text that the seed has content for.
fn find_parts(
    arena: &Arena,
    place: &Place,
    value: SeedValue<'_>,
    parts: &mut Vec<SeedPart>,
) -> Result<()> {
    if value.defaults.iter().any(|default| default.equals_but_for_new_ids(value.template)) {
        return Ok(());
    }
    let unsupported = || {
        let cause = "a seed only adds list items and text; make this starting value a default";
        arena.error_at(place, ErrorKind::Unsupported, cause)
    };
    let node = arena.entry(place).node().ok_or_else(unsupported)?;
    match &arena.shape_at(place).form {
        Form::List { .. } | Form::Text => {
            let hash = stable_path(arena, place).data(value.content).finish();
            parts.push(SeedPart { node, content: value.content.clone(), hash });
        }
        Form::Record(record) => {
            for (index, field) in record.fields.iter().enumerate() {
                find_parts(arena, &node.at(Slot::Field(index)), value.field(field.key), parts)?;
            }
        }
        Form::Map { .. }
        | Form::Counter
        | Form::Union(_)
        | Form::Option(_)
        | Form::Leaf(_)
        | Form::Any
        | Form::Alias(_) => return Err(unsupported()),
    }
    Ok(())
}

/// With no document, a seed is an ordinary edit.
fn prepend(editor: &mut Editor<'_>, part: &SeedPart) -> Result<()> {
    if let Data::Text(content) = &part.content {
        return text::splice(editor, part.node, 0..0, content.clone());
    }
    for (index, item) in part.content.children().enumerate() {
        list::insert(editor, part.node, index, Input::Data(item.clone()))?;
    }
    Ok(())
}

/// The document decides where the content goes, so it comes back in like a peer's.
fn write_to_document(session: &Session<'_>, part: &SeedPart) -> Result<()> {
    let tree = session.tree();
    let Some(container) = tree[part.node].container.clone() else { return Ok(()) };
    let Some(mut content) = lay_out_into(&tree, part.node, &part.content) else { return Ok(()) };
    let rules = tree.mark_rules();
    drop(tree);
    session.call_engine(&*session.bound_link()?, |engine| {
        let update = with_seed(&container, &mut content, rules, &mut |_, _| {}, |seed| {
            engine.seed_update(seed)
        })?;
        engine.import(&update, Origin::Local)
    })?;
    session.catch_up_as(Origin::Local);
    session.synchronize()
}
