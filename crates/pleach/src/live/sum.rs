//! Exact totals, from which a term can be subtracted again with no rounding error.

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

/// A sum of floats. It is rounded only when it is read, so that it does not depend on the order in
/// which the changes came.
#[derive(Default)]
pub struct ExactTotal {
    finite: XsumSmall,
    // Terms that are not finite are counted, since they could not be subtracted again.
    infinities: i64,
    negative_infinities: i64,
    nans: i64,
}

impl ExactTotal {
    #[inline]
    fn add(&mut self, term: f64, times: i8) {
        if term.is_finite() {
            self.finite.add(term * f64::from(times));
        } else if term.is_nan() {
            self.nans += i64::from(times);
        } else if term > 0.0 {
            self.infinities += i64::from(times);
        } else {
            self.negative_infinities += i64::from(times);
        }
    }

    #[inline]
    fn round(&mut self) -> f64 {
        if self.nans > 0 || (self.infinities > 0 && self.negative_infinities > 0) {
            f64::NAN
        } else if self.infinities > 0 {
            f64::INFINITY
        } else if self.negative_infinities > 0 {
            f64::NEG_INFINITY
        } else {
            // Adding zero turns a negative zero, which depends on the history, into zero.
            self.finite.sum() + 0.0
        }
    }
}

macro_rules! floats {
    ($($type:ty),*) => {$(
        impl Summand for $type {}

        impl sealed::Summand for $type {
            type Total = ExactTotal;

            fn add_to(self, total: &mut ExactTotal, times: i8) {
                total.add(f64::from(self), times);
            }

            fn from_total(total: &mut ExactTotal) -> Self {
                total.round() as Self
            }
        }
    )*};
}
floats!(f32, f64);
