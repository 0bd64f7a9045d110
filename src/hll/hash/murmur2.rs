//! MurmurHash64A (Austin Appleby's algorithm), in the steps that its variants rearrange.

use super::murmur3::short_word;

pub(crate) const MULTIPLIER: u64 = 0xc6a4_a793_5bd1_e995;

#[inline(always)]
fn fold(x: u64) -> u64 {
    x ^ x >> 47
}

#[inline(always)]
pub(crate) fn start(seed: u64, len: usize) -> u64 {
    seed ^ (len as u64).wrapping_mul(MULTIPLIER)
}

/// Takes in a whole block.
#[inline(always)]
pub(crate) fn absorb(state: u64, block: u64) -> u64 {
    let scrambled = fold(block.wrapping_mul(MULTIPLIER)).wrapping_mul(MULTIPLIER);
    (state ^ scrambled).wrapping_mul(MULTIPLIER)
}

#[inline(always)]
pub(crate) fn finish(state: u64) -> u64 {
    fold(fold(state).wrapping_mul(MULTIPLIER))
}

#[inline]
pub(crate) fn of_bytes(seed: u64, bytes: &[u8]) -> u64 {
    let (blocks, tail) = bytes.as_chunks();
    let mut state = start(seed, bytes.len());
    for &block in blocks {
        state = absorb(state, u64::from_le_bytes(block));
    }
    if !tail.is_empty() {
        state = (state ^ short_word(tail)).wrapping_mul(MULTIPLIER);
    }
    finish(state)
}
