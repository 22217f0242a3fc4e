//! Totals that can take a term out again and be exactly what they were without it.

use xsum::{Xsum, XsumSmall};

/// A number that [`Live::sum`](super::Live::sum) can add: an integer of up to 64 bits, or a float.
pub trait Summand: sealed::Summand + Copy + PartialEq + Send + 'static {}

pub(super) mod sealed {
    pub trait Summand {
        type Total: Default + Send;
        /// `times` is 1 or -1.
        fn add_to(self, total: &mut Self::Total, times: i8);
        fn from_total(total: &mut Self::Total) -> Self;
    }
}

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Summand for $type {}

        impl sealed::Summand for $type {
            type Total = i128;

            fn add_to(self, total: &mut i128, times: i8) {
                *total += self as i128 * i128::from(times);
            }

            fn from_total(total: &mut i128) -> Self {
                (*total).clamp(Self::MIN as i128, Self::MAX as i128) as Self
            }
        }
    )*};
}
integers!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize);

/// Rounded only when it is read, so that it does not depend on the order in which changes came.
#[derive(Default)]
pub struct ExactTotal {
    finite: XsumSmall,
    /// How many terms are each of `UNBOUNDED`.
    unbounded: [i64; 3],
}

const UNBOUNDED: [f64; 3] = [f64::INFINITY, f64::NEG_INFINITY, f64::NAN];

macro_rules! floats {
    ($($type:ty),*) => {$(
        impl Summand for $type {}

        impl sealed::Summand for $type {
            type Total = ExactTotal;

            fn add_to(self, total: &mut ExactTotal, times: i8) {
                let term = f64::from(self);
                match term.is_finite() {
                    true => total.finite.add(term * f64::from(times)),
                    false => total.unbounded[if term.is_nan() { 2 } else { usize::from(term < 0.0) }] += i64::from(times),
                }
            }

            fn from_total(total: &mut ExactTotal) -> Self {
                let present = UNBOUNDED.into_iter().zip(total.unbounded).filter(|(_, count)| *count > 0);
                // Adding zero turns a negative zero, which depends on the history, into zero.
                present.map(|(term, _)| term).reduce(|a, b| a + b).unwrap_or_else(|| total.finite.sum() + 0.0) as Self
            }
        }
    )*};
}
floats!(f32, f64);
