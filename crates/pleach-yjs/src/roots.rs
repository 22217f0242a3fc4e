//! Which containers a store covers. An update does not say what type a root is, so that is worked
//! out from its content.

use std::sync::Arc;

use pleach::__binding::{Container, ContainerId, Content, Key, Kind, Setup, VERSIONS_ROOT};
use pleach::Result;
use yrs::branch::BranchPtr;
use yrs::types::text::YChange;
use yrs::{Array, ArrayRef, BranchID, Map, MapRef, Out, ReadTxn, Text, TextRef, TransactionMut};

use crate::values::find;
use crate::{Target, read};

pub(crate) enum Scope {
    Root(Arc<str>, Option<Kind>),
    Nested(BranchID),
    Declared(Vec<(Key, Kind)>),
    AllRoots,
}

impl Scope {
    pub fn new(target: Target, setup: &Setup) -> Self {
        match (target, &setup.roots) {
            (Target::Root(name) | Target::RootOfAnyType(name), _) => {
                Self::Root(name.into(), setup.kind)
            }
            (Target::Container(BranchID::Root(name)), _) => Self::Root(name, setup.kind),
            (Target::Container(nested), _) => Self::Nested(nested),
            (Target::Document, Some(roots)) => Self::Declared(roots.clone()),
            (Target::Document, None) => Self::AllRoots,
        }
    }

    /// The kind that the model wants for a root.
    pub fn declared(&self, name: &str) -> Option<Kind> {
        match self {
            Self::Root(_, kind) => *kind,
            Self::Declared(roots) => {
                roots.iter().find(|(key, _)| key == name).map(|(_, kind)| *kind)
            }
            Self::Nested(_) | Self::AllRoots => None,
        }
    }

    /// The roots that are covered, each with the kind that it is read as.
    pub fn roots(&self, txn: &TransactionMut<'_>) -> Vec<(Arc<str>, Kind)> {
        let names: Vec<Arc<str>> = match self {
            Self::Root(name, _) => vec![name.clone()],
            Self::Nested(_) => Vec::new(),
            Self::Declared(roots) => roots.iter().map(|(key, _)| key.as_str().into()).collect(),
            Self::AllRoots => txn
                .root_refs()
                .map(|(name, _)| name)
                .filter(|name| *name != VERSIONS_ROOT)
                .map(Arc::from)
                .collect(),
        };
        let unknown = matches!(self, Self::Root(..)).then_some(Kind::Map);
        names
            .into_iter()
            .filter_map(|name| self.kind_of_root(txn, &name).or(unknown).map(|kind| (name, kind)))
            .collect()
    }

    pub fn kind_of_root(&self, txn: &TransactionMut<'_>, name: &str) -> Option<Kind> {
        let declared = self.declared(name);
        let branch = BranchID::get_root(txn, name);
        let typed =
            || branch.map(|branch| read::kind_of(&branch)).filter(|kind| *kind != Kind::Other);
        branch.and_then(|branch| infer(txn, branch, declared)).or(declared).or_else(typed)
    }

    pub fn read(&self, txn: &TransactionMut<'_>) -> Result<Container> {
        if let Self::Nested(id) = self {
            return find(txn, Some(id))
                .map(|branch| read::container(txn, branch, read::kind_of(&branch)));
        }
        let mut roots = self
            .roots(txn)
            .into_iter()
            .map(|(name, kind)| (Key::from(&*name), read_root(txn, name, kind)));
        Ok(match self {
            Self::Root(..) if let Some((_, root)) = roots.next() => root,
            _ => Container::new(
                ContainerId::Document,
                Content::Map(roots.map(|(name, root)| (name, root.into())).collect()),
            ),
        })
    }
}

pub(crate) fn read_root(txn: &TransactionMut<'_>, name: Arc<str>, kind: Kind) -> Container {
    match BranchID::get_root(txn, &*name) {
        Some(branch) => read::container(txn, branch, kind),
        None => Container::empty(ContainerId::Named(name, kind)),
    }
}

/// `None` if the root is empty.
fn infer(txn: &TransactionMut<'_>, branch: BranchPtr, declared: Option<Kind>) -> Option<Kind> {
    let has_entries = MapRef::from(branch).iter(txn).next().is_some();
    if branch.len() == 0 || (has_entries && declared == Some(Kind::Map)) {
        return has_entries.then_some(Kind::Map);
    }
    let text = TextRef::from(branch);
    let embeds_only =
        || declared == Some(Kind::Text) && !text.diff(txn, YChange::identity).is_empty();
    if read::has_characters(txn, branch) || embeds_only() {
        return Some(Kind::Text);
    }
    let is_xml =
        matches!(ArrayRef::from(branch).get(txn, 0), Some(Out::YXmlElement(_) | Out::YXmlText(_)));
    Some(if is_xml && declared.is_none() { Kind::Other } else { Kind::List })
}
