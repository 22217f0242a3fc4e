//! A tree at one moment.

use std::fmt;
use std::marker::PhantomData;

use crate::Json;
use crate::value::data::Data;

/// The immutable state of a `T`. Clones are free, and snapshots of one store share every part that
/// did not change between them, so taking one after an edit costs only the edited path.
///
/// ```
/// use pleach::{Store, json};
///
/// let store = Store::new(vec![vec![1], vec![2]])?;
/// let before = store.snapshot();
/// store.edit(|rows| rows.push(vec![3]))?;
/// let after = store.snapshot();
///
/// assert_eq!(before.to_value(), [[1], [2]]);
/// assert_eq!(after.to_json(), json!([[1], [2], [3]]));
/// assert!(before.at("/0").unwrap().is_shared_with(&after.at("/0").unwrap()));
/// # Ok::<(), pleach::Error>(())
/// ```
pub struct Snapshot<T = Json> {
    data: Data,
    model: PhantomData<fn() -> T>,
}

impl<T> Snapshot<T> {
    pub(crate) fn new(data: Data) -> Self {
        Self { data, model: PhantomData }
    }

    pub(crate) fn data(&self) -> &Data {
        &self.data
    }

    /// The part at a JSON Pointer.
    pub fn at(&self, path: impl AsRef<str>) -> Option<Snapshot> {
        let path = path.as_ref().parse().ok()?;
        self.data.at(&path).cloned().map(Snapshot::new)
    }

    /// Whether both are the very same list, map or model in memory, which proves them equal in
    /// constant time.
    pub fn is_shared_with(&self, other: &Self) -> bool {
        match (&self.data, &other.data) {
            (Data::Array(a), Data::Array(b)) => a.is_same(b),
            (Data::Object(a), Data::Object(b)) => a.is_same(b),
            _ => false,
        }
    }
}

impl<T> Clone for Snapshot<T> {
    fn clone(&self) -> Self {
        Self::new(self.data.clone())
    }
}

impl<T> PartialEq for Snapshot<T> {
    fn eq(&self, other: &Self) -> bool {
        self.data == other.data
    }
}

impl<T> fmt::Debug for Snapshot<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.data.to_json(), f)
    }
}
