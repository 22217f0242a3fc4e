//! One test binary. What a document is involved in runs on both engines, through the same code.

#[macro_use]
mod support;

mod random;
