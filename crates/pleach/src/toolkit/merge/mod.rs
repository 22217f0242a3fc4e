//! Making the changes between two values again, on a third.
//!
//! The three are `base`, `ours` (the draft) and `theirs` (the original as it is now). Each is spread
//! out into an [`Outline`](outline::Outline), and a [`Pairing`](pairing::Pairing) says which part of
//! a side is which part of the base, wherever it has been moved. So where a part goes and what it
//! holds are decided apart.

mod outline;
mod pairing;
mod restrict;
mod text;
mod three_way;

pub(super) use restrict::{differs_at, restrict};
pub(super) use three_way::merge;
