//! Which containers a store covers. An update does not say what type a root is, so that is worked
//! out from its content. yrs 0.28.2 leaves a root untyped until local code asks for it: see
//! <https://github.com/y-crdt/y-crdt/issues/388>.

use std::sync::Arc;

use pleach::__binding::{Container, ContainerId, Content, Key, Kind, VERSIONS_ROOT};
use pleach::Result;
use yrs::branch::BranchPtr;
use yrs::types::text::YChange;
use yrs::{Array, ArrayRef, BranchID, Map, MapRef, Out, ReadTxn, Text, TextRef, TransactionMut};

use crate::read;
use crate::values::find;

pub(crate) type Scope = pleach::__binding::Scope<BranchID>;

/// A reference to a root is bound as that root, which need not be in the document yet.
pub(crate) fn by_name_if_root(scope: Scope, kind: Option<Kind>) -> Scope {
    match scope {
        Scope::Nested(BranchID::Root(name)) => Scope::Root(Key::from(&*name), kind),
        other => other,
    }
}

/// The roots that are covered, each with the kind that it is read as.
pub(crate) fn covered_roots(scope: &Scope, txn: &TransactionMut<'_>) -> Vec<(Arc<str>, Kind)> {
    let names: Vec<Arc<str>> = match scope {
        Scope::Root(name, _) => vec![name.as_str().into()],
        Scope::Nested(_) => Vec::new(),
        Scope::Declared(roots) => roots.iter().map(|(key, _)| key.as_str().into()).collect(),
        Scope::AllRoots => txn
            .root_refs()
            .map(|(name, _)| name)
            .filter(|name| *name != VERSIONS_ROOT)
            .map(Arc::from)
            .collect(),
    };
    // A store that is bound to one root needs it even if nothing says what kind it is.
    let default_kind = matches!(scope, Scope::Root(..)).then_some(Kind::Map);
    let mut roots = Vec::new();
    for name in names {
        if let Some(kind) = kind_of_root(scope, txn, &name).or(default_kind) {
            roots.push((name, kind));
        }
    }
    roots
}

/// The kind that a root is read as. Its content decides, then the model, and then the type that
/// local code has given it.
pub(crate) fn kind_of_root(scope: &Scope, txn: &TransactionMut<'_>, name: &str) -> Option<Kind> {
    let declared = scope.declared(name);
    let Some(branch) = BranchID::get_root(txn, name) else { return declared };
    if let Some(kind) = infer_kind(txn, branch, declared).or(declared) {
        return Some(kind);
    }
    let local_kind = read::kind_of(&branch);
    (local_kind != Kind::Other).then_some(local_kind)
}

pub(crate) fn read_scope(scope: &Scope, txn: &TransactionMut<'_>) -> Result<Container> {
    if let Scope::Nested(id) = scope {
        let branch = find(txn, Some(id))?;
        return Ok(read::container(txn, branch, read::kind_of(&branch)));
    }
    let mut roots = covered_roots(scope, txn)
        .into_iter()
        .map(|(name, kind)| (Key::from(&*name), read_root(txn, name, kind)));
    if let Scope::Root(..) = scope
        && let Some((_, root)) = roots.next()
    {
        return Ok(root);
    }
    let entries = roots.map(|(name, root)| (name, root.into())).collect();
    Ok(Container::new(ContainerId::Document, Content::Map(entries)))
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
