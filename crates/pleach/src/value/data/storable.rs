//! Which plain values a document can hold.

use super::Data;
use crate::Result;

/// Refuses what would come back changed from a document, where no model says how to read it.
pub(crate) fn storable(data: Data) -> Result<Data> {
    check(&data)?;
    Ok(data)
}

fn check(data: &Data) -> Result<()> {
    match data {
        Data::Big(_) => return Err(data.unexpected("an integer that fits in an i64")),
        Data::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                check(item).map_err(|error| error.within(index))?;
            }
        }
        Data::Object(members) => {
            for (key, value) in members.iter() {
                check(value).map_err(|error| error.within(key))?;
            }
        }
        _ => {}
    }
    Ok(())
}
