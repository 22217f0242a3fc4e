//! Counters. Where the engine has none, a counter is a map in which each author keeps its own share.

use smol_str::ToSmolStr;

use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{COUNTER_BASE, Form};
use crate::tree::apply::Mutator;
use crate::tree::arena::{Arena, Body, Entry, Node, NodeId, Reason, Slot};
use crate::tree::build;
use crate::tree::build::PutEntry;
use crate::tree::change::{Cause, Change};
use crate::tree::edit::{Action, Editor, Emit};
use crate::tree::observe::{PatchPair, put_patches};
use crate::tree::receive::Receiver;
use crate::value::data::{Data, Key, MAX_EXACT};
use crate::{ErrorKind, Result};

/// An amount is added to a counter.
#[derive(Debug, Clone)]
pub(crate) struct Add {
    pub node: NodeId,
    pub amount: f64,
}

impl Add {
    pub(in crate::tree) fn perform(&self, arena: &mut Arena) -> bool {
        if let Body::Counter(total) = &mut arena.node_mut(self.node).body {
            *total += self.amount;
        }
        true
    }

    pub(in crate::tree) fn inverse(self) -> Self {
        Self { amount: -self.amount, ..self }
    }

    pub(in crate::tree) fn patches(&self, arena: &Arena, base: NodeId) -> Option<PatchPair> {
        let node = &arena[self.node];
        let old = node.shown_total(node.total() - self.amount);
        let new = node.shown_total(node.total());
        put_patches(arena.path_of_below(base, self.node), Some(old), Some(new))
    }
}

// How a counter is stored.

pub(in crate::tree) fn kind(profile: Profile) -> Kind {
    if profile.has_counters { Kind::Counter } else { Kind::Map }
}

pub(in crate::tree) fn can_read(content: &Content) -> bool {
    matches!(content, Content::Counter(_) | Content::Map(_))
}

pub(in crate::tree) fn lay_out(data: &Data, profile: Profile) -> Option<Container> {
    let Data::Int(total) = data else { return None };
    Some(container_with(*total as f64, profile))
}

fn container_with(total: f64, profile: Profile) -> Container {
    if profile.has_counters {
        return Container::unwritten(Kind::Counter, Content::Counter(total));
    }
    let mut shares = Vec::new();
    if total != 0.0 {
        shares.push((Key::new_static(COUNTER_BASE), Raw::Plain(Data::number(total))));
    }
    Container::unwritten(Kind::Map, Content::Map(shares))
}

/// With no model a map would not read as a counter, so there it becomes a number.
pub(in crate::tree) fn transcribe(node: &Node, profile: Profile) -> Raw {
    if profile.has_counters || matches!(node.shape.form, Form::Counter) {
        container_with(node.total(), profile).into()
    } else {
        Raw::Plain(Data::number(node.total()))
    }
}

// Following the document.

pub(in crate::tree) fn fill<M: Mutator>(
    mutator: &mut M,
    node: NodeId,
    container: &Container,
    depth: usize,
    put: PutEntry<M>,
) {
    fill_shares(mutator, node, container, depth, put);
    let total = stored_total(&mutator[node], container);
    mutator.arena_mut().node_mut(node).body = Body::Counter(total);
}

pub(in crate::tree) fn adopt(
    receiver: &mut Receiver<'_>,
    node: NodeId,
    container: &Container,
    depth: usize,
) {
    fill_shares(receiver, node, container, depth, Receiver::put_entry);
    receive_total(receiver, node, stored_total(&receiver[node], container));
}

fn fill_shares<M: Mutator>(
    mutator: &mut M,
    node: NodeId,
    container: &Container,
    depth: usize,
    put: PutEntry<M>,
) {
    for (key, raw) in container.entries() {
        let place = node.at(Slot::Key(key.clone()));
        let entry = build::unread_entry(mutator, &place, Some(raw), Reason::Unknown, depth);
        put(mutator, place, entry);
    }
}

pub(in crate::tree) fn receive_addition(receiver: &mut Receiver<'_>, node: NodeId, amount: f64) {
    receiver.apply(Change::Add(Add { node, amount }), Cause::Bookkeeping);
}

pub(in crate::tree) fn receive_share(
    receiver: &mut Receiver<'_>,
    node: NodeId,
    author: &Key,
    raw: Option<&Raw>,
) {
    receiver.receive_entry(&node.key(author), raw);
    receive_total(receiver, node, sum_of_shares(&receiver[node]));
}

fn receive_total(receiver: &mut Receiver<'_>, node: NodeId, total: f64) {
    let old = receiver[node].total();
    if total != old {
        receive_addition(receiver, node, total - old);
        // The addition may have rounded.
        receiver.arena_mut().node_mut(node).body = Body::Counter(total);
    }
}

fn stored_total(node: &Node, container: &Container) -> f64 {
    if let Content::Counter(total) = container.content { total } else { sum_of_shares(node) }
}

fn sum_of_shares(node: &Node) -> f64 {
    let shares = node.extra.iter().filter_map(|(_, entry)| share_in(entry));
    // `sum` would start from negative zero.
    shares.fold(0.0, |sum, share| sum + share)
}

fn share_in(entry: &Entry) -> Option<f64> {
    entry.stored()?.plain()?.as_f64().filter(|share| share.is_finite())
}

// This peer's edits.

pub fn add(editor: &mut Editor<'_>, node: NodeId, amount: f64) -> Result<()> {
    editor.ensure_writable(node)?;
    if amount == 0.0 {
        return Ok(());
    }
    editor.ensure_stored(node)?;
    let ensure_in_range = |editor: &Editor<'_>, before: f64| {
        if (before as i128 + amount as i128).abs() <= MAX_EXACT.into() {
            return Ok(());
        }
        Err(editor.error_in(node, ErrorKind::OutOfRange, "a counter holds integers within ±2^53"))
    };
    ensure_in_range(editor, 0.0)?;
    ensure_in_range(editor, editor[node].total())?;
    if editor[node].kind == Kind::Map {
        let author = editor.profile().author.to_smolstr();
        let share = share_in(editor.entry(&node.key(&author))).unwrap_or(0.0);
        ensure_in_range(editor, share)?;
        editor.write_extra(node, &author, Data::number(share + amount), Emit::Now);
    } else {
        editor.emit(node, Action::Add(amount));
    }
    editor.apply(Change::Add(Add { node, amount }), Cause::User);
    Ok(())
}

pub(in crate::tree) fn can_become(total: f64, data: &Data) -> bool {
    match data {
        Data::Int(_) => true,
        Data::Float(new) => total == *new,
        _ => false,
    }
}

pub(in crate::tree) fn reconcile(
    editor: &mut Editor<'_>,
    node: NodeId,
    wanted: &Data,
) -> Result<()> {
    let total = editor[node].total();
    let shown =
        if matches!(editor[node].shape.form, Form::Counter) { total.trunc() } else { total };
    add(editor, node, wanted.as_f64().map_or(0.0, |wanted| wanted - shown))
}
