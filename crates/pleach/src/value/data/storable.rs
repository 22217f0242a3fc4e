//! Which plain values a document can hold.

use super::Data;
use crate::Result;

/// Refuses what would come back changed from a document, where no model says how to read it.
pub(crate) fn storable(data: Data) -> Result<Data> {
    fn check(data: &Data) -> Result<()> {
        match data {
            Data::Big(_) => Err(data.unexpected("an integer that fits in an i64")),
            Data::Array(items) => (items.iter().enumerate())
                .try_for_each(|(i, item)| check(item).map_err(|e| e.within(i))),
            Data::Object(members) => {
                members.iter().try_for_each(|(key, value)| check(value).map_err(|e| e.within(key)))
            }
            _ => Ok(()),
        }
    }
    check(&data).map(|()| data)
}
