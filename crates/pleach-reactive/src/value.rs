//! A node's value, of a type that only its handle knows.

use std::any::Any;

/// Counts, sums and flags are most of what is derived. Kept as bits, they need no allocation, and no
/// call through a table to check their type.
pub(crate) enum Value {
    Bits(u64),
    Boxed(Box<dyn Any + Send>),
}

/// What [`put`] did, with whatever is left over for the caller to drop.
pub(crate) enum Put<T> {
    Equal(T),
    Overwritten(T),
    Replaced(Option<Value>),
}

impl Value {
    #[inline(always)]
    pub fn new<T: Send + 'static>(value: T) -> Self {
        to_bits(&value).map_or_else(|| Self::Boxed(Box::new(value)), Self::Bits)
    }

    #[inline(always)]
    pub fn get<T: Clone + 'static>(&self) -> Option<T> {
        match self {
            Self::Bits(bits) => from_bits(*bits),
            Self::Boxed(_) if is_bits::<T>() => None,
            Self::Boxed(boxed) => boxed.downcast_ref().cloned(),
        }
    }
}

#[inline(always)]
pub(crate) fn is_bits<T: 'static>() -> bool {
    from_bits::<T>(0).is_some()
}

/// Stores `new` unless it is equal. The old value's box is used again, unless it must be kept.
#[inline(always)]
pub(crate) fn put<T: PartialEq + Send + 'static>(
    slot: &mut Option<Value>,
    new: T,
    keep_old: bool,
) -> Put<T> {
    match (&mut *slot, to_bits(&new)) {
        (Some(Value::Bits(bits)), Some(new_bits)) => match from_bits::<T>(*bits) {
            Some(old) if old == new => return Put::Equal(new),
            Some(old) if !keep_old => {
                *bits = new_bits;
                return Put::Overwritten(old);
            }
            _ => {}
        },
        (Some(Value::Boxed(boxed)), None) => match boxed.downcast_mut::<T>() {
            Some(old) if *old == new => return Put::Equal(new),
            Some(old) if !keep_old => return Put::Overwritten(std::mem::replace(old, new)),
            _ => {}
        },
        _ => {}
    }
    Put::Replaced(slot.replace(Value::new(new)))
}

/// The compiler decides each of these downcasts, since it knows both types.
macro_rules! as_bits {
    ($($plain:ty: $to:expr, $from:expr;)*) => {
        #[inline(always)]
        fn to_bits<T: 'static>(value: &T) -> Option<u64> {
            $(if let Some(&plain) = (value as &dyn Any).downcast_ref::<$plain>() {
                let to: fn($plain) -> u64 = $to;
                return Some(to(plain));
            })*
            None
        }

        #[inline(always)]
        fn from_bits<T: 'static>(bits: u64) -> Option<T> {
            let mut value = None::<T>;
            $(if let Some(plain) = (&mut value as &mut dyn Any).downcast_mut::<Option<$plain>>() {
                let from: fn(u64) -> $plain = $from;
                *plain = Some(from(bits));
            })*
            value
        }
    };
}

as_bits! {
    bool: u64::from, |bits| bits != 0;
    i32: |plain| plain as u64, |bits| bits as i32;
    u32: u64::from, |bits| bits as u32;
    i64: i64::cast_unsigned, u64::cast_signed;
    u64: |plain| plain, |bits| bits;
    usize: |plain| plain as u64, |bits| bits as usize;
    f64: f64::to_bits, f64::from_bits;
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check<T: Clone + PartialEq + Send + std::fmt::Debug + 'static>(low: T, high: T) {
        let mut slot = None;
        assert!(matches!(put(&mut slot, low.clone(), false), Put::Replaced(None)));
        assert!(matches!(put(&mut slot, low.clone(), true), Put::Equal(_)));
        assert!(matches!(put(&mut slot, high.clone(), false), Put::Overwritten(old) if old == low));
        let Put::Replaced(kept) = put(&mut slot, low.clone(), true) else { panic!("not kept") };
        assert_eq!([kept, slot].map(|value| value?.get()), [Some(high), Some(low)]);
    }

    #[test]
    fn every_type_reads_back_as_it_was_stored() {
        check(false, true);
        check(i32::MIN, i32::MAX);
        check(0, u32::MAX);
        check(i64::MIN, i64::MAX);
        check(0, u64::MAX);
        check(0, usize::MAX);
        check(f64::NEG_INFINITY, f64::MIN_POSITIVE);
        check(None, Some(1_i32));
        check(String::new(), "text".into());
    }

    #[test]
    fn floats_are_compared_as_numbers_and_not_as_bits() {
        assert!(matches!(put(&mut Some(Value::new(0.0)), -0.0, false), Put::Equal(_)));
        assert!(matches!(
            put(&mut Some(Value::new(f64::NAN)), f64::NAN, false),
            Put::Overwritten(_)
        ));
    }
}
