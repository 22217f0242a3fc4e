//! Stepping over the numbers, operations and values in a block of changes, as Loro 1.17.1 encodes
//! them. Nothing here recurses.

use pleach::{Error, ErrorKind, Result};

use crate::error::{invalid, unreadable_update};
use crate::validate::Rules;

/// The kinds of operation, as Loro's `ValueKind` numbers them.
mod operation {
    /// The bits of an operation's byte that give its kind.
    pub const KIND_MASK: u8 = 0x7f;

    pub const NULL: u8 = 0;
    pub const TRUE: u8 = 1;
    pub const FALSE: u8 = 2;
    pub const INTEGER: u8 = 3;
    pub const FLOAT: u8 = 4;
    pub const CONTAINER: u8 = 7;
    pub const DELETE_ONE: u8 = 8;
    pub const DELETE_RANGE: u8 = 9;
    pub const INTEGER_DELTA: u8 = 10;
    pub const VALUE: u8 = 11;
    pub const MARK: u8 = 12;
    pub const TREE_MOVE: u8 = 13;
    pub const LIST_MOVE: u8 = 14;
    pub const LIST_SET: u8 = 15;
    pub const RAW_TREE_MOVE: u8 = 16;
}

/// The kinds of plain value, as Loro's `LoroValueKind` numbers them.
mod value {
    pub const NULL: u8 = 0;
    pub const TRUE: u8 = 1;
    pub const FALSE: u8 = 2;
    pub const INTEGER: u8 = 3;
    pub const FLOAT: u8 = 4;
    pub const STRING: u8 = 5;
    pub const BINARY: u8 = 6;
    pub const LIST: u8 = 7;
    pub const MAP: u8 = 8;
    pub const CONTAINER: u8 = 9;
}

/// Whether an operation of this kind creates, moves or deletes a node of a tree.
pub(crate) fn is_tree_operation(kind: u8) -> bool {
    matches!(kind & operation::KIND_MASK, operation::TREE_MOVE | operation::RAW_TREE_MOVE)
}

/// A list or map that is being stepped over.
struct OpenValue {
    members_left: usize,
    has_keys: bool,
}

/// A cursor over bytes.
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// The bytes that have not been read.
    pub fn rest(&self) -> &'a [u8] {
        self.0
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.0.split_off(..len).ok_or_else(|| invalid("it is cut short"))
    }

    fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn number(&mut self) -> Result<usize> {
        let (number, rest) = postcard::take_from_bytes(self.0).map_err(unreadable_update)?;
        self.0 = rest;
        Ok(number)
    }

    /// Steps over `count` numbers of variable length, signed or not.
    pub fn skip_numbers(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            while self.byte()? & 0x80 != 0 {}
        }
        Ok(())
    }

    /// Reads a length, and then that many bytes.
    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let len = self.number()?;
        self.take(len)
    }

    /// Steps over what an operation of this kind has among a block's values.
    pub fn skip_operation(&mut self, kind: u8, rules: Rules) -> Result<()> {
        use operation::*;
        match kind & KIND_MASK {
            NULL | TRUE | FALSE | DELETE_ONE | DELETE_RANGE => {}
            INTEGER | CONTAINER | INTEGER_DELTA => self.skip_numbers(1)?,
            FLOAT => {
                self.take(8)?;
            }
            VALUE => self.skip_value(rules)?,
            MARK => {
                self.byte()?;
                self.skip_numbers(2)?;
                self.skip_value(rules)?;
            }
            // Both forms of a tree's move end with a parent, unless a flag says that there is none.
            TREE_MOVE => {
                self.skip_numbers(1)?;
                let has_parent = self.byte()? == 0;
                self.skip_numbers(if has_parent { 2 } else { 1 })?;
            }
            RAW_TREE_MOVE => {
                self.skip_numbers(3)?;
                let has_parent = self.byte()? == 0;
                if has_parent {
                    self.skip_numbers(2)?;
                }
            }
            LIST_MOVE => self.skip_numbers(3)?,
            LIST_SET => {
                self.skip_numbers(2)?;
                self.skip_value(rules)?;
            }
            // Text, bytes and any kind from a later version start with their length.
            _ => {
                self.bytes()?;
            }
        }
        Ok(())
    }

    fn skip_value(&mut self, rules: Rules) -> Result<()> {
        use value::*;
        let mut innermost = OpenValue { members_left: 1, has_keys: false };
        let mut outer = Vec::new();
        loop {
            if innermost.members_left == 0 {
                let Some(parent) = outer.pop() else { return Ok(()) };
                innermost = parent;
                continue;
            }
            innermost.members_left -= 1;
            if innermost.has_keys {
                self.skip_numbers(1)?;
            }
            match self.byte()? {
                NULL | TRUE | FALSE => {}
                INTEGER => self.skip_numbers(1)?,
                FLOAT => {
                    self.take(8)?;
                }
                STRING | BINARY => {
                    self.bytes()?;
                }
                // An insertion into a list is itself encoded as a list, so one level more is
                // allowed.
                LIST | MAP if outer.len() > rules.max_nesting => {
                    return Err(too_deep(rules.max_nesting));
                }
                kind @ (LIST | MAP) => {
                    outer.push(innermost);
                    innermost = OpenValue { members_left: self.number()?, has_keys: kind == MAP };
                }
                CONTAINER => rules.check_type(self.byte()?)?,
                other => return Err(invalid(format_args!("{other} is not a type of value"))),
            }
        }
    }
}

fn too_deep(limit: usize) -> Error {
    let cause = format!("the update has a value nested more than {limit} levels deep");
    Error::new(ErrorKind::TooDeep, cause)
}
