//! Positions in a text, each with its unit in its type.

use std::fmt::Debug;

/// A position or length in a text: [`Chars`], [`Utf16`] or [`Utf8`].
///
/// No method takes a bare number, so an offset from JavaScript cannot be used as a byte offset by
/// mistake.
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not say what it counts",
    label = "wrap it in `Chars`, `Utf16` or `Utf8`"
)]
pub trait Offset: sealed::Offset + Debug + Copy + Ord + 'static {}

/// How an offset counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Unit {
    Chars,
    Utf16,
    Utf8,
    /// Bytes as yrs counts them, where an embedded value takes one byte.
    Utf8WithEmbeds,
}

mod sealed {
    pub trait Offset {
        const UNIT: super::Unit;
        fn new(count: usize) -> Self;
        fn count(self) -> usize;
    }
}

macro_rules! offsets {
    ($($(#[$doc:meta])* $name:ident)*) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub usize);

        impl Offset for $name {}

        impl std::ops::Add for $name {
            type Output = Self;
            fn add(self, other: Self) -> Self {
                Self(self.0 + other.0)
            }
        }

        impl std::ops::Sub for $name {
            type Output = Self;
            fn sub(self, other: Self) -> Self {
                Self(self.0 - other.0)
            }
        }

        impl sealed::Offset for $name {
            const UNIT: Unit = Unit::$name;
            fn new(count: usize) -> Self {
                Self(count)
            }
            fn count(self) -> usize {
                self.0
            }
        }
    )*};
}

offsets! {
    /// Counts Unicode scalar values, as [`str::chars`] does.
    Chars
    /// Counts UTF-16 code units, as JavaScript does.
    Utf16
    /// Counts bytes, as [`str::len`] does.
    Utf8
}
