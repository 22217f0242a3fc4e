//! The methods of a store that are about its document.

use super::seed::seed;
use crate::session::Session;
use crate::{Cursor, History, Model, Replica, Result, SharedCursor, Store};

impl<T> Store<T> {
    /// The store's document, for importing and exporting updates.
    pub fn replica(&self) -> Replica {
        Replica { shared: self.shared.clone() }
    }
}

impl<T: Model> Store<T> {
    /// Whether the store mirrors a document.
    #[track_caller]
    pub fn is_bound(&self) -> bool {
        Session::open_or_raise(&self.shared).link().is_some()
    }

    /// Unbinds the store from its document, if it has one. The tree keeps its state, handles and
    /// listeners.
    ///
    /// # Errors
    ///
    /// Inside an edit.
    pub fn unbind(&self) -> Result<()> {
        Session::run(&self.shared, |session| {
            session.ensure_idle("unbinding")?;
            session.synchronize()?;
            session.stop_following();
            Ok(())
        })
    }

    /// The store's past versions.
    pub fn history(&self) -> History<T> {
        History { store: self.clone() }
    }

    /// The cursor that a peer shared, or `None` if its text is gone or has not arrived yet.
    ///
    /// # Errors
    ///
    /// If the store is not bound, the bytes are not of this engine, or it is called inside an edit.
    pub fn cursor(&self, shared: &SharedCursor) -> Result<Option<Cursor>> {
        Session::run(&self.shared, |session| shared.find_in(session))
    }
}

impl<T: Model + Default> Store<T> {
    /// Adds the items and text of `content` to the store, once, however many peers call this and
    /// however often. What has been removed since stays removed. It cannot be undone.
    ///
    /// Ids made inside `content` derive from `name`. All peers must give the same content for one
    /// name: other content is another seed, and is added as well. Bind first: what is seeded before
    /// `attach` reaches peers as an ordinary edit, and their own seeds would add it again.
    ///
    /// ```
    /// let store = pleach::Store::new(Vec::<String>::new())?;
    /// for _ in 0..2 {
    ///     store.seed("welcome", || vec!["Try dragging me".into()])?;
    /// }
    /// assert_eq!(store.get(), ["Try dragging me"]);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If `content` sets anything but a list or a text that is reached through struct fields. A
    /// starting number, string or map entry would overwrite a peer's, so it belongs in a default.
    pub fn seed(&self, name: &str, content: impl FnOnce() -> T) -> Result<()> {
        seed(&self.shared, name, content)
    }
}
