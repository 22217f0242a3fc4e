//! Which containers a store covers. In Loro, roots of different types can share a name.

use std::collections::BTreeMap;

use loro::{ContainerID, ContainerTrait, LoroDoc, LoroValue};
use pleach::__binding::{Container, ContainerId, Content, Key, Kind, Setup, VERSIONS_ROOT};
use pleach::{Error, ErrorKind, Result};

use crate::values::{gone, kind_of, loro_id};
use crate::{Target, read};

const MERGEABLE_PREFIX: &str = "🤝:";

pub(crate) enum Scope {
    Root(Key, Option<Kind>),
    Nested(ContainerID),
    Declared(Vec<(Key, Kind)>),
    AllRoots,
}

/// The kind that each covered root is read as.
pub(crate) type Roots = BTreeMap<Key, Kind>;

impl Scope {
    pub fn new(target: Target, setup: &Setup) -> Result<Self> {
        Ok(match (target, &setup.roots) {
            (Target::Root(name), _) => Self::Root(check_name(&name)?.into(), setup.kind),
            (Target::Container(id), _) => Self::Nested(id),
            (Target::Document, Some(roots)) => {
                roots.iter().try_for_each(|(name, _)| check_name(name).map(drop))?;
                Self::Declared(roots.clone())
            }
            (Target::Document, None) => Self::AllRoots,
        })
    }

    pub fn read(&self, doc: &LoroDoc) -> Result<(Container, Roots)> {
        if let Self::Nested(id) = self {
            let container = doc
                .get_container(id.clone())
                .filter(|container| !container.is_deleted())
                .ok_or_else(gone)?;
            return Ok((read::container(&container), Roots::new()));
        }
        let LoroValue::Map(listed) = doc.get_value() else { return Err(gone()) };
        let wanted: Vec<(Key, Option<Kind>)> = match self {
            Self::Root(name, kind) => vec![(name.clone(), *kind)],
            Self::Declared(roots) => {
                roots.iter().map(|(name, kind)| (name.clone(), Some(*kind))).collect()
            }
            _ => listed
                .keys()
                .filter(|name| *name != VERSIONS_ROOT)
                .map(|name| (name.into(), None))
                .collect(),
        };
        let (mut roots, mut entries) = (Roots::new(), Vec::new());
        for (name, declared) in wanted {
            let listed = listed.get(name.as_str()).and_then(LoroValue::as_container);
            let (kind, root) = match listed.and_then(|listed| choose(doc, &name, listed, declared))
            {
                Some(root) => (kind_of(&root.id()), read::container(&root)),
                None => {
                    let kind = declared.or(listed.map(kind_of)).unwrap_or(Kind::Map);
                    (kind, Container::empty(ContainerId::Named(name.as_str().into(), kind)))
                }
            };
            roots.insert(name.clone(), kind);
            entries.push((name, root));
        }
        let content = match self {
            Self::Root(..) if let Some((_, root)) = entries.pop() => root,
            _ => Container::new(
                ContainerId::Document,
                Content::Map(entries.into_iter().map(|(name, root)| (name, root.into())).collect()),
            ),
        };
        Ok((content, roots))
    }
}

/// The root of this name that has content, preferring the declared kind. Asking Loro for a root
/// makes it appear in the document's JSON, so the other kinds are tried only if they must be.
fn choose(
    doc: &LoroDoc,
    name: &str,
    listed: &ContainerID,
    declared: Option<Kind>,
) -> Option<loro::Container> {
    let of_kind = |kind| loro_id(&ContainerId::Named(name.into(), kind)).ok();
    let candidates = [declared.and_then(of_kind), Some(listed.clone())];
    candidates
        .into_iter()
        .flatten()
        .filter_map(|id| doc.get_container(id))
        .find(|root| !read::is_empty(root))
}

/// Loro panics on the names that it does not allow.
pub(crate) fn check_name(name: &str) -> Result<&str> {
    match name.is_empty()
        || name.contains(['/', '\0'])
        || name.starts_with(MERGEABLE_PREFIX)
        || name == VERSIONS_ROOT
    {
        true => Err(Error::new(
            ErrorKind::Unsupported,
            format!("{name:?} cannot be the name of a Loro root"),
        )),
        false => Ok(name),
    }
}
