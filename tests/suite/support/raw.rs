//! Writing to a document through its engine alone, as a peer without Pleach would.

use loro::{Container, LoroMap, LoroMovableList, LoroText, LoroValue, ValueOrContainer};
use pleach::Json;
use yrs::types::ToJson;
use yrs::{
    Any, Array, ArrayPrelim, In, Map, MapPrelim, Out, ReadTxn, Text, TextPrelim, Transact, WriteTxn,
};

use super::{Doc, ROOT};

/// What to put under a key, or to insert at an index.
#[derive(Debug, Clone)]
pub enum Raw {
    Nothing,
    Plain(Json),
    /// Objects and arrays become containers.
    Shared(Json),
    Text(String),
}

impl Doc {
    /// Makes the writes in one transaction. Each path starts at the root map. In a list, a segment
    /// is an index or an item's id.
    pub fn write(&self, writes: &[(&str, Raw)]) {
        match self {
            Self::Yjs(doc) => {
                let mut txn = doc.transact_mut();
                for (path, raw) in writes.iter() {
                    write_yjs(&mut txn, path, raw);
                }
            }
            Self::Loro(doc) => {
                for (path, raw) in writes.iter() {
                    write_loro(doc, path, raw);
                }
                doc.commit();
            }
        }
    }

    /// The root map as the engine itself shows it.
    pub fn json(&self) -> Json {
        match self {
            Self::Yjs(doc) => {
                serde_json::to_value(doc.get_or_insert_map(ROOT).to_json(&doc.transact())).unwrap()
            }
            Self::Loro(doc) => serde_json::to_value(doc.get_map(ROOT).get_deep_value()).unwrap(),
        }
    }

    /// The container at `path` as a target for binding.
    pub fn bind_at<T: pleach::Model + Default>(
        &self,
        path: &str,
    ) -> pleach::Result<pleach::Store<T>> {
        match self {
            Self::Yjs(doc) => {
                let id = find_yjs(&doc.transact(), path).unwrap().try_branch().unwrap().id();
                pleach_yjs::bind(doc, pleach_yjs::Target::Container(id))
            }
            Self::Loro(doc) => pleach_loro::bind(
                doc,
                pleach_loro::Target::Container(loro::ContainerTrait::id(
                    &find_loro(doc, path).unwrap(),
                )),
            ),
        }
    }
}

fn index(segment: &str, ids: impl FnOnce() -> Json) -> Option<usize> {
    segment.parse().ok().or_else(|| ids().as_array()?.iter().position(|item| item["id"] == segment))
}

fn find_yjs(txn: &impl ReadTxn, path: &str) -> Option<Out> {
    path.split('/').skip(1).try_fold(Out::YMap(txn.get_map(ROOT)?), |out, segment| match out {
        Out::YMap(map) => map.get(txn, segment),
        Out::YArray(array) => array
            .get(txn, index(segment, || serde_json::to_value(array.to_json(txn)).unwrap())? as u32),
        _ => None,
    })
}

fn write_yjs(txn: &mut yrs::TransactionMut<'_>, path: &str, raw: &Raw) {
    fn shared(json: &Json) -> In {
        match json {
            Json::Object(members) => members
                .iter()
                .map(|(key, value)| (key.as_str(), shared(value)))
                .collect::<MapPrelim>()
                .into(),
            Json::Array(items) => items.iter().map(shared).collect::<ArrayPrelim>().into(),
            plain => In::Any(Any::from_json(&plain.to_string()).unwrap()),
        }
    }
    let value = match raw {
        Raw::Nothing => None,
        Raw::Plain(json) => Some(In::Any(Any::from_json(&json.to_string()).unwrap())),
        Raw::Shared(json) => Some(shared(json)),
        Raw::Text(text) => Some(TextPrelim::new(text).into()),
    };
    txn.get_or_insert_map(ROOT);
    let (parent, last) = path.rsplit_once('/').unwrap();
    match (find_yjs(txn, parent), value) {
        (Some(Out::YMap(map)), Some(value)) => drop(map.insert(txn, last, value)),
        (Some(Out::YMap(map)), None) => drop(map.remove(txn, last)),
        (Some(Out::YArray(array)), value) => {
            let index = last.parse().unwrap_or(0);
            let len = array.len(txn);
            match value {
                Some(value) => drop(array.insert(txn, len.min(index), value)),
                None if index < len => array.remove(txn, index),
                None => {}
            }
        }
        (Some(Out::YText(text)), _) => text.insert(txn, 0, last),
        _ => {}
    }
}

fn find_loro(doc: &loro::LoroDoc, path: &str) -> Option<Container> {
    path.split('/').skip(1).try_fold(Container::Map(doc.get_map(ROOT)), |container, segment| {
        let child = match container {
            Container::Map(map) => map.get(segment),
            Container::MovableList(list) => {
                list.get(index(segment, || serde_json::to_value(list.get_deep_value()).unwrap())?)
            }
            _ => None,
        };
        child.and_then(|child: ValueOrContainer| child.into_container().ok())
    })
}

fn write_loro(doc: &loro::LoroDoc, path: &str, raw: &Raw) {
    let (parent, last) = path.rsplit_once('/').unwrap();
    if let Some(parent) = find_loro(doc, parent) {
        put_loro(&parent, last, raw);
    }
}

fn put_loro(parent: &Container, key: &str, raw: &Raw) {
    let child = match raw {
        Raw::Shared(Json::Object(_)) => Some(Container::Map(LoroMap::new())),
        Raw::Shared(Json::Array(_)) => Some(Container::MovableList(LoroMovableList::new())),
        Raw::Text(_) => Some(Container::Text(LoroText::new())),
        _ => None,
    };
    let plain = |json: &Json| serde_json::from_value::<LoroValue>(json.clone()).unwrap();
    let index = key.parse().unwrap_or(0);
    let child = match (parent, child, raw) {
        (Container::Text(text), ..) => return text.insert(0, key).unwrap(),
        (Container::Map(map), Some(child), _) => map.insert_container(key, child).unwrap(),
        (Container::Map(map), _, Raw::Plain(json) | Raw::Shared(json)) => {
            return map.insert(key, plain(json)).unwrap();
        }
        (Container::Map(map), ..) => return map.delete(key).unwrap(),
        (Container::MovableList(list), Some(child), _) => {
            list.insert_container(list.len().min(index), child).unwrap()
        }
        (Container::MovableList(list), _, Raw::Plain(json) | Raw::Shared(json)) => {
            return list.insert(list.len().min(index), plain(json)).unwrap();
        }
        (Container::MovableList(list), ..) if index < list.len() => {
            return list.delete(index, 1).unwrap();
        }
        _ => return,
    };
    match raw {
        Raw::Shared(Json::Object(members)) => {
            for (key, value) in members.iter() {
                put_loro(&child, key, &Raw::Shared(value.clone()));
            }
        }
        Raw::Shared(Json::Array(items)) => {
            for (i, item) in items.iter().enumerate() {
                put_loro(&child, &i.to_string(), &Raw::Shared(item.clone()));
            }
        }
        Raw::Text(text) => put_loro(&child, text, &Raw::Nothing),
        _ => {}
    }
}
