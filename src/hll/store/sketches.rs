//! One sketch for each of many groups, in whatever formats the input brings.

use super::formats::new_slots;
use super::slots::Slots;
use super::{pages, state};
use crate::error::Result;
use crate::hll::format::{FormatId, SketchRow, SparseKeys, StoredId, mixed_formats};
use crate::hll::registers::Params;

/// Sketches numbered from 0. A group has no sketch until something is inserted or merged into it.
#[derive(Default)]
pub(crate) struct SketchStore {
    groups: usize,
    /// The slots of each format seen so far: nearly always just one. Different groups may have
    /// different formats, but reading a group that has two is an error.
    formats: Vec<(FormatId, Box<dyn Slots>)>,
}

/// The sketch of one group.
pub(crate) struct Group<'a> {
    pub format: FormatId,
    pub params: Params,
    slots: &'a mut dyn Slots,
    index: usize,
}

impl SketchStore {
    /// Groups are kept, and freed, this many at a time.
    pub const PAGE: usize = pages::PAGE;
    /// The usual size of a page. An output block of this size can take a freed page's place.
    pub const PAGE_BYTES: u32 = 64 * pages::PAGE as u32;

    /// A store of one group, number 0.
    pub fn single() -> Self {
        Self {
            groups: 1,
            formats: Vec::new(),
        }
    }

    /// A store of one group, which holds an empty sketch.
    pub fn empty_sketch(format: FormatId, params: Params) -> Self {
        let mut store = Self::single();
        store.slots(format).start(params, 0);
        store
    }

    pub fn len(&self) -> usize {
        self.groups
    }

    /// Adds groups until there are `groups`.
    pub fn grow(&mut self, groups: usize) {
        self.groups = self.groups.max(groups);
        for (_, slots) in &mut self.formats {
            slots.grow(groups);
        }
    }

    #[inline]
    fn slots(&mut self, format: FormatId) -> &mut dyn Slots {
        let known = self.formats.iter().position(|(id, _)| *id == format);
        let position = known.unwrap_or_else(|| {
            let mut slots = new_slots(format);
            slots.grow(self.groups);
            self.formats.push((format, slots));
            self.formats.len() - 1
        });
        self.formats[position].1.as_mut()
    }

    /// Inserts each hash into the group beside it. `params` are for groups with no sketch yet.
    pub fn insert(&mut self, format: FormatId, params: Params, hashes: &[u64], groups: &[usize]) {
        self.slots(format).insert(params, hashes, groups);
    }

    /// Inserts all the hashes into one group.
    #[inline]
    pub fn insert_into(&mut self, format: FormatId, params: Params, hashes: &[u64], group: usize) {
        self.slots(format).insert_into(params, hashes, group);
    }

    /// Validates stored sketches, and merges them.
    pub fn merge_stored(&mut self, rows: &[SketchRow]) -> Result<()> {
        StoredId::for_each_run(rows, |format, run| {
            self.slots(format.id()).merge_stored(run)
        })
    }

    /// Merges partial states.
    pub fn merge_states(&mut self, mut rows: &[SketchRow]) -> Result<()> {
        while !rows.is_empty() {
            let (format, run) = state::first_run(rows)?;
            self.slots(format).merge_states(&rows[..run])?;
            rows = &rows[run..];
        }
        Ok(())
    }

    /// The group's sketch, if it has one.
    #[inline]
    pub fn group(&mut self, index: usize) -> Result<Option<Group<'_>>> {
        let mut found: Option<Group> = None;
        for (format, slots) in &mut self.formats {
            let Some(params) = slots.params(index) else {
                continue;
            };
            if let Some(other) = found {
                return Err(mixed_formats(other.format, *format));
            }
            found = Some(Group {
                format: *format,
                params,
                slots: slots.as_mut(),
                index,
            });
        }
        Ok(found)
    }

    /// Whether the group has seen no value.
    pub fn is_empty(&self, index: usize) -> bool {
        self.formats.iter().all(|(_, slots)| slots.is_empty(index))
    }

    /// Whether the group holds registers now. One that does not may still turn out dense when it is read.
    pub fn is_dense(&self, index: usize) -> bool {
        self.formats.iter().any(|(_, slots)| slots.is_dense(index))
    }

    /// Drops the first groups, frees their memory, and renumbers the rest from 0.
    pub fn remove_first(&mut self, groups: usize) {
        self.groups -= groups;
        if self.groups == 0 {
            self.formats = Vec::new();
        }
        for (_, slots) in &mut self.formats {
            slots.remove_first(groups);
        }
    }

    /// The bytes allocated, found without visiting the groups.
    pub fn size(&self) -> usize {
        self.formats.iter().map(|(_, slots)| slots.size()).sum()
    }

    /// Appends the partial state of each hash on its own, and returns the length of one.
    pub fn states_of_hashes(
        format: FormatId,
        params: Params,
        hashes: &[u64],
        out: &mut Vec<u8>,
    ) -> usize {
        new_slots(format).write_singles(format, params, hashes, out)
    }

    /// About the most bytes that a partial state's sketch takes while it is merged and then stored.
    #[cfg(feature = "rollup")]
    pub fn bytes_when_merged(state: &[u8]) -> usize {
        state::bytes_when_merged(state)
    }

    /// Validates a stored sketch, and appends its partial state.
    pub fn state_of_stored(bytes: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let (format, header) = StoredId::inspect_any(bytes)?;
        state::write_stored(format.id(), header.params, bytes, out);
        Ok(())
    }
}

impl Clone for SketchStore {
    fn clone(&self) -> Self {
        let formats = self
            .formats
            .iter()
            .map(|(id, slots)| (*id, slots.boxed_clone()));
        Self {
            groups: self.groups,
            formats: formats.collect(),
        }
    }
}

impl std::fmt::Debug for SketchStore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "SketchStore({} groups)", self.groups)
    }
}

impl Group<'_> {
    pub fn count(&mut self) -> u64 {
        self.slots.count(self.index)
    }

    pub fn write_stored(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.slots.write_stored(self.index, out)
    }

    pub fn write_state(&mut self, out: &mut Vec<u8>) {
        self.slots.write_state(self.format, self.index, out);
    }

    /// Changes the variant and the precision. The precision must not rise.
    pub fn convert(&mut self, params: Params) {
        self.slots.convert(self.index, params);
        self.params = params;
    }

    /// The keys, if the sketch is sparse and its format stores them.
    pub fn keys(&mut self) -> Option<SparseKeys> {
        self.slots.keys(self.index)
    }

    /// A byte for each register, whether the sketch is sparse or dense.
    pub fn registers(&mut self) -> Vec<u8> {
        self.slots.registers(self.index)
    }

    /// Appends the format's dense layout.
    pub fn write_dense(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let registers = self.registers();
        self.slots.write_dense(self.params, &registers, out)
    }

    /// Frees the sketch, which leaves the group without one.
    pub fn clear(self) {
        self.slots.clear(self.index);
    }
}
