//! An editable copy of a subtree.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use pleach_reactive::Signal;

use super::merge::{differs_at, merge, restrict};
use super::{context, scratch_store};
use crate::model::shape_of;
use crate::session::{AnyView, Session, Shared};
use crate::tree::{Editor, Locator, gone};
use crate::value::data::Data;
use crate::{Model, Path, Result, Snapshot, Store};

/// A copy of a store or a node, to edit and then commit or reset: the state of a form, say. Clones
/// share it.
///
/// It derefs to a [`Store`] of its own, so it has its own edits, computed values and undo. It does
/// not follow the original, and no hooks run in it. References to what is outside it find nothing.
///
/// ```
/// use pleach::prelude::*;
///
/// #[derive(Model)]
/// struct Profile {
///     city: String,
///     visits: u32,
/// }
///
/// let store = Store::new(Profile { city: "Ghent".into(), visits: 1 })?;
/// let form = store.draft()?;
/// form.edit(|profile| profile.set_city("Lille"))?;
/// store.edit(|profile| profile.set_visits(2))?;
/// assert!(form.is_dirty() && !form.is_dirty_at("/visits"));
///
/// form.commit()?;
/// assert_eq!(store.to_json(), json!({ "city": "Lille", "visits": 2 }));
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Draft<T> {
    copy: Store<T>,
    /// What the copy would be had it not been edited.
    base: Signal<Data>,
    original: (Arc<Shared>, Locator),
}

/// The top node stands for the root, which may be a plain value.
fn data_of<T: Model>(node: AnyView<'_>) -> Data {
    if node.node != node.session.top().node {
        return node.data_as(shape_of::<T>());
    }
    let root = node.session.root().value().clone();
    node.session.tree_mut().snapshot(&root)
}

impl<T: Model> Draft<T> {
    pub(crate) fn of(node: AnyView<'_>) -> Result<Self> {
        let shared = node.session.shared;
        let base = data_of::<T>(node);
        let copy = scratch_store(&shared.runtime, &Snapshot::new(base.clone()))?;
        let original = (shared.clone(), node.session.tree().locator(node.node));
        context::inherit_from(&Session::open(&copy.shared)?, original.clone());
        Ok(Self { copy, base: shared.runtime.signal(base), original })
    }

    /// Whether it has changes to commit. The read is tracked.
    #[track_caller]
    pub fn is_dirty(&self) -> bool {
        self.is_dirty_at("")
    }

    /// Whether it has any at a JSON Pointer into the draft. The read is tracked.
    #[track_caller]
    pub fn is_dirty_at(&self, path: impl AsRef<str>) -> bool {
        let Ok(path) = path.as_ref().parse::<Path>() else { return false };
        let segments: Vec<_> = path.segments().collect();
        self.versions()
            .is_ok_and(|(base, ours)| differs_at(shape_of::<T>(), &base, ours.data(), &segments))
    }

    /// Writes what the draft changed to the original, as one edit. What others have changed since
    /// stays, down to the items of a list and the characters of a text; where both set one value, the
    /// draft's wins. The draft is then equal to the original, unless this is inside an edit of that:
    /// the edit could still fail, so the draft is only made clean.
    ///
    /// A model with an id is followed wherever either side has moved it, so it keeps the edits of
    /// both. If either side has removed it, it stays removed. Items with no id are matched by content
    /// and position, which is a guess if both sides changed one list.
    ///
    /// # Errors
    ///
    /// As for [`Store::edit`], and [`Gone`](crate::ErrorKind::Gone) if the draft changed something
    /// inside what has since been removed, or if the moves and removals of both sides leave nothing
    /// for a field that cannot be empty. The draft keeps its changes; [`reset_at`](Self::reset_at)
    /// drops the ones in the way.
    pub fn commit(&self) -> Result<()> {
        self.with_original(|original| {
            self.commit_at("")?;
            if !original.session.is_idle() {
                return Ok(());
            }
            Session::open(&self.copy.shared)?.without_records(|| self.reset())
        })
    }

    /// Like [`commit`](Self::commit), for the changes at one path. The others stay in the draft.
    /// A move is committed whole if either of its ends lies at the path.
    pub fn commit_at(&self, path: impl AsRef<str>) -> Result<()> {
        self.with_original(|original| {
            let (base, changed) = self.changes_at(path.as_ref())?;
            let session = original.session;
            session.edit(|| {
                let merged = merge(shape_of::<T>(), &base, &changed, &data_of::<T>(original));
                let merged = merged.map_err(|error| error.under(&original.path()))?;
                self.base.set(changed);
                session.write(|editor| {
                    if original.node == editor.top() {
                        editor.reconcile(&editor.root(), &merged)
                    } else {
                        editor.reconcile_keeping_id(original.node, merged, shape_of::<T>())
                    }
                })
            })
        })
    }

    /// Drops the draft's changes, and makes it equal to the original as that is now.
    ///
    /// # Errors
    ///
    /// Inside an edit of the original, or if that is gone.
    pub fn reset(&self) -> Result<()> {
        self.with_original(|original| {
            original.session.ensure_idle("resetting a draft")?;
            let current = data_of::<T>(original);
            self.set_copy(&current)?;
            self.base.set(current);
            Ok(())
        })
    }

    /// Drops the changes at one path. What was moved to or from there goes back.
    pub fn reset_at(&self, path: impl AsRef<str>) -> Result<()> {
        Session::run(&self.copy.shared, |_| {
            let (base, changed) = self.changes_at(path.as_ref())?;
            let ours = self.copy.snapshot();
            self.set_copy(&merge(shape_of::<T>(), &changed, &base, ours.data())?)
        })
    }

    /// Makes the copy equal to `data`. Merged data may break checks or repeat ids, so it is
    /// accepted as it is.
    fn set_copy(&self, data: &Data) -> Result<()> {
        let write = |editor: &mut Editor<'_>| {
            editor.reconcile(&editor.root(), data)?;
            editor.accept_as_merged();
            Ok(())
        };
        Session::run(&self.copy.shared, |session| session.edit(|| session.write(write)))
    }

    /// The base, and the copy as it is now.
    fn versions(&self) -> Result<(Data, Snapshot<T>)> {
        self.copy.try_read(|_| (self.base.get(), self.copy.snapshot()))
    }

    /// The base, and the base with the changes at `path`.
    fn changes_at(&self, path: &str) -> Result<(Data, Data)> {
        let path = path.parse::<Path>()?;
        let segments: Vec<_> = path.segments().collect();
        let (base, ours) = self.versions()?;
        let changed = restrict(shape_of::<T>(), &base, ours.data(), &segments)?;
        Ok((base, changed))
    }

    /// Calls `run` with the original node. The effects of both stores wait until it returns.
    fn with_original(&self, run: impl FnOnce(AnyView<'_>) -> Result<()>) -> Result<()> {
        let (shared, locator) = &self.original;
        Session::run(shared, |session| {
            let node = session
                .read_tracked(|tree, depend| tree.follow(locator, depend))
                .ok_or_else(gone)?;
            shared.runtime.batch(|| run(session.top().to(node)))
        })
    }
}

impl<T> Deref for Draft<T> {
    type Target = Store<T>;

    fn deref(&self) -> &Store<T> {
        &self.copy
    }
}

impl<T> Clone for Draft<T> {
    fn clone(&self) -> Self {
        Self { copy: self.copy.clone(), base: self.base.clone(), original: self.original.clone() }
    }
}

impl<T: Model> fmt::Debug for Draft<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Draft").field(&self.copy).finish()
    }
}
