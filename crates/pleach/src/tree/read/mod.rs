//! Translating between the document's containers and the model, without changing the tree.

pub(super) mod defaults;
pub(super) mod export;
pub(super) mod interpret;
pub(super) mod kept_ids;
pub(super) mod layout;
pub(super) mod plain;
