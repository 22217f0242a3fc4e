//! A sequence in which every item keeps its identity and knows its index.
//!
//! It is an AVL tree in an arena, with parent links and two running counts. Finding an item by
//! index, finding an item's index, inserting and removing all take O(log n).

pub(crate) type ItemId = u32;

const NONE: u32 = u32::MAX;
const LEFT: usize = 0;
const RIGHT: usize = 1;

/// The two ways to count.
#[derive(Clone, Copy)]
pub(crate) enum Count {
    /// What the user sees.
    Shown,
    /// What the document holds.
    Stored,
}

pub(crate) trait Weigh: Default {
    /// How much this item adds to each [`Count`].
    fn weights(&self) -> [u32; 2];
}

pub(crate) struct Seq<T> {
    /// The links are kept apart from the values, so that a walk up or down touches little memory.
    cells: Vec<Cell>,
    values: Vec<T>,
    root: u32,
    /// The first unused cell. The rest follow through `parent`.
    free: u32,
}

#[derive(Clone, Copy)]
struct Cell {
    parent: u32,
    children: [u32; 2],
    totals: [u32; 2],
    /// Zero marks an unused cell.
    height: u8,
}

impl<T> Default for Seq<T> {
    fn default() -> Self {
        Self { cells: Vec::new(), values: Vec::new(), root: NONE, free: NONE }
    }
}

impl<T: Weigh> Seq<T> {
    /// Builds in O(n). The items get the ids 0, 1, 2 and so on.
    pub fn from_values(values: Vec<T>) -> Self {
        let len = values.len() as u32;
        let mut seq =
            Self { cells: vec![Cell::LEAF; values.len()], values, root: NONE, free: NONE };
        seq.root = seq.link_range(0, len);
        seq
    }

    fn link_range(&mut self, start: u32, end: u32) -> u32 {
        if start == end {
            return NONE;
        }
        let middle = start + (end - start) / 2;
        let left = self.link_range(start, middle);
        let right = self.link_range(middle + 1, end);
        self.set_child(middle, LEFT, left);
        self.set_child(middle, RIGHT, right);
        self.refresh(middle);
        middle
    }

    pub fn len(&self, count: Count) -> usize {
        self.totals(self.root)[count as usize] as usize
    }

    pub fn get(&self, id: ItemId) -> Option<&T> {
        let value = self.values.get(id as usize)?;
        if self.cell(id).height > 0 { Some(value) } else { None }
    }

    pub fn replace(&mut self, id: ItemId, value: T) -> T {
        let weights = value.weights();
        let old = std::mem::replace(&mut self.values[id as usize], value);
        self.update_totals_from(id, old.weights(), weights);
        old
    }

    /// The weight of everything before `id`.
    pub fn index_of(&self, mut id: ItemId, count: Count) -> usize {
        let count = count as usize;
        let mut cell = self.cell(id);
        let mut index = self.totals(cell.children[LEFT])[count];
        while let Some(parent) = self.cells.get(cell.parent as usize) {
            // This multiplies, since a branch would be mispredicted half the time.
            let is_right = u32::from(parent.children[RIGHT] == id);
            index += is_right * (parent.totals[count] - cell.totals[count]);
            id = cell.parent;
            cell = parent;
        }
        index as usize
    }

    /// The item that covers `index`, and how far into it that is.
    pub fn find(&self, index: usize, count: Count) -> Option<(ItemId, usize)> {
        let mut id = self.root;
        let mut index = u32::try_from(index).ok()?;
        while id != NONE {
            let cell = self.cell(id);
            let before = self.totals(cell.children[LEFT])[count as usize];
            let own = cell.totals[count as usize]
                - before
                - self.totals(cell.children[RIGHT])[count as usize];
            if index < before {
                id = cell.children[LEFT];
            } else if index - before < own {
                return Some((id, (index - before) as usize));
            } else {
                id = cell.children[RIGHT];
                index = index - before - own;
            }
        }
        None
    }

    /// The weight of the leading items for which `before` is true, and the last of those items.
    /// Items with no weight are skipped.
    pub fn partition_point(
        &self,
        count: Count,
        mut before: impl FnMut(&T) -> bool,
    ) -> (usize, Option<ItemId>) {
        let mut low = 0;
        let mut high = self.len(count);
        let mut last = None;
        while low < high
            && let Some((id, _)) = self.find(low.midpoint(high), count)
        {
            if before(&self.values[id as usize]) {
                low = low.midpoint(high) + 1;
                last = Some(id);
            } else {
                high = low.midpoint(high);
            }
        }
        (low, last)
    }

    /// The item after `id`, or the first for `None`.
    pub fn next(&self, id: Option<ItemId>) -> Option<ItemId> {
        self.neighbour(id, RIGHT)
    }

    /// The item before `id`, or the last for `None`.
    pub fn previous(&self, id: Option<ItemId>) -> Option<ItemId> {
        self.neighbour(id, LEFT)
    }

    pub fn iter(&self) -> impl Iterator<Item = (ItemId, &T)> {
        std::iter::successors(self.next(None), |&id| self.next(Some(id)))
            .map(|id| (id, &self.values[id as usize]))
    }

    /// Inserts after `anchor`, or first for `None`.
    pub fn insert_after(&mut self, anchor: Option<ItemId>, value: T) -> ItemId {
        let id = if self.free == NONE {
            self.cells.push(Cell::LEAF);
            self.values.push(value);
            (self.cells.len() - 1) as u32
        } else {
            let id = self.free;
            let unused = std::mem::replace(&mut self.cells[id as usize], Cell::LEAF);
            self.free = unused.parent;
            self.values[id as usize] = value;
            id
        };
        let following = anchor.map_or(self.root, |anchor| self.cell(anchor).children[RIGHT]);
        match (anchor, following) {
            (None, NONE) => self.root = id,
            (Some(anchor), NONE) => self.set_child(anchor, RIGHT, id),
            (_, subtree) => self.set_child(self.outermost(subtree, LEFT), LEFT, id),
        }
        self.update_totals_from(id, [0, 0], self.values[id as usize].weights());
        // Above a subtree that has not grown taller, the balance is as it was.
        let mut above = self.cell(id).parent;
        while above != NONE {
            let height = self.height(above);
            let top = self.rebalance(above);
            above = if self.height(top) == height { NONE } else { self.cell(top).parent };
        }
        id
    }

    /// Takes an item out. Its id may be given to a later one.
    pub fn remove(&mut self, id: ItemId) {
        let Cell { parent, children: [left, right], .. } = *self.cell(id);
        let mut lowest_changed = parent;
        if left == NONE || right == NONE {
            // `NONE` is the largest id, so this is the only child, if there is one.
            self.replace_subtree(id, left.min(right));
        } else {
            let next = self.outermost(right, LEFT);
            lowest_changed = next;
            if next != right {
                lowest_changed = self.cell(next).parent;
                self.replace_subtree(next, self.cell(next).children[RIGHT]);
                self.set_child(next, RIGHT, right);
            }
            self.set_child(next, LEFT, left);
            self.replace_subtree(id, next);
        }
        self.cells[id as usize] = Cell { parent: self.free, height: 0, ..Cell::LEAF };
        self.values[id as usize] = T::default();
        self.free = id;
        while lowest_changed != NONE {
            let top = self.rebalance(lowest_changed);
            lowest_changed = self.cell(top).parent;
        }
    }

    fn neighbour(&self, from: Option<ItemId>, side: usize) -> Option<ItemId> {
        let subtree = from.map_or(self.root, |id| self.cell(id).children[side]);
        if subtree != NONE {
            return Some(self.outermost(subtree, 1 - side));
        }
        let mut id = from?;
        loop {
            let parent = self.cell(id).parent;
            if parent == NONE {
                return None;
            }
            if self.cell(parent).children[side] != id {
                return Some(parent);
            }
            id = parent;
        }
    }

    fn outermost(&self, mut id: u32, side: usize) -> u32 {
        while self.cell(id).children[side] != NONE {
            id = self.cell(id).children[side];
        }
        id
    }

    /// Changes the counts from `id` up to the root, for an item whose weights were `old`.
    fn update_totals_from(&mut self, mut id: u32, old: [u32; 2], new: [u32; 2]) {
        while old != new
            && let Some(cell) = self.cells.get_mut(id as usize)
        {
            cell.totals = [0, 1].map(|i| cell.totals[i] - old[i] + new[i]);
            id = cell.parent;
        }
    }

    /// Restores the counts and the balance at `id`, and gives the item that is now in its place.
    fn rebalance(&mut self, mut id: u32) -> u32 {
        self.refresh(id);
        for side in [LEFT, RIGHT] {
            if self.balance_factor(id, side) > 1 {
                let child = self.cell(id).children[side];
                if self.balance_factor(child, side) < 0 {
                    self.rotate_up(child, 1 - side);
                }
                id = self.rotate_up(id, side);
            }
        }
        id
    }

    /// How much taller the subtree on `side` is than the other.
    fn balance_factor(&self, id: u32, side: usize) -> i16 {
        let children = self.cell(id).children;
        i16::from(self.height(children[side])) - i16::from(self.height(children[1 - side]))
    }

    /// Rotates the child on `side` into the place of `id`, and gives that child.
    fn rotate_up(&mut self, id: u32, side: usize) -> u32 {
        let child = self.cell(id).children[side];
        self.replace_subtree(id, child);
        self.set_child(id, side, self.cell(child).children[1 - side]);
        self.set_child(child, 1 - side, id);
        self.refresh(id);
        self.refresh(child);
        child
    }

    /// Makes `new` the child of the parent of `old`, or the root if `old` was.
    fn replace_subtree(&mut self, old: u32, new: u32) {
        let parent = self.cell(old).parent;
        if parent != NONE {
            let side = usize::from(self.cell(parent).children[RIGHT] == old);
            self.set_child(parent, side, new);
            return;
        }
        self.root = new;
        if new != NONE {
            self.cells[new as usize].parent = NONE;
        }
    }

    fn set_child(&mut self, parent: u32, side: usize, child: u32) {
        self.cells[parent as usize].children[side] = child;
        if child != NONE {
            self.cells[child as usize].parent = parent;
        }
    }

    fn refresh(&mut self, id: u32) {
        let (height, totals) = self.measure(id);
        let cell = &mut self.cells[id as usize];
        cell.height = height;
        cell.totals = totals;
    }

    /// The height and the totals that `id` should have, given its value and its children.
    fn measure(&self, id: u32) -> (u8, [u32; 2]) {
        let [left, right] = self.cell(id).children;
        let own = self.values[id as usize].weights();
        let before = self.totals(left);
        let after = self.totals(right);
        (
            1 + self.height(left).max(self.height(right)),
            [0, 1].map(|i| own[i] + before[i] + after[i]),
        )
    }

    fn cell(&self, id: u32) -> &Cell {
        &self.cells[id as usize]
    }

    fn height(&self, id: u32) -> u8 {
        self.cells.get(id as usize).map_or(0, |cell| cell.height)
    }

    fn totals(&self, id: u32) -> [u32; 2] {
        self.cells.get(id as usize).map_or([0, 0], |cell| cell.totals)
    }

    /// Whether every count is right and the tree is balanced.
    pub fn is_sound(&self) -> bool {
        self.iter().all(|(id, _)| {
            let cell = self.cell(id);
            let linked =
                cell.children.iter().all(|&child| child == NONE || self.cell(child).parent == id);
            linked
                && self.measure(id) == (cell.height, cell.totals)
                && self.balance_factor(id, LEFT).abs() <= 1
        })
    }
}

impl Cell {
    const LEAF: Self = Self { parent: NONE, children: [NONE; 2], totals: [0; 2], height: 1 };
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Weigh for u32 {
        fn weights(&self) -> [u32; 2] {
            [*self, 1]
        }
    }

    #[test]
    fn behaves_like_a_vector() {
        for seed in 0..40 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut expected: Vec<(ItemId, u32)> =
                (0..random.u32(..20)).map(|id| (id, id % 3)).collect();
            let mut seq = Seq::from_values(expected.iter().map(|item| item.1).collect());
            for _ in 0..300 {
                let at = random.usize(..=expected.len());
                let weight = random.u32(..3);
                match (random.u8(..5), expected.get(at).copied()) {
                    (0 | 1, Some((id, _))) => {
                        seq.remove(id);
                        expected.remove(at);
                    }
                    (2, Some((id, old))) => {
                        assert_eq!(seq.replace(id, weight), old);
                        expected[at].1 = weight;
                    }
                    _ => {
                        let anchor = at.checked_sub(1).map(|before| expected[before].0);
                        expected.insert(at, (seq.insert_after(anchor, weight), weight));
                    }
                }
                assert!(seq.is_sound());
                assert!(seq.iter().map(|(id, weight)| (id, *weight)).eq(expected.iter().copied()));
                assert_eq!(seq.previous(None), expected.last().map(|item| item.0));
                let mut offset = 0;
                for (index, &(id, weight)) in expected.iter().enumerate() {
                    assert_eq!(seq.index_of(id, Count::Stored), index);
                    assert_eq!(seq.index_of(id, Count::Shown), offset);
                    for within in 0..weight as usize {
                        assert_eq!(seq.find(offset + within, Count::Shown), Some((id, within)));
                    }
                    offset += weight as usize;
                }
                assert_eq!((seq.len(Count::Shown), seq.find(offset, Count::Shown)), (offset, None));
            }
        }
    }
}
