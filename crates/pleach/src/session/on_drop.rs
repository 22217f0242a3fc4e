//! Cleaning up in a store when something outside it is dropped.

use std::sync::Arc;

use pleach_reactive::Subscription;

use super::{Session, Shared};

/// Does something to a store once it is dropped, without waiting for the store's lock.
pub(crate) struct OnDrop {
    shared: Arc<Shared>,
    clean_up: Option<CleanUp>,
}

type CleanUp = Box<dyn FnOnce(&Session<'_>) + Send + Sync>;

impl OnDrop {
    pub fn new(
        shared: &Arc<Shared>,
        clean_up: impl FnOnce(&Session<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { shared: shared.clone(), clean_up: Some(Box::new(clean_up)) }
    }

    pub fn shared(&self) -> &Arc<Shared> {
        &self.shared
    }

    /// A subscription that cleans up when it ends.
    pub fn into_subscription(self) -> Subscription {
        let runtime = self.shared.runtime.clone();
        // The effect reads nothing, so it is only there to own the value.
        runtime.effect().autorun(move || {
            let _owned = &self;
        })
    }
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        let shared = Arc::downgrade(&self.shared);
        let Some(clean_up) = self.clean_up.take() else { return };
        self.shared.runtime.clean_up(move || {
            if let Some(shared) = shared.upgrade()
                && let Ok(session) = Session::open(&shared)
            {
                clean_up(&session);
            }
        });
    }
}
