//! Plain values and container ids, to and from Loro.

use loro::{ContainerID, ContainerType, LoroValue};
use pleach::__binding::{ContainerId, Data, Kind};
use pleach::{Error, ErrorKind, MAX_DEPTH, Marks, Result};
use rustc_hash::FxHashMap;

pub(crate) type Attributes = FxHashMap<String, LoroValue>;

/// Returns `None` if the value is nested too deep, or is not plain.
pub(crate) fn to_data(value: &LoroValue) -> Option<Data> {
    fn convert(value: &LoroValue, levels: usize) -> Option<Data> {
        let child = |value| convert(value, levels - 1);
        Some(match value {
            LoroValue::Null => Data::Null,
            LoroValue::Bool(value) => Data::Bool(*value),
            LoroValue::I64(value) => Data::Int(*value),
            LoroValue::Double(value) => Data::number(*value),
            LoroValue::String(text) => text.as_str().into(),
            LoroValue::Binary(bytes) => Data::Bytes(bytes.as_slice().into()),
            LoroValue::Container(_) => return None,
            LoroValue::List(_) | LoroValue::Map(_) if levels == 0 => return None,
            LoroValue::List(items) => Data::Array(items.iter().map(child).collect::<Option<_>>()?),
            LoroValue::Map(members) => Data::Object(
                members
                    .iter()
                    .map(|(key, value)| Some((key.into(), child(value)?)))
                    .collect::<Option<_>>()?,
            ),
        })
    }
    convert(value, MAX_DEPTH)
}

pub(crate) fn to_value(data: &Data) -> LoroValue {
    match data {
        Data::Null => LoroValue::Null,
        Data::Bool(value) => (*value).into(),
        Data::Int(value) => (*value).into(),
        Data::Big(value) => value.to_string().into(),
        Data::Float(value) => (*value).into(),
        Data::Str(text) => text.as_str().into(),
        Data::Text(text) => text.to_string().into(),
        Data::Bytes(bytes) => LoroValue::Binary(bytes.to_vec().into()),
        Data::Array(items) => {
            LoroValue::List(items.iter().map(to_value).collect::<Vec<_>>().into())
        }
        Data::Object(members) => LoroValue::Map(
            members
                .sorted()
                .into_iter()
                .map(|(key, value)| (key.to_string(), to_value(value)))
                .collect::<Attributes>()
                .into(),
        ),
    }
}

pub(crate) fn to_marks(attributes: Option<&Attributes>) -> Marks {
    Marks::from_entries(
        attributes
            .into_iter()
            .flatten()
            .map(|(name, value)| (name.into(), to_data(value).unwrap_or_default())),
    )
}

pub(crate) fn kind_of(container: &ContainerID) -> Kind {
    match container.container_type() {
        ContainerType::Map => Kind::Map,
        ContainerType::List => Kind::List,
        ContainerType::MovableList => Kind::MovableList,
        ContainerType::Text => Kind::Text,
        ContainerType::Counter => Kind::Counter,
        ContainerType::Tree | ContainerType::Unknown(_) => Kind::Other,
    }
}

pub(crate) fn container_type(kind: Kind) -> Result<ContainerType> {
    Ok(match kind {
        Kind::Map => ContainerType::Map,
        Kind::List => ContainerType::List,
        Kind::MovableList => ContainerType::MovableList,
        Kind::Text => ContainerType::Text,
        Kind::Counter => ContainerType::Counter,
        Kind::Other => {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "a container of this kind cannot be written",
            ));
        }
    })
}

pub(crate) fn container_id(container: &ContainerID) -> ContainerId {
    match container {
        ContainerID::Root { name, .. } => {
            ContainerId::Named(name.as_str().into(), kind_of(container))
        }
        ContainerID::Normal { peer, counter, .. } => ContainerId::Made {
            author: *peer,
            clock: counter.cast_unsigned(),
            kind: kind_of(container),
        },
    }
}

pub(crate) fn loro_id(container: &ContainerId) -> Result<ContainerID> {
    match container {
        ContainerId::Named(name, kind) => {
            Ok(ContainerID::Root { name: (**name).into(), container_type: container_type(*kind)? })
        }
        ContainerId::Made { author, clock, kind } => Ok(ContainerID::Normal {
            peer: *author,
            counter: clock.cast_signed(),
            container_type: container_type(*kind)?,
        }),
        ContainerId::Document => {
            Err(Error::new(ErrorKind::Unsupported, "a document holds only roots"))
        }
    }
}
