//! Finds groups by array lookup, in front of DataFusion's hash table.
//!
//! Each key column is turned into small codes. Side by side, their bits index an array of group
//! numbers, so a row costs no hashing of the whole key and no comparison. Only a combination
//! that the array has not seen goes to the hash table, which stays the authority on groups.

use datafusion::arrow::array::{ArrayRef, UInt32Array};
use datafusion::arrow::compute::take_arrays;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::physical_plan::aggregates::group_values::GroupValues;

use super::codes::{Coder, MAX_BITS, Numbering};

pub(super) struct KeyCache {
    coders: Vec<Coder>,
    /// The numbering of each column that `slots` was filled under.
    numberings: Vec<Numbering>,
    /// Group numbers plus one; 0 for a combination not yet seen.
    slots: Vec<u32>,
    /// For the rows of the current batch: one column's codes, and all of them side by side.
    codes: Vec<u32>,
    combined: Vec<u32>,
}

impl KeyCache {
    /// `None` if a key has a type with no codes.
    pub fn new(keys: &Schema) -> Option<Self> {
        let coders = keys
            .fields()
            .iter()
            .map(|field| Coder::new(field.data_type()))
            .collect::<Option<_>>()?;
        Some(Self {
            coders,
            numberings: Vec::new(),
            slots: Vec::new(),
            codes: Vec::new(),
            combined: Vec::new(),
        })
    }

    pub fn size(&self) -> usize {
        let words = self.slots.capacity() + self.codes.capacity() + self.combined.capacity();
        words * size_of::<u32>() + self.coders.iter().map(Coder::size).sum::<usize>()
    }

    /// Forgets all groups, and frees its memory.
    pub fn clear(&mut self) {
        self.coders.iter_mut().for_each(Coder::clear);
        self.numberings.clear();
        (self.slots, self.codes, self.combined) = Default::default();
    }

    /// Does what `table.intern` would, unless the keys have outgrown the cache for good.
    pub fn intern(
        &mut self,
        keys: &[ArrayRef],
        table: &mut dyn GroupValues,
        groups: &mut Vec<usize>,
    ) -> Result<bool> {
        while !self.combine(keys)? {
            // Integers that are far apart may still be few.
            if !self.coders.iter_mut().any(Coder::stop_using_offsets) {
                return Ok(false);
            }
        }
        let slots = &mut self.slots[..];
        groups.clear();
        groups.extend(
            self.combined
                .iter()
                .map(|&code| (slots[code as usize] as usize).wrapping_sub(1)),
        );
        if !groups.contains(&usize::MAX) {
            return Ok(true);
        }

        let unseen = (0..groups.len() as u32).filter(|&row| groups[row as usize] == usize::MAX);
        let unseen = UInt32Array::from_iter_values(unseen);
        let mut found = Vec::new();
        table.intern(&take_arrays(keys, &unseen, None)?, &mut found)?;
        for (&row, group) in unseen.values().iter().zip(found) {
            groups[row as usize] = group;
            slots[self.combined[row as usize] as usize] = u32::try_from(group + 1).unwrap_or(0);
        }
        Ok(true)
    }

    /// Fills `combined`, and says whether it fits.
    fn combine(&mut self, keys: &[ArrayRef]) -> Result<bool> {
        let mut numberings = Vec::with_capacity(keys.len());
        let mut bits = 0;
        for (coder, column) in self.coders.iter_mut().zip(keys) {
            let first = numberings.is_empty();
            let codes = if first {
                &mut self.combined
            } else {
                &mut self.codes
            };
            let Some(numbering) = coder
                .encode(column, codes)?
                .filter(|n| bits + n.bits <= MAX_BITS)
            else {
                return Ok(false);
            };
            if !first {
                for (combined, code) in self.combined.iter_mut().zip(&self.codes) {
                    *combined |= code << bits;
                }
            }
            bits += numbering.bits;
            numberings.push(numbering);
        }
        if numberings != self.numberings {
            self.numberings = numberings;
            self.slots = vec![0; 1 << bits];
        }
        Ok(true)
    }
}
