//! A sequence in pages. Unlike a `Vec`, it never copies itself to grow, and gives memory back as
//! its front is removed, in blocks that the next stage's sequence can reuse.

use std::ops::{Index, IndexMut};

pub(super) const PAGE: usize = 4096;

#[derive(Clone)]
pub(super) struct Pages<T> {
    /// All but the last are full.
    pages: Vec<Vec<T>>,
    /// Removed items that are still in the first page.
    removed: usize,
}

impl<T> Default for Pages<T> {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            removed: 0,
        }
    }
}

impl<T: Default> Pages<T> {
    /// Adds default items until there are `len`.
    pub fn grow(&mut self, len: usize) {
        let end = self.removed + len;
        for page in self.pages.len().saturating_sub(1)..end.div_ceil(PAGE) {
            if page == self.pages.len() {
                self.pages.push(Vec::new());
            }
            let (items, wanted) = (&mut self.pages[page], (end - page * PAGE).min(PAGE));
            if wanted > items.len() {
                let capacity = if page == 0 {
                    wanted.next_power_of_two()
                } else {
                    PAGE
                };
                items.reserve_exact(capacity - items.len());
                items.resize_with(wanted, T::default);
            }
        }
    }

    /// Renumbers the items from the `count`th on. Those before it are dropped now or later.
    pub fn remove_first(&mut self, count: usize) {
        self.removed += count;
        self.pages.drain(..self.removed / PAGE);
        self.removed %= PAGE;
        // Sorted input leaves a few items at a time, which must not pin a whole page.
        if let [only] = &mut self.pages[..]
            && 2 * self.removed >= only.len()
        {
            *only = only.split_off(std::mem::take(&mut self.removed));
        }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&T> {
        let at = self.removed + index;
        self.pages.get(at / PAGE)?.get(at % PAGE)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.pages.iter().flatten().skip(self.removed)
    }

    /// All the items, if they are in one page.
    pub fn as_slice(&mut self) -> Option<&mut [T]> {
        match &mut self.pages[..] {
            [only] => Some(&mut only[self.removed..]),
            _ => None,
        }
    }

    /// The bytes allocated.
    pub fn size(&self) -> usize {
        let first = self.pages.first().map_or(0, Vec::capacity);
        (first + self.pages.len().saturating_sub(1) * PAGE) * size_of::<T>()
    }
}

impl<T> Index<usize> for Pages<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, index: usize) -> &T {
        let at = self.removed + index;
        &self.pages[at / PAGE][at % PAGE]
    }
}

impl<T> IndexMut<usize> for Pages<T> {
    #[inline(always)]
    fn index_mut(&mut self, index: usize) -> &mut T {
        let at = self.removed + index;
        &mut self.pages[at / PAGE][at % PAGE]
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn counts() -> impl Strategy<Value = usize> {
        prop_oneof![0..3usize, Just(PAGE), 0..3 * PAGE]
    }

    proptest! {
        #![proptest_config(seeded(50))]

        #[test]
        fn it_holds_what_a_vec_would(steps in vec((counts(), counts()), 1..8)) {
            let (mut pages, mut model) = (Pages::<usize>::default(), Vec::new());
            for (step, (added, removed)) in steps.into_iter().enumerate() {
                pages.grow(model.len() + added);
                for _ in 0..added {
                    pages[model.len()] = step * 100_000 + model.len();
                    model.push(step * 100_000 + model.len());
                }
                let removed = removed.min(model.len());
                pages.remove_first(removed);
                model.drain(..removed);
                prop_assert!(pages.iter().eq(&model));
                prop_assert_eq!(pages.get(model.len()), None);
                prop_assert!(pages.as_slice().is_none_or(|slice| *slice == model));
                let capacity: usize = pages.pages.iter().map(Vec::capacity).sum();
                prop_assert_eq!(pages.size(), capacity * size_of::<usize>());
            }
        }
    }
}
