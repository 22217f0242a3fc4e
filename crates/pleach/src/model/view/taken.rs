//! A value that has been removed from one place, to be put in another.

use std::fmt;
use std::marker::PhantomData;

use crate::session::{AnyView, Held};
use crate::tree::{Input, Source, Value};
use crate::{Assign, Error, ErrorKind, Model, Result};

/// What `take` took out of a list or a map. Put it anywhere that a `T` goes before the edit ends,
/// and its handles and references follow it. If it is dropped, it stays removed.
///
/// A field that is itself a struct, list, map or text stays the node that it is, and takes on the
/// value. If putting it fails, return the error: an edit that goes on has only removed it.
///
/// In the document this is a removal and a copy, so a peer's concurrent edits to it are lost.
///
/// ```
/// use pleach::prelude::*;
///
/// let store = Store::new(vec![vec![Text::from("card")], vec![]])?;
/// let card = store.at::<Text>("/0/0").unwrap();
/// store.edit(|columns| columns.try_get(1)?.push(columns.try_get(0)?.take(0)?))?;
/// assert_eq!(card.path()?, "/1/0");
/// # Ok::<(), pleach::Error>(())
/// ```
#[must_use = "to only remove it, call `remove`"]
pub struct Taken<'a, T> {
    held: Held<'a>,
    model: PhantomData<fn() -> T>,
}

impl<'a, T> Taken<'a, T> {
    pub(super) fn new(held: Held<'a>) -> Self {
        Self { held, model: PhantomData }
    }

    fn into_input(self, destination: Option<AnyView<'_>>) -> Result<Input> {
        let source = self.held.holder().session;
        let same_store =
            destination.is_some_and(|any| any.session.shared.address() == source.shared.address());
        match *self.held.value() {
            Value::Plain(ref data) => Ok(Input::Data(data.clone())),
            Value::Node(node) if same_store => Ok(Input::Taken(node)),
            Value::Node(_) => Err(Error::new(
                ErrorKind::Misuse,
                "a node cannot move to another store; put in `into_value()`",
            )),
        }
    }
}

impl<T: Model> Taken<'_, T> {
    /// The plain value.
    pub fn into_value(self) -> T {
        self.held.decode()
    }
}

#[diagnostic::do_not_recommend]
impl<T: Model> Assign<T> for Taken<'_, T> {
    fn __input(self, destination: Option<AnyView<'_>>) -> Result<Input> {
        self.into_input(destination)
    }

    fn __source(&self) -> Source {
        Source::Moved
    }
}

#[diagnostic::do_not_recommend]
impl<T: Model> Assign<Option<T>> for Taken<'_, T> {
    fn __input(self, destination: Option<AnyView<'_>>) -> Result<Input> {
        self.into_input(destination)
    }

    fn __source(&self) -> Source {
        Source::Moved
    }
}

impl<T> fmt::Debug for Taken<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Taken").finish_non_exhaustive()
    }
}
