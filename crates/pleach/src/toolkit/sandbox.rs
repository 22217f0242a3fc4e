//! Trying edits.

use crate::store::Session;
use crate::{Error, Model, Result, Store};

/// How a [sandbox](Store::sandbox) ends, with what it found out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Trial<R> {
    /// Its changes become one edit.
    Keep(R),
    /// Its changes are taken back.
    Discard(R),
}

enum Stop<R> {
    Discarded(R),
    Failed(Error),
}

impl<R> From<Error> for Stop<R> {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl<T: Model> Store<T> {
    /// Lets `attempt` edit the tree and read computed values, and then keeps or discards what it did.
    /// Middleware does not see its actions. If they are discarded, nor does any effect, listener, hook,
    /// undo manager or peer, and signals are put back too. It costs what the edits do.
    ///
    /// ```
    /// use pleach::{Store, Trial};
    ///
    /// let basket = Store::new(vec![40_u32, 35])?;
    /// let total = basket.computed(|prices| prices.iter().sum::<u32>());
    /// let would_be = basket.sandbox(|prices| {
    ///     prices.push(30)?;
    ///     Ok(if total.get() <= 100 { Trial::Keep(total.get()) } else { Trial::Discard(total.get()) })
    /// })?;
    /// assert_eq!((would_be, total.get()), (105, 75));
    /// # Ok::<(), pleach::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Inside an edit, and as for [`edit`](Self::edit). Checks run on what is discarded too.
    pub fn sandbox<R>(
        &self,
        attempt: impl for<'a> FnOnce(T::Edit<'a>) -> Result<Trial<R>>,
    ) -> Result<R> {
        Session::run(&self.shared, |session| {
            session.ensure_idle("a sandbox")?;
            let ended = session.edit(|| {
                match session.during(
                    |underway| underway.is_trial = true,
                    || attempt(T::__edit(session.root())),
                )? {
                    Trial::Keep(found) => Ok(found),
                    Trial::Discard(found) => Err(session
                        .check_edit()
                        .map_or_else(Stop::Failed, |_| Stop::Discarded(found))),
                }
            });
            match ended {
                Ok(found) | Err(Stop::Discarded(found)) => Ok(found),
                Err(Stop::Failed(error)) => Err(error),
            }
        })
    }
}
