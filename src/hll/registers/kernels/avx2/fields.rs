//! The kernels for registers of 5, 6 and 8 bits with AVX2 intrinsics. Each takes 32 or 64 of them
//! a step, and leaves the rest to its portable twin.

use std::arch::x86_64::*;

use super::memory::{AHEAD, load, store};
use crate::hll::registers::kernels::cache::prefetch;
use crate::hll::registers::kernels::portable;

/// How to bring each pair of fields to the top of a 16-bit lane: the two bytes that hold it, and
/// the power of two that shifts it there.
const fn pair_layout(bits: usize, little: bool) -> ([u8; 32], [u8; 32]) {
    let (mut sources, mut factors) = ([0; 32], [0; 32]);
    let mut lane = 0;
    while lane < 16 {
        // The upper half is loaded so that it ends with the block, not so that it starts a field.
        let skipped = if lane < 8 { 0 } else { 16 - 2 * bits };
        let start = lane % 8 * 2 * bits;
        let first = (skipped + start / 8) as u8;
        let (low, high, shift) = if little {
            (first, first + 1, 16 - 2 * bits - start % 8)
        } else {
            (first + 1, first, start % 8)
        };
        (sources[2 * lane], sources[2 * lane + 1]) = (low, high);
        factors[2 * lane] = 1 << shift;
        lane += 1;
    }
    (sources, factors)
}

/// The 32 fields of `block`, which has `4 * BITS` bytes, a byte each.
#[inline]
#[target_feature(enable = "avx2")]
fn unpack<const BITS: usize, const LITTLE: bool>(block: &[u8]) -> __m256i {
    let (head, tail) = (&block[..16], &block[4 * BITS - 16..][..16]);
    // SAFETY: each slice covers the 16 bytes read from it, and these loads need no alignment.
    let packed = unsafe { _mm256_loadu2_m128i(tail.as_ptr().cast(), head.as_ptr().cast()) };
    let (sources, factors) = &const { pair_layout(BITS, LITTLE) };
    let pairs = _mm256_mullo_epi16(_mm256_shuffle_epi8(packed, load(sources)), load(factors));
    let by = |bits: usize| _mm_cvtsi32_si128(bits as i32);
    let mask = (1 << BITS) - 1;
    let (even, odd) = if LITTLE {
        let even = _mm256_srl_epi16(pairs, by(16 - 2 * BITS));
        let odd = _mm256_srl_epi16(pairs, by(8 - BITS));
        (_mm256_and_si256(even, _mm256_set1_epi16(mask)), odd)
    } else {
        let odd = _mm256_sll_epi16(pairs, by(2 * BITS - 8));
        (_mm256_srl_epi16(pairs, by(16 - BITS)), odd)
    };
    _mm256_or_si256(even, _mm256_and_si256(odd, _mm256_set1_epi16(mask << 8)))
}

#[target_feature(enable = "avx2")]
pub fn merge_fields<const BITS: usize, const LITTLE: bool>(
    registers: &mut [u8],
    fields: &[u8],
    baseline: u8,
) {
    let base = _mm256_set1_epi8(baseline as i8);
    let (targets, rest_registers) = registers.as_chunks_mut::<32>();
    let blocks = fields.chunks_exact(4 * BITS);
    let rest = blocks.remainder();
    for (block, target) in blocks.zip(targets) {
        prefetch(block.as_ptr().wrapping_add(AHEAD));
        let incoming = _mm256_add_epi8(unpack::<BITS, LITTLE>(block), base);
        store(target, _mm256_max_epu8(load(target), incoming));
    }
    portable::merge_fields::<BITS, LITTLE>(rest_registers, rest, baseline);
}

#[target_feature(enable = "avx2")]
pub fn largest_field<const BITS: usize, const LITTLE: bool>(fields: &[u8]) -> u8 {
    let blocks = fields.chunks_exact(4 * BITS);
    let rest = portable::largest_field::<BITS, LITTLE>(blocks.remainder());
    let mut largest = _mm256_setzero_si256();
    for block in blocks {
        prefetch(block.as_ptr().wrapping_add(AHEAD));
        largest = _mm256_max_epu8(largest, unpack::<BITS, LITTLE>(block));
    }
    largest_lane(largest).max(rest)
}

#[target_feature(enable = "avx2")]
pub fn largest_byte(bytes: &[u8]) -> u8 {
    let (lines, rest) = bytes.as_chunks::<64>();
    let mut largest = _mm256_setzero_si256();
    for line in lines {
        prefetch(line.as_ptr().wrapping_add(AHEAD));
        let halves = line.as_chunks().0;
        largest = _mm256_max_epu8(largest, _mm256_max_epu8(load(&halves[0]), load(&halves[1])));
    }
    largest_lane(largest).max(portable::largest_byte(rest))
}

#[inline]
#[target_feature(enable = "avx2")]
fn largest_lane(vector: __m256i) -> u8 {
    let mut lanes = [0; 32];
    store(&mut lanes, vector);
    portable::largest_byte(&lanes)
}
