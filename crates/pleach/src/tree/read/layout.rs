//! From a value to the containers that stand for it in a document.

use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{FROZEN, Form, Shape};
use crate::tree::arena::{Node, NodeId};
use crate::tree::kinds::{counter, list, map, record, text};
use crate::tree::node_tree::NodeTree;
use crate::value::data::Data;

/// What does not fit `shape` stays plain, so nothing is dropped.
pub(crate) fn lay_out(data: &Data, shape: &'static Shape, profile: Profile) -> Raw {
    let shape = shape.inner();
    // mobx-keystone keeps frozen values plain, whether or not we have a model for them.
    let is_frozen = matches!(shape.form, Form::Any) && data.get(FROZEN) == Some(&Data::Bool(true));
    match as_container(data, shape, profile) {
        Some(container) if !is_frozen => container.into(),
        _ => Raw::Plain(data.clone()),
    }
}

/// Content for the container that `node` has already, which may not be the kind that we would have
/// made. It gives `None` if there is nothing to write, or no way to.
pub(crate) fn lay_out_into(tree: &NodeTree, node: NodeId, data: &Data) -> Option<Container> {
    let Node { shape, kind, .. } = tree[node];
    let content = match data {
        Data::Array(items) if kind != Kind::Map => {
            let items = items.iter().map(|item| lay_out(item, shape.item(), tree.profile()));
            Container::unwritten(kind, Content::List(items.collect()))
        }
        _ => as_container(data, shape, tree.profile())?,
    };
    (content.kind == kind && !content.is_empty()).then_some(content)
}

/// It gives `None` if `data` is stored plain, or does not fit `shape`.
pub fn as_container(data: &Data, shape: &'static Shape, profile: Profile) -> Option<Container> {
    match &shape.form {
        Form::Record(_) | Form::Union(_) => record::lay_out(data, shape, profile),
        Form::Map { .. } => map::lay_out(data, shape, profile),
        Form::List { .. } => list::lay_out(data, shape, profile),
        Form::Text => text::lay_out(data, profile),
        Form::Counter => counter::lay_out(data, profile),
        Form::Any => match data {
            Data::Object(_) => map::lay_out(data, shape, profile),
            Data::Array(_) => list::lay_out(data, shape, profile),
            Data::Text(_) => text::lay_out(data, profile),
            _ => None,
        },
        Form::Leaf(_) | Form::Option(_) | Form::Alias(_) => None,
    }
}

/// The kind of container that `shape` is written as, if it is always one.
pub(crate) fn kind_for(shape: &Shape, profile: Profile) -> Option<Kind> {
    match shape.form {
        Form::Record(_) | Form::Map { .. } => Some(Kind::Map),
        Form::List { movable, .. } => Some(list::kind(movable, profile)),
        Form::Text => Some(Kind::Text),
        Form::Counter => Some(counter::kind(profile)),
        Form::Union(_) | Form::Any | Form::Leaf(_) | Form::Option(_) | Form::Alias(_) => None,
    }
}
