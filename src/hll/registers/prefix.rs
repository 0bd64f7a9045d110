//! The scheme that takes the register from the top bits of a hash and the rank from the rest.
//!
//! ```text
//! hash    | index: p bits | rank = leading zeros + 1 ...                  |
//! entry   | key: the top 26 bits       | z: 6 bits |
//! ```
//!
//! `z` counts the leading zeros of the hash's other 38 bits, so an entry determines the register
//! update at every precision up to 26.

use super::scheme::{Params, Scheme};

pub(crate) const KEY_BITS: u8 = 26;
pub(crate) const ZEROS_BITS: u8 = 32 - KEY_BITS;
pub(crate) const MAX_ZEROS: u32 = 64 - KEY_BITS as u32;

/// An entry's `z`.
#[inline(always)]
pub(crate) fn zeros(entry: u32) -> u32 {
    entry & ((1 << ZEROS_BITS) - 1)
}

/// Leading zeros of `hash` after its top `skip` bits: at most `64 - skip`.
#[inline(always)]
fn zeros_after(hash: u64, skip: u8) -> u32 {
    (hash << skip | 1 << (skip - 1)).leading_zeros()
}

#[derive(Debug)]
pub(crate) struct Prefix;

impl Scheme for Prefix {
    type Entry = u32;

    #[inline(always)]
    fn entry(hash: u64) -> u32 {
        ((hash >> (64 - KEY_BITS)) as u32) << ZEROS_BITS | zeros_after(hash, KEY_BITS)
    }

    #[inline(always)]
    fn key(entry: u32) -> u32 {
        entry >> ZEROS_BITS
    }

    /// Presto's limit while inserting: 511 at precision 12. Its entry array grows by ten slots at
    /// a time, and gives way when it would outweigh the dense layout.
    #[inline]
    fn sparse_limit(params: Params) -> usize {
        (params.registers() / 8 + 3) / 10 * 10 + 1
    }

    #[inline(always)]
    fn locate(entry: u32, params: Params) -> (usize, u8) {
        let p = params.precision;
        let rest_of_key = (entry - zeros(entry)) << p;
        let zeros = match rest_of_key {
            0 => u32::from(KEY_BITS - p) + zeros(entry),
            _ => rest_of_key.leading_zeros(),
        };
        ((entry >> (32 - p)) as usize, zeros as u8 + 1)
    }

    #[inline(always)]
    fn locate_hash(hash: u64, params: Params) -> (usize, u8) {
        let p = params.precision;
        ((hash >> (64 - p)) as usize, zeros_after(hash, p) as u8 + 1)
    }

    #[inline(always)]
    fn may_raise(hash: u64, params: Params, floor: u8) -> bool {
        hash << params.precision <= u64::MAX >> floor.min(63)
    }

    /// The index bits that are dropped become the first bits of the rank.
    #[inline(always)]
    fn fold(index: usize, value: u8, from: u8, to: u8) -> (usize, u8) {
        let dropped = from - to;
        let rank = match index & ((1 << dropped) - 1) {
            0 => value.saturating_add(dropped),
            bits => dropped - bits.ilog2() as u8,
        };
        (index >> dropped, rank)
    }
}
