//! Which containers a store covers. An update does not say what type a root is, so that is worked
//! out from its content. yrs 0.28.2 leaves a root untyped until local code asks for it: see
//! <https://github.com/y-crdt/y-crdt/issues/388>.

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
        // A store that is bound to one root needs it even if nothing says what kind it is.
        let default_kind = matches!(self, Self::Root(..)).then_some(Kind::Map);
        let mut roots = Vec::new();
        for name in names {
            if let Some(kind) = self.kind_of_root(txn, &name).or(default_kind) {
                roots.push((name, kind));
            }
        }
        roots
    }

    /// The kind that a root is read as. Its content decides, then the model, and then the type that
    /// local code has given it.
    pub fn kind_of_root(&self, txn: &TransactionMut<'_>, name: &str) -> Option<Kind> {
        let declared = self.declared(name);
        let Some(branch) = BranchID::get_root(txn, name) else { return declared };
        if let Some(kind) = infer_kind(txn, branch, declared).or(declared) {
            return Some(kind);
        }
        let local_kind = read::kind_of(&branch);
        (local_kind != Kind::Other).then_some(local_kind)
    }

    pub fn read(&self, txn: &TransactionMut<'_>) -> Result<Container> {
        if let Self::Nested(id) = self {
            let branch = find(txn, Some(id))?;
            return Ok(read::container(txn, branch, read::kind_of(&branch)));
        }
        let mut roots = self
            .roots(txn)
            .into_iter()
            .map(|(name, kind)| (Key::from(&*name), read_root(txn, name, kind)));
        if let Self::Root(..) = self
            && let Some((_, root)) = roots.next()
        {
            return Ok(root);
        }
        let entries = roots.map(|(name, root)| (name, root.into())).collect();
        Ok(Container::new(ContainerId::Document, Content::Map(entries)))
    }
}

pub(crate) fn read_root(txn: &TransactionMut<'_>, name: Arc<str>, kind: Kind) -> Container {
    match BranchID::get_root(txn, &*name) {
        Some(branch) => read::container(txn, branch, kind),
        None => Container::empty(ContainerId::Named(name, kind)),
    }
}

/// The kind that a root's content shows it to be, or `None` if it is empty. Content that fits two
/// kinds is read as the declared one.
fn infer_kind(txn: &TransactionMut<'_>, branch: BranchPtr, declared: Option<Kind>) -> Option<Kind> {
    let has_entries = MapRef::from(branch).iter(txn).next().is_some();
    if branch.len() == 0 {
        return has_entries.then_some(Kind::Map);
    }
    let fits_declared = match declared {
        Some(Kind::Map) => has_entries,
        // A text may have no characters, and only embedded values.
        Some(Kind::Text) => {
            read::has_characters(txn, branch)
                || !TextRef::from(branch).diff(txn, YChange::identity).is_empty()
        }
        Some(Kind::List | Kind::MovableList | Kind::Counter | Kind::Other) | None => false,
    };
    if fits_declared {
        return declared;
    }
    if read::has_characters(txn, branch) {
        return Some(Kind::Text);
    }
    let is_xml =
        matches!(ArrayRef::from(branch).get(txn, 0), Some(Out::YXmlElement(_) | Out::YXmlText(_)));
    Some(if is_xml && declared.is_none() { Kind::Other } else { Kind::List })
}
