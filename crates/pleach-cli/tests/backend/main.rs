//! Storage, client, server and command, together: real files, sockets, processes and databases.

#[macro_use]
mod support;

mod access;
mod bad_input;
mod client;
mod closing;
mod documents;
mod durability;
mod fixtures;
mod foreign_layouts;
mod http;
mod javascript;
mod keepalive;
mod kept_history;
mod libpq;
mod lock_file;
mod loro_documents;
mod postgres;
mod presence;
mod read_only_backup;
mod refused;
mod rules;
mod sockets;
mod storage;
mod storage_errors;
mod token_claims;
mod y_sweet;
mod yjs_catch_up;
mod yjs_values;
