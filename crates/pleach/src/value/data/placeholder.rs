//! Strings that stand for the ids in a default, until the default has a place to derive them from.

use smol_str::format_smolstr;

use super::{Data, Key};

const PREFIX: &str = "\0pleach-id:";

/// The placeholder for the id with this number, among those that one default makes.
pub(crate) fn id_placeholder(number: u64) -> Key {
    format_smolstr!("{PREFIX}{number}")
}

impl Data {
    pub(crate) fn as_id_placeholder(&self) -> Option<&Key> {
        match self {
            Self::Str(text) if text.starts_with(PREFIX) => Some(text),
            _ => None,
        }
    }

    pub(crate) fn is_id_placeholder(&self) -> bool {
        self.as_id_placeholder().is_some()
    }

    /// Whether the two are equal if any placeholder counts as equal to any other.
    pub(crate) fn equals_but_for_new_ids(&self, other: &Self) -> bool {
        without_placeholder_numbers(self) == without_placeholder_numbers(other)
    }
}

fn without_placeholder_numbers(data: &Data) -> Data {
    if data.is_id_placeholder() {
        return PREFIX.into();
    }
    data.map_children(|_, child| without_placeholder_numbers(child))
}
