//! Reading containers whole.

use loro::{ContainerTrait, TextDelta, ValueOrContainer};
use pleach::__binding::{Container, Content, Raw};
use pleach::{MAX_DEPTH, Text};

use crate::values::{container_id, to_data, to_marks};

pub(crate) fn container(container: &loro::Container) -> Container {
    container_within(container, MAX_DEPTH)
}

pub(crate) fn plain(value: &loro::LoroValue) -> Raw {
    to_data(value).map_or_else(Raw::opaque, Raw::Plain)
}

pub(crate) fn text(delta: &[TextDelta]) -> Text {
    let mut text = Text::new();
    for step in delta {
        if let TextDelta::Insert { insert, attributes } = step {
            text.push(insert, to_marks(attributes.as_ref()));
        }
    }
    text
}

fn container_within(container: &loro::Container, levels: usize) -> Container {
    let child = |value: ValueOrContainer| match value {
        ValueOrContainer::Value(value) => plain(&value),
        ValueOrContainer::Container(child) => container_within(&child, levels - 1).into(),
    };
    // A list's items are gathered before they are read, because Loro 1.17.1 may hold its lock
    // during the list's `for_each`.
    let mut items = Vec::new();
    let content = match container {
        loro::Container::Text(content) => Content::Text(text(&content.to_delta())),
        loro::Container::Counter(counter) => Content::Counter(counter.get_value()),
        _ if levels == 0 => Content::Opaque,
        loro::Container::Map(map) => {
            let mut entries = Vec::new();
            map.for_each(|key, value| entries.push((key.into(), child(value))));
            Content::Map(entries)
        }
        loro::Container::List(list) => {
            list.for_each(|item| items.push(item));
            Content::List(items.into_iter().map(child).collect())
        }
        loro::Container::MovableList(list) => {
            list.for_each(|item| items.push(item));
            Content::List(items.into_iter().map(child).collect())
        }
        loro::Container::Tree(_) | loro::Container::Unknown(_) => Content::Opaque,
    };
    Container::new(container_id(&container.id()), content)
}

pub(crate) fn is_empty(container: &loro::Container) -> bool {
    match container {
        loro::Container::Map(map) => map.is_empty(),
        loro::Container::List(list) => list.is_empty(),
        loro::Container::MovableList(list) => list.is_empty(),
        loro::Container::Text(text) => text.is_empty(),
        loro::Container::Counter(counter) => counter.get_value() == 0.0,
        loro::Container::Tree(tree) => tree.is_empty(),
        loro::Container::Unknown(_) => false,
    }
}
