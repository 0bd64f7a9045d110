//! Lists of sparse entries, and their repeats.

use super::kernels::Cpu;
use super::scheme::{Entry, Scheme};

/// Sorts the entries, moves the largest of each key to the front, and returns how many those are.
#[inline]
pub(super) fn deduplicate<S: Scheme>(entries: &mut [S::Entry]) -> usize {
    if entries.len() < 2 {
        return entries.len();
    }
    S::Entry::sort(entries);
    let Some(mut last) = entries
        .windows(2)
        .position(|pair| S::key(pair[0]) == S::key(pair[1]))
    else {
        return entries.len();
    };
    for next in last + 1..entries.len() {
        let entry = entries[next];
        last += usize::from(S::key(entry) != S::key(entries[last]));
        entries[last] = entry;
    }
    last + 1
}

/// Whether a sample of the entries has a repeat. If half of them repeat, it has 15 times in 16,
/// at a small part of the cost of sorting.
pub(super) fn seem_to_repeat<E: Entry>(entries: &[E]) -> bool {
    let Some(last) = entries.len().checked_sub(1) else {
        return false;
    };
    let sample = [0, 1, 2, 3].map(|third| entries[last * third / 3]);
    Cpu::best().run(
        #[inline(always)]
        move || {
            let mut matches = 0;
            for &entry in entries {
                for sampled in sample {
                    matches += u32::from(entry == sampled);
                }
            }
            matches as usize > sample.len()
        },
    )
}
