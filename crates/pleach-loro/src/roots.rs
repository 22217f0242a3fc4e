//! Which containers a store covers. In Loro, roots of different types can share a name.

use std::collections::BTreeMap;

use loro::{ContainerID, ContainerTrait, ContainerType, LoroDoc, LoroValue};
use pleach::__binding::{Container, ContainerId, Content, Key, Kind, VERSIONS_ROOT};
use pleach::{Error, ErrorKind, Result};

use crate::error::gone;
use crate::read;
use crate::values::{container_type, kind_of};

const MERGEABLE_PREFIX: &str = "🤝:";

/// The kind that each covered root is read as.
pub(crate) type Roots = BTreeMap<Key, Kind>;

pub(crate) type Scope = pleach::__binding::Scope<ContainerID>;

/// Fails if Loro does not allow the name of a root that `scope` asks for.
pub(crate) fn check_names(scope: &Scope) -> Result<()> {
    match scope {
        Scope::Root(name, _) => {
            check_name(name)?;
        }
        Scope::Declared(roots) => {
            for (name, _) in roots {
                check_name(name)?;
            }
        }
        Scope::Nested(_) | Scope::AllRoots => {}
    }
    Ok(())
}

/// Whether `root` is empty, and another type of root under its name has content to show instead.
pub(crate) fn is_displaced(scope: &Scope, doc: &LoroDoc, root: &ContainerID) -> bool {
    let ContainerID::Root { name, .. } = root else { return false };
    if with_content(doc, root.clone()).is_some() {
        return false;
    }
    let LoroValue::Map(listed) = doc.get_value() else { return false };
    let listed = listed.get(name.as_str()).and_then(LoroValue::as_container);
    listed.is_some_and(|listed| choose(doc, name, listed, scope.declared(name)).is_some())
}

pub(crate) fn read_scope(scope: &Scope, doc: &LoroDoc) -> Result<(Container, Roots)> {
    if let Scope::Nested(id) = scope {
        let container = doc
            .get_container(id.clone())
            .filter(|container| !container.is_deleted())
            .ok_or_else(gone)?;
        return Ok((read::container(&container), Roots::new()));
    }
    let LoroValue::Map(listed) = doc.get_value() else { return Err(gone()) };
    let wanted: Vec<(Key, Option<Kind>)> = match scope {
        Scope::Root(name, kind) => vec![(name.clone(), *kind)],
        Scope::Declared(roots) => {
            roots.iter().map(|(name, kind)| (name.clone(), Some(*kind))).collect()
        }
        Scope::Nested(_) | Scope::AllRoots => listed
            .keys()
            .filter(|name| *name != VERSIONS_ROOT)
            .map(|name| (name.into(), None))
            .collect(),
    };
    let mut roots = Roots::new();
    let mut entries = Vec::new();
    for (name, declared) in wanted {
        let listed = listed.get(name.as_str()).and_then(LoroValue::as_container);
        let chosen = listed.and_then(|listed| choose(doc, &name, listed, declared));
        let kind = match &chosen {
            Some(root) => kind_of(&root.id()),
            None => declared.or(listed.map(kind_of)).unwrap_or(Kind::Map),
        };
        let root = match &chosen {
            Some(root) => read::container(root),
            None => Container::empty(ContainerId::Named(name.as_str().into(), kind)),
        };
        roots.insert(name.clone(), kind);
        entries.push((name, root));
    }
    if let Scope::Root(..) = scope
        && let Some((_, root)) = entries.pop()
    {
        return Ok((root, roots));
    }
    let entries = entries.into_iter().map(|(name, root)| (name, root.into())).collect();
    Ok((Container::new(ContainerId::Document, Content::Map(entries)), roots))
}

/// The root of this name that has content, preferring the declared kind. Asking Loro 1.17.1 for a
/// root makes it appear in the document's JSON, so the other kinds are tried only if they must be.
fn choose(
    doc: &LoroDoc,
    name: &str,
    listed: &ContainerID,
    declared: Option<Kind>,
) -> Option<loro::Container> {
    let of_type =
        |container_type| with_content(doc, ContainerID::Root { name: name.into(), container_type });
    if let Some(root) = declared.and_then(|kind| of_type(container_type(kind).ok()?)) {
        return Some(root);
    }
    // Loro 1.17.1 lists the last root of a name that has content, and counts a counter as always
    // having some. Which is last depends on the order of arrival, so with a model they are tried in
    // a fixed order.
    let is_counter = listed.container_type() == ContainerType::Counter;
    let listed = with_content(doc, listed.clone());
    if declared.is_none() || (listed.is_none() && !is_counter) {
        return listed;
    }
    let others = [
        ContainerType::List,
        ContainerType::MovableList,
        ContainerType::Map,
        ContainerType::Text,
        ContainerType::Tree,
    ];
    others.into_iter().find_map(of_type).or(listed)
}

fn with_content(doc: &LoroDoc, id: ContainerID) -> Option<loro::Container> {
    doc.get_container(id).filter(|root| !read::is_empty(root))
}

/// Refuses the names on which Loro 1.17.1 panics, and the one that is reserved for versions.
pub(crate) fn check_name(name: &str) -> Result<&str> {
    let is_refused = name.is_empty()
        || name.contains(['/', '\0'])
        || name.starts_with(MERGEABLE_PREFIX)
        || name == VERSIONS_ROOT;
    if is_refused {
        let cause = format!("{name:?} cannot be the name of a Loro root");
        return Err(Error::new(ErrorKind::Unsupported, cause));
    }
    Ok(name)
}
