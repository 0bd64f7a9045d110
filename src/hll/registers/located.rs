//! The scheme of formats with one precision, whose hash functions give a register and a rank
//! outright: `| index | rank: 8 bits |`. That is the entry too.

use super::scheme::{Params, Scheme};
use crate::error::Result;

#[derive(Debug)]
pub(crate) struct Located;

impl Located {
    #[inline(always)]
    pub fn at(index: usize, rank: u8) -> u32 {
        (index as u32) << 8 | u32::from(rank)
    }
}

impl Scheme for Located {
    type Entry = u32;

    #[inline(always)]
    fn entry(hash: u64) -> u32 {
        hash as u32
    }

    #[inline(always)]
    fn key(entry: u32) -> u32 {
        entry >> 8
    }

    /// This bounds memory alone: the writers choose a layout from the registers.
    fn sparse_limit(params: Params) -> usize {
        params.registers() / 8
    }

    #[inline(always)]
    fn locate(entry: u32, params: Params) -> (usize, u8) {
        let index = Self::key(entry) as usize & (params.registers() - 1);
        (index, entry as u8)
    }

    #[inline(always)]
    fn may_raise(hash: u64, _: Params, floor: u8) -> bool {
        hash as u8 > floor
    }

    fn fold(_: usize, _: u8, _: u8, _: u8) -> (usize, u8) {
        unreachable!("there is one precision")
    }

    /// A variant here says how to hash further values, and stored bytes have none to offer.
    fn unite_variants(own: u8, _: u8) -> Result<u8> {
        Ok(own)
    }
}
