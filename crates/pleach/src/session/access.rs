//! What the thread that holds a store is in the middle of.

use std::cell::Cell;

#[derive(Default)]
pub(super) struct Access {
    /// How many sessions are open, one inside the other.
    sessions: Cell<u32>,
    /// How many edits are.
    edits: Cell<u32>,
    /// The code that is running, if nothing may be written from inside it.
    frozen_by: Cell<Option<&'static str>>,
}

impl Access {
    /// Returns whether it is the outermost.
    #[inline]
    pub fn enter_session(&self) -> bool {
        self.sessions.replace(self.sessions.get() + 1) == 0
    }

    /// Returns whether it was the outermost.
    #[inline]
    pub fn leave_session(&self) -> bool {
        self.sessions.replace(self.sessions.get() - 1) == 1
    }

    #[inline]
    pub fn enter_edit(&self) {
        self.edits.update(|edits| edits + 1);
    }

    #[inline]
    pub fn leave_edit(&self) {
        self.edits.update(|edits| edits - 1);
    }

    #[inline]
    pub fn is_editing(&self) -> bool {
        self.edits.get() > 0
    }

    #[inline]
    pub fn frozen_by(&self) -> Option<&'static str> {
        self.frozen_by.get()
    }

    /// The store stays frozen until the result is dropped.
    #[inline]
    pub fn freeze(&self, by: &'static str) -> impl Drop {
        scopeguard::guard(self.frozen_by.replace(Some(by)), |outer| self.frozen_by.set(outer))
    }
}
