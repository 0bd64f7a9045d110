//! What a format tells the registers: how a hash becomes an entry, and an entry a register value.

use std::fmt::Debug;
use std::ops::RangeInclusive;

use super::Cpu;
use crate::error::Result;

/// The settings of one sketch within its format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Params {
    /// There are `2^precision` registers.
    pub precision: u8,
    /// The format's other settings, such as a register width, in bits that it assigns.
    pub variant: u8,
}

impl Params {
    pub const fn new(precision: u8) -> Self {
        Self {
            precision,
            variant: 0,
        }
    }

    /// With the precision that `text` gives, if it is one of `valid`.
    pub fn with_precision(self, text: &str, valid: RangeInclusive<u8>) -> Option<Self> {
        let precision = text.parse().ok().filter(|p| valid.contains(p))?;
        Some(Self { precision, ..self })
    }

    #[inline(always)]
    pub fn registers(self) -> usize {
        1 << self.precision
    }
}

/// What a sparse sketch keeps of one hash: some of its bits, or all 64.
pub(crate) trait Entry: Copy + Ord + Default + Debug + Into<u64> + Send + Sync {
    const BYTES: usize;
    fn read_all(bytes: &[u8]) -> impl ExactSizeIterator<Item = Self>;
    fn write_all(entries: &[Self], out: &mut Vec<u8>);
    fn sort(entries: &mut [Self]);
}

macro_rules! little_endian_entry {
    ($($integer:ty: $sort:expr),*) => {$(
        impl Entry for $integer {
            const BYTES: usize = size_of::<Self>();

            #[inline(always)]
            fn read_all(bytes: &[u8]) -> impl ExactSizeIterator<Item = Self> {
                bytes.as_chunks().0.iter().map(|&chunk| Self::from_le_bytes(chunk))
            }

            #[inline]
            fn write_all(entries: &[Self], out: &mut Vec<u8>) {
                out.extend(entries.iter().flat_map(|entry| entry.to_le_bytes()));
            }

            #[inline]
            fn sort(entries: &mut [Self]) {
                $sort(entries);
            }
        }
    )*};
}
little_endian_entry!(u32: |entries| Cpu::best().sort(entries), u64: <[u64]>::sort_unstable);

/// The arithmetic of one family of sketches.
///
/// A hash is 64 bits whose meaning is the scheme's own; a format with a wider digest keeps the
/// bits that it needs. Mark the per-hash methods `#[inline(always)]`, so that they are compiled
/// into the kernels' loops.
pub(crate) trait Scheme: Sized + 'static {
    type Entry: Entry;

    /// What a sparse sketch keeps of `hash`. It does not depend on the precision.
    fn entry(hash: u64) -> Self::Entry;

    /// Entries with one key are one item, and the largest stands for them all. They must be
    /// neighbours when sorted.
    #[inline(always)]
    fn key(entry: Self::Entry) -> Self::Entry {
        entry
    }

    /// The most keys that a sketch holds before it turns dense. It must not fall as the
    /// precision rises, or the layout would depend on the order of merges.
    fn sparse_limit(params: Params) -> usize;

    /// The register of `entry`, and that register's value if it had seen nothing else.
    fn locate(entry: Self::Entry, params: Params) -> (usize, u8);

    /// [`locate`](Self::locate), straight from the hash.
    #[inline(always)]
    fn locate_hash(hash: u64, params: Params) -> (usize, u8) {
        Self::locate(Self::entry(hash), params)
    }

    /// Whether `hash` might change a sketch whose smallest register is `floor`.
    #[inline(always)]
    fn may_raise(_hash: u64, _params: Params, _floor: u8) -> bool {
        true
    }

    /// The register that has seen what `a` and `b` have: commutative, associative and
    /// idempotent, with 0 for a register that has seen nothing.
    #[inline(always)]
    fn combine(a: u8, b: u8) -> u8 {
        a.max(b)
    }

    /// Where a non-zero register goes, and with what value, when the precision falls.
    fn fold(index: usize, value: u8, from: u8, to: u8) -> (usize, u8);

    /// The variant of a union of two sketches whose variants differ, or why there is none.
    fn unite_variants(a: u8, b: u8) -> Result<u8> {
        Ok(a.max(b))
    }
}
