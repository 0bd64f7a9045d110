//! The sketches of many groups in one format, behind a trait that hides which.

use super::{Codec, FormatId, Row, Slot, state};
use crate::error::Result;
use crate::registers::{Cpu, Params, Registers, prefetch};

/// Past this size the sketches have left the core's own cache, and prefetching pays.
const CACHED_BYTES: usize = 512 * 1024;
/// Rows between asking for memory and using it: at 2 ns a row, about a trip to main memory.
const LOOKAHEAD: usize = 64;

/// See [`Table`](super::Table), which has the same operations over any mix of formats.
pub(crate) trait Slots: Send + Sync {
    fn grow(&mut self, groups: usize);
    fn start(&mut self, params: Params, group: usize);
    fn insert(&mut self, params: Params, hashes: &[u64], groups: &[usize]);
    fn insert_into(&mut self, params: Params, hashes: &[u64], group: usize);
    fn merge_stored(&mut self, rows: &[Row]) -> Result<()>;
    fn merge_states(&mut self, rows: &[Row]) -> Result<()>;
    fn fold(&mut self, group: usize, precision: u8);
    fn make_dense(&mut self, group: usize);
    fn params(&self, group: usize) -> Option<Params>;
    fn is_empty(&self, group: usize) -> bool;
    fn count(&mut self, group: usize) -> u64;
    fn write_stored(&mut self, group: usize, out: &mut Vec<u8>) -> Result<()>;
    fn write_state(&mut self, format: FormatId, group: usize, out: &mut Vec<u8>);
    fn write_singles(
        &self,
        format: FormatId,
        params: Params,
        hashes: &[u64],
        out: &mut Vec<u8>,
    ) -> usize;
    fn clear(&mut self, group: usize);
    fn remove_first(&mut self, groups: usize);
    fn size(&self) -> usize;
    fn boxed_clone(&self) -> Box<dyn Slots>;
}

pub(super) struct Of<C: Codec> {
    slots: Vec<Slot<C>>,
    /// The sum of the slots' heap sizes.
    heap: usize,
}

impl<C: Codec> Default for Of<C> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            heap: 0,
        }
    }
}

#[inline(always)]
fn heap_size<C: Codec>(slot: &Slot<C>) -> usize {
    slot.as_ref().map_or(0, Registers::heap_size)
}

impl<C: Codec> Of<C> {
    #[inline(always)]
    fn change<T>(&mut self, group: usize, work: impl FnOnce(&mut Slot<C>) -> T) -> T {
        change::<C, _>(&mut self.slots[group], &mut self.heap, work)
    }

    /// `change`, for a group that has a sketch.
    #[inline(always)]
    fn change_sketch<T: Default>(
        &mut self,
        group: usize,
        change: impl FnOnce(&mut Registers<C::Scheme>) -> T,
    ) -> T {
        self.change(group, |slot| slot.as_mut().map(change).unwrap_or_default())
    }
}

/// Changes a slot, and keeps `heap` true. Whatever may allocate or free goes through here.
#[inline(always)]
fn change<C: Codec, T>(
    slot: &mut Slot<C>,
    heap: &mut usize,
    change: impl FnOnce(&mut Slot<C>) -> T,
) -> T {
    let before = heap_size::<C>(slot);
    let result = change(slot);
    *heap = *heap - before + heap_size::<C>(slot);
    result
}

#[inline(always)]
fn insert<C: Codec>(slot: &mut Slot<C>, heap: &mut usize, params: Params, hash: u64) {
    #[cold]
    #[inline(never)]
    fn slowly<C: Codec>(slot: &mut Slot<C>, heap: &mut usize, params: Params, hash: u64) {
        change::<C, _>(slot, heap, |slot| {
            slot.get_or_insert_with(|| Registers::new(params))
                .insert(hash)
        });
    }
    if !slot.as_mut().is_some_and(|sketch| sketch.try_insert(hash)) {
        slowly::<C>(slot, heap, params, hash);
    }
}

impl<C: Codec> Slots for Of<C> {
    fn grow(&mut self, groups: usize) {
        if groups > self.slots.len() {
            self.slots.resize_with(groups, || None);
        }
    }

    fn start(&mut self, params: Params, group: usize) {
        self.change(group, |slot| *slot = Some(Registers::new(params)));
    }

    fn insert(&mut self, params: Params, hashes: &[u64], groups: &[usize]) {
        let rows = hashes.len().min(groups.len());
        let (hashes, groups) = (&hashes[..rows], &groups[..rows]);
        let prefetched = if self.size() > CACHED_BYTES {
            rows.saturating_sub(2 * LOOKAHEAD)
        } else {
            0
        };
        let Self { slots, heap } = self;
        let slots = &mut slots[..];
        Cpu::best().run(
            #[inline(always)]
            move || {
                // A slot is fetched first, and then the block that it points to.
                for row in 0..prefetched {
                    prefetch(slots.as_ptr().wrapping_add(groups[row + 2 * LOOKAHEAD]));
                    if let Some(sketch) = &slots[groups[row + LOOKAHEAD]] {
                        sketch.prefetch(hashes[row + LOOKAHEAD]);
                    }
                    insert::<C>(&mut slots[groups[row]], heap, params, hashes[row]);
                }
                for row in prefetched..rows {
                    insert::<C>(&mut slots[groups[row]], heap, params, hashes[row]);
                }
            },
        );
    }

    fn insert_into(&mut self, params: Params, hashes: &[u64], group: usize) {
        match *hashes {
            [] => {}
            [hash] => insert::<C>(&mut self.slots[group], &mut self.heap, params, hash),
            _ => self.change(group, |slot| {
                slot.get_or_insert_with(|| Registers::new(params))
                    .insert_all(Cpu::best(), hashes);
            }),
        }
    }

    fn merge_stored(&mut self, rows: &[Row]) -> Result<()> {
        for &(group, bytes) in rows {
            self.change(group, |slot| C::merge_stored(slot, bytes))?;
        }
        Ok(())
    }

    fn merge_states(&mut self, rows: &[Row]) -> Result<()> {
        for (row, &(group, bytes)) in rows.iter().enumerate() {
            if let Some(&(far, _)) = rows.get(row + 2 * LOOKAHEAD) {
                prefetch(self.slots.as_ptr().wrapping_add(far));
                if let Some(sketch) = &self.slots[rows[row + LOOKAHEAD].0] {
                    sketch.prefetch(0);
                }
            }
            self.change(group, |slot| state::merge::<C>(slot, bytes))?;
        }
        Ok(())
    }

    fn fold(&mut self, group: usize, precision: u8) {
        self.change_sketch(group, |sketch| sketch.fold(precision));
    }

    fn make_dense(&mut self, group: usize) {
        self.change_sketch(group, Registers::make_dense);
    }

    fn params(&self, group: usize) -> Option<Params> {
        self.slots[group].as_ref().map(Registers::params)
    }

    fn is_empty(&self, group: usize) -> bool {
        self.slots[group].as_ref().is_none_or(Registers::is_empty)
    }

    fn count(&mut self, group: usize) -> u64 {
        self.change_sketch(group, |sketch| {
            let params = sketch.params();
            sketch.read(|contents| C::count(params, contents))
        })
    }

    fn write_stored(&mut self, group: usize, out: &mut Vec<u8>) -> Result<()> {
        self.change(group, |slot| {
            let Some(sketch) = slot else { return Ok(()) };
            let params = sketch.params();
            sketch.read(|contents| C::write(params, contents, out))
        })
    }

    fn write_state(&mut self, format: FormatId, group: usize, out: &mut Vec<u8>) {
        self.change_sketch(group, |sketch| state::write(format, sketch, out));
    }

    fn write_singles(
        &self,
        format: FormatId,
        params: Params,
        hashes: &[u64],
        out: &mut Vec<u8>,
    ) -> usize {
        Cpu::best().run(
            #[inline(always)]
            move || state::write_singles::<C::Scheme>(format, params, hashes, out),
        )
    }

    fn clear(&mut self, group: usize) {
        self.change(group, |slot| *slot = None);
    }

    fn remove_first(&mut self, groups: usize) {
        let removed = self.slots.drain(..groups);
        self.heap -= removed.map(|slot| heap_size::<C>(&slot)).sum::<usize>();
        self.slots.shrink_to(2 * self.slots.len());
    }

    fn size(&self) -> usize {
        self.slots.capacity() * size_of::<Slot<C>>() + self.heap
    }

    fn boxed_clone(&self) -> Box<dyn Slots> {
        let slots = self.slots.clone();
        let heap = slots.iter().map(heap_size::<C>).sum();
        Box::new(Self { slots, heap })
    }
}
