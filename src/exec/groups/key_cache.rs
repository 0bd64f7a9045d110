//! Finds groups by array lookup, in place of a hash table.
//!
//! Each key column is turned into small codes. Side by side, their bits index an array of group
//! numbers, so a row costs no hashing of the whole key and no comparison.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use datafusion::arrow::compute::{cast, concat, take};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;

use super::codes::{Coder, MAX_BITS, Numbering};
use crate::hll::registers::{Cpu, prefetch};

/// An array of more slots than this misses the cache, so they are asked for some rows ahead.
const CACHED_SLOTS: usize = 1 << 18;
const LOOKAHEAD: usize = 64;

pub(crate) struct KeyCache {
    types: Vec<DataType>,
    coders: Vec<Coder>,
    /// The keys of the groups in order: a set of columns for each batch that brought new ones.
    keys: Vec<Vec<ArrayRef>>,
    groups: usize,
    key_bytes: usize,
    /// Group numbers plus one; 0 for a combination not yet seen.
    slots: Vec<u32>,
    /// The numbering of each column that `slots` was filled under.
    filled_under: Vec<Numbering>,
    /// For the rows at hand: one column's codes, and all of them side by side.
    codes: Vec<u32>,
    combined: Vec<u32>,
}

impl KeyCache {
    /// `None` if a key has a type with no codes.
    pub fn new(keys: &Schema) -> Option<Self> {
        let types: Vec<_> = keys
            .fields()
            .iter()
            .map(|field| field.data_type().clone())
            .collect();
        Some(Self {
            coders: types.iter().map(Coder::new).collect::<Option<_>>()?,
            types,
            keys: Vec::new(),
            groups: 0,
            key_bytes: 0,
            slots: Vec::new(),
            filled_under: Vec::new(),
            codes: Vec::new(),
            combined: Vec::new(),
        })
    }

    pub fn len(&self) -> usize {
        self.groups
    }

    pub fn size(&self) -> usize {
        let words = self.slots.capacity() + self.codes.capacity() + self.combined.capacity();
        words * size_of::<u32>()
            + self.key_bytes
            + self.coders.iter().map(Coder::size).sum::<usize>()
    }

    /// The key columns of all the groups, of which there must be some.
    pub fn keys(&self) -> Result<Vec<ArrayRef>> {
        let column = |(at, data_type): (usize, &DataType)| {
            let parts: Vec<&dyn Array> = self.keys.iter().map(|part| part[at].as_ref()).collect();
            Ok(cast(&concat(&parts)?, data_type)?)
        };
        self.types.iter().enumerate().map(column).collect()
    }

    /// Sets the group of each row, adding groups as needed. If the keys no longer fit the array,
    /// it adds none and gives `false`.
    pub fn intern(&mut self, keys: &[ArrayRef], groups: &mut Vec<usize>) -> Result<bool> {
        loop {
            let fits = match self.combine(keys)? {
                Some(numberings) if numberings == self.filled_under => break,
                Some(numberings) => self.refill(numberings)?,
                None => false,
            };
            // Integers that are far apart may still be few.
            if !fits && !self.coders.iter_mut().any(Coder::stop_using_offsets) {
                return Ok(false);
            }
        }
        groups.resize(self.combined.len(), 0);
        if !look_up(&self.slots, &self.combined, groups) {
            self.add_groups(keys, groups)?;
        }
        Ok(true)
    }

    /// Fills `combined`, unless the codes are too wide for it.
    fn combine(&mut self, keys: &[ArrayRef]) -> Result<Option<Vec<Numbering>>> {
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
                return Ok(None);
            };
            if !first {
                for (combined, code) in self.combined.iter_mut().zip(&self.codes) {
                    *combined |= code << bits;
                }
            }
            bits += numbering.bits;
            numberings.push(numbering);
        }
        Ok(Some(numberings))
    }

    /// Puts the known groups where `numberings` looks for them, and says whether they still fit.
    /// If that changes the numberings again, `slots` is left marked as out of date.
    fn refill(&mut self, numberings: Vec<Numbering>) -> Result<bool> {
        self.filled_under.clear();
        self.slots = vec![
            0;
            1 << numberings
                .iter()
                .map(|numbering| numbering.bits)
                .sum::<u32>()
        ];
        let mut group = 0;
        for part in self.keys.clone() {
            match self.combine(&part)? {
                Some(same) if same == numberings => {}
                other => return Ok(other.is_some()),
            }
            for &code in &self.combined {
                group += 1;
                self.slots[code as usize] = group;
            }
        }
        self.filled_under = numberings;
        Ok(true)
    }

    /// Gives a group to each row that `look_up` found none for.
    fn add_groups(&mut self, keys: &[ArrayRef], groups: &mut [usize]) -> Result<()> {
        let mut first_rows = Vec::new();
        for (row, group) in groups
            .iter_mut()
            .enumerate()
            .filter(|(_, group)| **group == usize::MAX)
        {
            let slot = &mut self.slots[self.combined[row] as usize];
            if *slot == 0 {
                first_rows.push(row as u32);
                self.groups += 1;
                *slot = self.groups as u32;
            }
            *group = *slot as usize - 1;
        }
        let first_rows = UInt32Array::from(first_rows);
        let part: Vec<_> = keys
            .iter()
            .map(|key| detached(take(key, &first_rows, None)?))
            .collect::<Result<_>>()?;
        self.key_bytes += part
            .iter()
            .map(|key| key.get_array_memory_size())
            .sum::<usize>();
        self.keys.push(part);
        Ok(())
    }
}

/// The same values, holding on to no buffer of the batch that they were taken from.
fn detached(array: ArrayRef) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::Dictionary(_, values) => detached(cast(&array, values)?),
        DataType::Utf8View => Ok(Arc::new(array.as_string_view().gc())),
        _ => Ok(array),
    }
}

/// Sets the group of each code, or `usize::MAX`, and says whether all were known.
fn look_up(slots: &[u32], codes: &[u32], groups: &mut [usize]) -> bool {
    let ahead = if slots.len() > CACHED_SLOTS {
        codes.get(LOOKAHEAD..).unwrap_or_default()
    } else {
        &[]
    };
    Cpu::best().run(
        #[inline(always)]
        move || {
            let group_of = |code: u32| (slots[code as usize] as usize).wrapping_sub(1);
            for ((group, &code), &later) in groups.iter_mut().zip(codes).zip(ahead) {
                prefetch(slots.as_ptr().wrapping_add(later as usize));
                *group = group_of(code);
            }
            for (group, &code) in groups[ahead.len()..].iter_mut().zip(&codes[ahead.len()..]) {
                *group = group_of(code);
            }
            groups.iter().fold(0, |most, &group| most.max(group)) != usize::MAX
        },
    )
}
