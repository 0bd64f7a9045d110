//! Finds the rows whose value their group has just seen. Inserting those again would change nothing.
//!
//! A sparse sketch removes its repeats by sorting, which costs ten times what a look into this cache does.
//! Where few rows repeat, the cache stands aside, and tries again after ever longer rests.

/// The cache has `2^SLOT_BITS` slots, so that it stays in the core's own memory cache.
const SLOT_BITS: u32 = 15;
/// The cache is not worth setting up for less input than this, nor using for a smaller batch.
const FIRST_ROWS: usize = 1 << 15;
const SMALLEST_BATCH: usize = 256;
/// The cache is judged after each stretch of this many rows.
const TRIAL_ROWS: usize = 1 << 16;
const LONGEST_REST_ROWS: usize = 1 << 24;

/// What stands for a value. Equal keys must mean equal values.
pub(super) trait Key: Copy + Default + PartialEq {
    fn folded(self) -> u64;
}

impl Key for u64 {
    #[inline(always)]
    fn folded(self) -> u64 {
        self
    }
}

impl Key for [u64; 2] {
    #[inline(always)]
    fn folded(self) -> u64 {
        self[0] ^ self[1].wrapping_mul(0xd6e8_feb8_6659_fd93).rotate_left(29)
    }
}

#[derive(Debug)]
pub(super) struct Repeats<K> {
    /// The last key that fell on each slot, and its group plus one. Empty during a rest.
    slots: Vec<(K, u32)>,
    /// Rows to let pass before the next trial, and before the one after it if that fails too.
    resting: usize,
    next_rest: usize,
    /// The rows of this trial so far, and how many of them were repeats.
    rows: usize,
    repeats: usize,
}

impl<K> Default for Repeats<K> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            resting: FIRST_ROWS,
            next_rest: 8 * TRIAL_ROWS,
            rows: 0,
            repeats: 0,
        }
    }
}

impl<K: Key> Repeats<K> {
    pub fn size(&self) -> usize {
        self.slots.capacity() * size_of::<(K, u32)>()
    }

    /// Whether to call [`Self::keep_new`] for a batch of this many rows, which are counted if not.
    pub fn is_due(&mut self, rows: usize) -> bool {
        let is_due = self.resting == 0 && rows >= SMALLEST_BATCH;
        if rows >= SMALLEST_BATCH {
            self.resting = self.resting.saturating_sub(rows);
        }
        is_due
    }

    /// Replaces `new` with those of `rows` that are not repeats. Each comes with its key and its group.
    /// The caller must insert them all.
    #[inline(always)]
    pub fn keep_new(
        &mut self,
        rows: impl ExactSizeIterator<Item = (u32, K, usize)>,
        new: &mut Vec<u32>,
    ) {
        self.slots.resize(1 << SLOT_BITS, (K::default(), 0));
        let (slots, count, mut kept) = (&mut self.slots[..1 << SLOT_BITS], rows.len(), 0);
        new.resize(count, 0);
        for (row, key, group) in rows {
            // No table has 2^32 groups: their slots alone would take 256 GiB.
            let group = group as u32 + 1;
            let mixed = key.folded() ^ u64::from(group).wrapping_mul(0xff51_afd7_ed55_8ccd);
            let slot = &mut slots
                [(mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize];
            new[kept] = row;
            kept += usize::from((slot.0 != key) | (slot.1 != group));
            *slot = (key, group);
        }
        new.truncate(kept);
        self.judge(count, count - kept);
    }

    fn judge(&mut self, rows: usize, repeats: usize) {
        (self.rows, self.repeats) = (self.rows + rows, self.repeats + repeats);
        if self.rows >= TRIAL_ROWS {
            if 5 * self.repeats < 2 * self.rows {
                self.rest();
            }
            (self.rows, self.repeats) = (0, 0);
        }
    }

    /// Forgets every key, and stands aside for a while.
    pub fn rest(&mut self) {
        let next_rest = LONGEST_REST_ROWS.min(4 * self.next_rest);
        *self = Self {
            resting: self.next_rest,
            next_rest,
            ..Self::default()
        };
    }
}
