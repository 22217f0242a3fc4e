//! Types that are stored as another type.

use std::fmt::Display;

use super::{Model, decode};
use crate::model::shape_of;
use crate::schema::{Form, Leaf, Link, conform_stored};
use crate::value::data::Data;
use crate::{Error, ErrorKind, Result};

/// How a type of your own is stored, as one plain value. Mark the type `#[model(codec)]`. For a type
/// from another crate, wrap it in one of yours.
///
/// ```
/// use pleach::prelude::*;
/// use std::net::{AddrParseError, IpAddr};
///
/// #[derive(Model, Debug, PartialEq)]
/// #[model(codec)]
/// struct Host(IpAddr);
///
/// impl pleach::Codec for Host {
///     type Stored = String;
///     type Error = AddrParseError;
///
///     fn encode(&self) -> String {
///         self.0.to_string()
///     }
///
///     fn decode(stored: String) -> Result<Self, AddrParseError> {
///         stored.parse().map(Self)
///     }
/// }
///
/// assert_eq!(Store::new(vec![Host([10, 0, 0, 1].into())])?.to_json(), json!(["10.0.0.1"]));
/// let error = Store::<Vec<Host>>::from_json(&json!(["home"])).unwrap_err();
/// assert_eq!(error.to_string(), "at /0: invalid IP address syntax");
/// # Ok::<(), pleach::Error>(())
/// ```
///
/// These are models already, each stored as its usual string:
///
/// | Feature | Types |
/// | --- | --- |
/// | | `i128`, `u128` |
/// | `jiff` | `Timestamp`, `civil::Date`, `civil::Time`, `civil::DateTime` |
/// | `chrono` | `DateTime<Utc>`, `NaiveDate`, `NaiveTime` |
/// | `uuid` | `Uuid` |
/// | `num-bigint` | `BigInt`, `BigUint`, up to 10,000 digits |
pub trait Codec: Sized + 'static {
    /// What snapshots and documents hold.
    type Stored: Model;
    /// Why a stored value cannot be decoded. If a peer stores such a value, it reads as the
    /// default.
    type Error: Display;

    /// Converts the value to its stored form. The result must be the same on every peer.
    fn encode(&self) -> Self::Stored;

    /// Reads a value from its stored form. The result must be the same on every peer, and this
    /// function cannot use the store.
    fn decode(stored: Self::Stored) -> Result<Self, Self::Error>;
}

#[allow(missing_docs)]
pub fn coded_form<T: Codec>() -> Form {
    Form::Leaf(Leaf::Coded {
        stored: Link::to::<T::Stored>(),
        normalize: |data| encode_coded(&decode_coded::<T>(data)?),
    })
}

#[allow(missing_docs)]
pub fn encode_coded<T: Codec>(value: &T) -> Result<Data> {
    let data = value.encode().__encode()?.into_plain();
    // A value that does not read back would be lost, so it is refused.
    decode_coded::<T>(&data)?;
    Ok(data)
}

#[allow(missing_docs)]
pub fn decode_coded<T: Codec>(data: &Data) -> Result<T> {
    let stored = decode(&conform_stored(data, shape_of::<T::Stored>())?);
    T::decode(stored).map_err(|cause| Error::new(ErrorKind::WrongType, cause.to_string()))
}

/// Reading a number takes time in the square of its digits, and a peer chooses how many.
const MAX_STRING_LEN: usize = 10_000;

/// Makes each type a model that is stored as a string. The string is the type's `Display` form,
/// unless a function to encode it follows the type.
macro_rules! stored_as_string {
    (@encode) => { ToString::to_string };
    (@encode $encode:expr) => { $encode };
    ($($type:ty $(: $encode:expr)?),*) => {$(
        impl Codec for $type {
            type Stored = String;
            type Error = String;

            fn encode(&self) -> String {
                let encode: fn(&Self) -> String = stored_as_string!(@encode $($encode)?);
                encode(self)
            }

            fn decode(stored: String) -> Result<Self, String> {
                if stored.len() > MAX_STRING_LEN {
                    return Err(format!("it is longer than {MAX_STRING_LEN} characters"));
                }
                stored.parse::<Self>().map_err(|error| error.to_string())
            }
        }

        impl Model for $type {
            crate::__read_as_value!();

            fn __form() -> Form {
                coded_form::<Self>()
            }

            fn __encode(&self) -> Result<Data> {
                encode_coded(self)
            }

            fn __decode(data: &Data) -> Option<Self> {
                decode_coded(data).ok()
            }
        }
    )*};
}

stored_as_string!(i128, u128);
#[cfg(feature = "jiff")]
stored_as_string!(jiff::Timestamp, jiff::civil::Date, jiff::civil::Time, jiff::civil::DateTime);
#[cfg(feature = "chrono")]
stored_as_string!(
    chrono::DateTime<chrono::Utc>: |time| time.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true),
    chrono::NaiveDate,
    chrono::NaiveTime
);
#[cfg(feature = "uuid")]
stored_as_string!(uuid::Uuid);
#[cfg(feature = "num-bigint")]
stored_as_string!(num_bigint::BigInt, num_bigint::BigUint);
