//! Giving Loro enough stack.
//!
//! Loro 1.17.1 follows the parents of a tree's node, and of a container, by recursion. Nothing
//! limits the depth of a tree, and an overflow ends the process. But each level takes one operation
//! at least to make, so the number of operations bounds the stack. Only the pages that are used
//! take memory.

/// Several times what a level takes in a build without optimisation.
const BYTES_PER_LEVEL: usize = 1024;
/// The stack for everything other than that recursion.
const BASE_BYTES: usize = 256 << 10;
/// A stack of up to this size is made without first checking that the system has room for it.
const UNCHECKED_BYTES: usize = 64 << 20;

/// Runs `work` with room to recurse through `levels`, on a new stack if this one is too small.
pub(crate) fn with_room_for<R>(levels: usize, work: impl FnOnce() -> R) -> R {
    let wanted = levels.saturating_mul(BYTES_PER_LEVEL).saturating_add(BASE_BYTES);
    if stacker::remaining_stack().is_some_and(|remaining| remaining >= wanted) {
        return work();
    }
    // What `work` calls in turn should find enough left, and not make a stack of its own.
    stacker::grow(largest_available(wanted.saturating_add(BASE_BYTES)), work)
}

/// Halves `bytes` until the system has room for it. A long text has many operations and no depth,
/// so it must not fail for lack of a stack that it would never use.
fn largest_available(mut bytes: usize) -> usize {
    while bytes > UNCHECKED_BYTES && !can_reserve(bytes.saturating_mul(2)) {
        bytes /= 2;
    }
    bytes
}

fn can_reserve(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_reserved = probe.try_reserve_exact(bytes).is_ok();
    // An allocation that nothing sees could be optimised away.
    std::hint::black_box(&probe);
    is_reserved
}

#[cfg(test)]
mod tests {
    #[test]
    fn more_levels_than_the_system_has_room_for_get_the_room_that_it_has() {
        let remaining = super::with_room_for(usize::MAX, stacker::remaining_stack);
        assert!(remaining > Some(super::UNCHECKED_BYTES / 4));
    }
}
