//! Storage, client, server and command, together: real files, sockets, processes and databases.

#[macro_use]
mod support;

mod access;
mod bad_input;
mod client;
mod documents;
mod durability;
mod fixtures;
mod http;
mod javascript;
mod postgres;
mod rules;
mod storage;
