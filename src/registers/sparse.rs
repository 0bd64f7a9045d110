//! Lists of sparse entries: removing repeats, and sorting.

use std::cell::RefCell;
use std::sync::LazyLock;

use super::Scheme;

/// Table slots per entry. At this load a probe nearly always ends at once, so its branch predicts.
const SLOTS_PER_ENTRY: usize = 8;

/// An odd multiplier that spreads keys over the table. It differs in each process, so that no
/// input is slow everywhere, and it has no effect on any result.
static MULTIPLIER: LazyLock<u64> = LazyLock::new(|| ahash::RandomState::new().hash_one(0) | 1);

thread_local! {
    /// Positions of kept entries, plus one; 0 marks a free slot.
    static SLOTS: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
}

/// Moves the largest entry of each key to the front, in order of first appearance, and returns
/// how many there are.
pub(super) fn deduplicate<S: Scheme>(entries: &mut [S::Entry]) -> usize {
    if entries.len() < 2 {
        return entries.len();
    }
    let size = (entries.len() * SLOTS_PER_ENTRY).next_power_of_two();
    let (multiplier, shift) = (*MULTIPLIER, 64 - size.ilog2());
    SLOTS.with_borrow_mut(|slots| {
        slots.clear();
        slots.resize(size, 0);
        let mut kept = 0;
        for next in 0..entries.len() {
            let entry = entries[next];
            let key = S::key(entry);
            let mut slot = (key.into().wrapping_mul(multiplier) >> shift) as usize;
            loop {
                let Some(position) = slots[slot].checked_sub(1) else {
                    entries[kept] = entry;
                    kept += 1;
                    slots[slot] = kept as u32;
                    break;
                };
                let earlier = &mut entries[position as usize];
                if S::key(*earlier) == key {
                    *earlier = entry.max(*earlier);
                    break;
                }
                slot = (slot + 1) & (size - 1);
            }
        }
        kept
    })
}
