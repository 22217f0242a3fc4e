//! Makes a store from updates, with the options that the client was opened with.

use bytes::Bytes;
use pleach::__private::without_hooks;
use pleach::{Model, Result, Runtime, Store};
use pleach_protocol::EngineKind;
use pleach_protocol::document::Document;

use crate::Part;

#[derive(Clone)]
pub(crate) struct Loader {
    pub engine: EngineKind,
    pub keeps_history: bool,
    pub part: Part,
}

impl Loader {
    /// Loads the store that the user gets.
    pub fn load<T: Model + Default>(
        &self,
        runtime: &Runtime,
        updates: &[Bytes],
    ) -> Result<Store<T>> {
        let document = Document::load_for_client(self.engine, self.keeps_history, updates)?;
        document.bind(runtime, &self.part)
    }

    /// Loads a store to compare with the user's, or to take its document from. It runs no hooks.
    pub fn load_copy<T: Model + Default>(&self, updates: &[Bytes]) -> Result<Store<T>> {
        without_hooks(|| self.load(&Runtime::new(), updates))
    }
}
