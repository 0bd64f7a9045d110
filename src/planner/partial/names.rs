//! Numbers strings and integers from 1, in order of appearance.
//!
//! This runs once for each key of each row, and a general hash map would take three times as
//! long. A short string's view, or an integer, fits one 16-byte slot together with its number:
//!
//! ```text
//! | length: 1 byte | number: 3 bytes | the value, padded with zeros: 12 bytes |
//! ```

use ahash::{AHashMap, RandomState};
use datafusion::arrow::array::StringViewArray;

/// A string view of up to this length holds its whole value.
const INLINE: u32 = 12;
const NUMBER: u128 = 0xffff_ff00;
/// The table is kept this empty, so that a probe nearly always ends at once.
const SLOTS_PER_VALUE: usize = 8;
const FIRST_SLOTS: usize = 1024;

pub(super) struct Names {
    /// Open addressing; 0 is a free slot.
    slots: Vec<u128>,
    short: usize,
    /// Random, so that no input is slow everywhere.
    seeds: [u64; 3],
    long: AHashMap<Box<[u8]>, u32>,
    long_bytes: usize,
}

impl Default for Names {
    fn default() -> Self {
        let random = RandomState::new();
        Self {
            slots: Vec::new(),
            short: 0,
            seeds: [0, 1, 2].map(|seed| random.hash_one(seed) | 1),
            long: AHashMap::new(),
            long_bytes: 0,
        }
    }
}

/// The slot that holds `value`, or the free one where it belongs.
#[inline(always)]
fn probe(slots: &[u128], [a, b, c]: [u64; 3], value: u128) -> (usize, u32) {
    let product = u128::from(value as u64 ^ a) * u128::from((value >> 64) as u64 ^ b);
    let mut index = ((product as u64 ^ (product >> 64) as u64).wrapping_mul(c) >> 32) as usize;
    loop {
        index &= slots.len().wrapping_sub(1);
        match slots.get(index) {
            Some(&slot) if slot & !NUMBER == value => return (index, slot as u32 >> 8),
            Some(0) | None => return (index, 0),
            Some(_) => index += 1,
        }
    }
}

impl Names {
    pub fn len(&self) -> usize {
        self.short + self.long.len()
    }

    pub fn size(&self) -> usize {
        size_of_val(&self.slots[..])
            + self.long.capacity() * size_of::<(Box<[u8]>, u32)>()
            + self.long_bytes
    }

    pub fn of_integers<T: Copy + Into<i64>>(&mut self, values: &[T], numbers: &mut [u32]) {
        for (number, &value) in numbers.iter_mut().zip(values) {
            *number = self.of_short(u128::from(value.into() as u64) << 32);
        }
    }

    pub fn of_strings(&mut self, strings: &StringViewArray, numbers: &mut [u32]) {
        // First all that is known, in a loop that changes nothing. A long view matches no slot.
        let (slots, seeds, mut unknown) = (&self.slots[..], self.seeds, false);
        for (number, &view) in numbers.iter_mut().zip(strings.views()) {
            *number = probe(slots, seeds, view).1;
            unknown |= *number == 0;
        }
        if !unknown {
            return;
        }
        for (row, (number, &view)) in numbers.iter_mut().zip(strings.views()).enumerate() {
            if view as u32 > INLINE {
                *number = self.of_long(strings.value(row).as_bytes());
            } else if *number == 0 {
                *number = self.of_short(view);
            }
        }
    }

    #[inline(always)]
    fn of_short(&mut self, value: u128) -> u32 {
        match probe(&self.slots, self.seeds, value) {
            (_, 0) => self.add_short(value),
            (_, number) => number,
        }
    }

    /// Callers stop far below the 2^24 numbers that a slot can hold.
    #[cold]
    fn add_short(&mut self, value: u128) -> u32 {
        self.short += 1;
        let (number, mut waiting) = (self.len() as u32, Vec::new());
        if self.short * SLOTS_PER_VALUE > self.slots.len() {
            let larger = vec![0; (2 * self.slots.len()).max(FIRST_SLOTS)];
            waiting = std::mem::replace(&mut self.slots, larger);
        }
        let new = value | u128::from(number << 8);
        for slot in waiting.into_iter().filter(|&slot| slot != 0).chain([new]) {
            let (index, _) = probe(&self.slots, self.seeds, slot & !NUMBER);
            self.slots[index] = slot;
        }
        number
    }

    fn of_long(&mut self, value: &[u8]) -> u32 {
        if let Some(&number) = self.long.get(value) {
            return number;
        }
        let number = self.len() as u32 + 1;
        self.long.insert(value.into(), number);
        self.long_bytes += value.len();
        number
    }
}
