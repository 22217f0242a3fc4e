//! From a value to the containers that stand for it in a document.

use rustc_hash::FxHashSet;

use super::{NodeId, Tree, order};
use crate::document::{Container, Content, Kind, Profile, Raw};
use crate::schema::{COUNTER_BASE, FROZEN, Form, Shape};
use crate::value::data::{Data, Key};

/// What does not fit `shape` stays plain, so nothing is dropped.
pub(crate) fn lay_out(data: &Data, shape: &'static Shape, profile: Profile) -> Raw {
    let shape = shape.inner();
    // mobx-keystone keeps frozen values plain, whether or not we have a model for them.
    let frozen = matches!(shape.form, Form::Any) && data.get(FROZEN) == Some(&Data::Bool(true));
    match as_container(data, shape, profile).filter(|_| !frozen) {
        Some(container) => container.into(),
        None => Raw::Plain(data.clone()),
    }
}

impl Tree {
    /// Content for the container that `node` has already, which may not be the kind that we would
    /// have made. `None` if there is nothing to write, or no way to.
    pub fn lay_out_into(&self, node: NodeId, data: &Data) -> Option<Container> {
        let shape = self[node].shape;
        let kind = self[node].kind;
        let content = match data {
            Data::Array(items) if kind != Kind::Map => Container::unwritten(
                kind,
                Content::List(
                    items.iter().map(|item| lay_out(item, shape.item(), self.profile())).collect(),
                ),
            ),
            _ => as_container(data, shape, self.profile())?,
        };
        (content.kind == kind && !content.is_empty()).then_some(content)
    }
}

pub(super) fn as_container(
    data: &Data,
    shape: &'static Shape,
    profile: Profile,
) -> Option<Container> {
    let child = |data: &Data, shape| lay_out(data, shape, profile);
    let map = |entries| Container::unwritten(Kind::Map, Content::Map(entries));
    Some(match (&shape.form, data) {
        (Form::Record(_) | Form::Union(_), Data::Object(members)) => {
            let record = shape.layout(|key| members.get(key)).ok().map(|layout| layout.record);
            let entry = |(key, value): (&Key, &Data)| {
                let field =
                    record.and_then(|record| Some(&record.fields[record.field_index(key)?]));
                (
                    key.clone(),
                    field.map_or_else(
                        || Raw::Plain(value.clone()),
                        |field| child(value, field.shape.get()),
                    ),
                )
            };
            map(members.iter().map(entry).collect())
        }
        (Form::Union(union), Data::Str(_)) => {
            map(vec![(Key::new_static(union.tag), Raw::Plain(data.clone()))])
        }
        (Form::Map { .. } | Form::Any, Data::Object(members)) => map(members
            .iter()
            .map(|(key, value)| (key.clone(), child(value, shape.item())))
            .collect()),
        (Form::List { .. } | Form::Any, Data::Array(items)) => {
            let ids = items.iter().map(|item| shape.item().id_in(item));
            list(items.iter().map(|item| child(item, shape.item())).collect(), ids, shape, profile)
        }
        (Form::Text | Form::Any, Data::Text(text)) => Container::unwritten(
            Kind::Text,
            Content::Text(text.without_unwritable_embeds(profile.embeds)),
        ),
        (Form::Text, Data::Str(text)) => {
            Container::unwritten(Kind::Text, Content::Text(text.as_str().into()))
        }
        (Form::Counter, Data::Int(total)) => counter(*total as f64, profile),
        _ => return None,
    })
}

/// A `MovableList` is a map by id where the engine cannot move, provided that the ids allow it.
pub(super) fn list(
    items: Vec<Raw>,
    ids: impl Iterator<Item = Option<Key>>,
    shape: &Shape,
    profile: Profile,
) -> Container {
    let kind = kind_for(shape, profile).unwrap_or(plain_list(profile));
    let mut seen = FxHashSet::default();
    let ids: Option<Vec<_>> = (kind == Kind::Map)
        .then(|| ids.map(|id| id.filter(|id| seen.insert(id.clone()))).collect())
        .flatten();
    let Some(ids) = ids else {
        return Container::unwritten(plain_list(profile), Content::List(items));
    };
    let entries = ids.into_iter().zip(items).enumerate().map(|(index, (id, mut item))| {
        if let Raw::Container(container) = &mut item {
            container.set(order::KEY, Some(Raw::Plain(Data::Str(order::initial(index)))));
        }
        (id, item)
    });
    Container::unwritten(Kind::Map, Content::Map(entries.collect()))
}

pub(super) fn counter(total: f64, profile: Profile) -> Container {
    if profile.native_types {
        return Container::unwritten(Kind::Counter, Content::Counter(total));
    }
    let base =
        (total != 0.0).then(|| (Key::new_static(COUNTER_BASE), Raw::Plain(Data::number(total))));
    Container::unwritten(Kind::Map, Content::Map(base.into_iter().collect()))
}

/// The container that this shape is written as, if it is always one.
pub(crate) fn kind_for(shape: &Shape, profile: Profile) -> Option<Kind> {
    match shape.form {
        Form::Record(_) | Form::Map { .. } => Some(Kind::Map),
        Form::List { movable: true, .. } | Form::Counter if !profile.native_types => {
            Some(Kind::Map)
        }
        Form::List { .. } => Some(plain_list(profile)),
        Form::Text => Some(Kind::Text),
        Form::Counter => Some(Kind::Counter),
        _ => None,
    }
}

fn plain_list(profile: Profile) -> Kind {
    if profile.native_types { Kind::MovableList } else { Kind::List }
}
