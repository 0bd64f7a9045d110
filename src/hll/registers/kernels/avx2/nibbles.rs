//! The nibble kernels with AVX2 intrinsics. Each takes 32 packed bytes a step, and leaves the
//! rest to its portable twin.

use std::arch::x86_64::*;

use super::memory::{AHEAD, load, store};
use crate::hll::registers::kernels::cache::prefetch;
use crate::hll::registers::kernels::portable;

/// The high and the low half of each byte.
#[inline]
#[target_feature(enable = "avx2")]
fn split(packed: __m256i) -> (__m256i, __m256i) {
    let mask = _mm256_set1_epi8(15);
    let high = _mm256_and_si256(_mm256_srli_epi16::<4>(packed), mask);
    (high, _mm256_and_si256(packed, mask))
}

#[inline]
#[target_feature(enable = "avx2")]
fn sum_lanes(vector: __m256i) -> u64 {
    (_mm256_extract_epi64::<0>(vector)
        + _mm256_extract_epi64::<1>(vector)
        + _mm256_extract_epi64::<2>(vector)
        + _mm256_extract_epi64::<3>(vector)) as u64
}

/// Swaps the middle two 64-bit lanes. Interleaving and packing work within each 128-bit half,
/// and this puts their bytes in order.
const SWAP_MIDDLE: i32 = 0b11_01_10_00;

#[target_feature(enable = "avx2")]
pub fn merge_nibbles<const LITTLE: bool>(registers: &mut [u8], nibbles: &[u8], baseline: u8) {
    let base = _mm256_set1_epi8(baseline as i8);
    let (blocks, rest) = nibbles.as_chunks::<32>();
    let (targets, rest_registers) = registers.split_at_mut(64 * blocks.len());
    let targets = targets.as_chunks_mut::<32>().0.as_chunks_mut::<2>().0;
    for (block, [first, second]) in blocks.iter().zip(targets) {
        prefetch(block.as_ptr().wrapping_add(AHEAD));
        let (high, low) = split(_mm256_permute4x64_epi64::<SWAP_MIDDLE>(load(block)));
        let (even, odd) = if LITTLE { (low, high) } else { (high, low) };
        let incoming = _mm256_add_epi8(_mm256_unpacklo_epi8(even, odd), base);
        store(first, _mm256_max_epu8(load(first), incoming));
        let incoming = _mm256_add_epi8(_mm256_unpackhi_epi8(even, odd), base);
        store(second, _mm256_max_epu8(load(second), incoming));
    }
    portable::merge_nibbles::<LITTLE>(rest_registers, rest, baseline);
}

#[target_feature(enable = "avx2")]
pub fn pack_nibbles<const LITTLE: bool>(registers: &[u8], nibbles: &mut [u8], baseline: u8) {
    let base = _mm256_set1_epi8(baseline as i8);
    // Each pair of registers becomes a 16-bit number: the one that goes high times 16, plus the other.
    let factors = _mm256_set1_epi16(if LITTLE { 0x1001 } else { 0x0110 });
    let pairs = |registers: &[u8; 32]| {
        let excess = _mm256_subs_epu8(load(registers), base);
        let capped = _mm256_min_epu8(excess, _mm256_set1_epi8(15));
        _mm256_maddubs_epi16(capped, factors)
    };
    let (blocks, rest) = nibbles.as_chunks_mut::<32>();
    let (sources, rest_registers) = registers.split_at(64 * blocks.len());
    let sources = sources.as_chunks::<32>().0.as_chunks::<2>().0;
    for (block, [first, second]) in blocks.iter_mut().zip(sources) {
        let packed = _mm256_packus_epi16(pairs(first), pairs(second));
        store(block, _mm256_permute4x64_epi64::<SWAP_MIDDLE>(packed));
    }
    portable::pack_nibbles::<LITTLE>(rest_registers, rest, baseline);
}

#[target_feature(enable = "avx2")]
pub fn sum_nibbles(nibbles: &[u8]) -> (u32, u64) {
    // `2^(15 - n)` is 16 bits wide, so its two bytes are looked up and summed apart.
    const HALVINGS: i64 = 0x0102_0408_1020_4080;
    let upper_byte = _mm256_set_epi64x(0, HALVINGS, 0, HALVINGS);
    let lower_byte = _mm256_set_epi64x(HALVINGS, 0, HALVINGS, 0);
    let zero = _mm256_setzero_si256();
    let (mut upper, mut lower, mut zeros) = (zero, zero, zero);
    let (blocks, rest) = nibbles.as_chunks::<32>();
    // A byte of `run_zeros` gains at most 2 a block, so it cannot wrap within a run.
    for run in blocks.chunks(127) {
        let mut run_zeros = zero;
        for block in run {
            prefetch(block.as_ptr().wrapping_add(AHEAD));
            let (high, low) = split(load(block));
            for half in [high, low] {
                let bytes = _mm256_shuffle_epi8(upper_byte, half);
                upper = _mm256_add_epi64(upper, _mm256_sad_epu8(bytes, zero));
                let bytes = _mm256_shuffle_epi8(lower_byte, half);
                lower = _mm256_add_epi64(lower, _mm256_sad_epu8(bytes, zero));
                run_zeros = _mm256_sub_epi8(run_zeros, _mm256_cmpeq_epi8(half, zero));
            }
        }
        zeros = _mm256_add_epi64(zeros, _mm256_sad_epu8(run_zeros, zero));
    }
    let (rest_zeros, rest_sum) = portable::sum_nibbles(rest);
    (
        sum_lanes(zeros) as u32 + rest_zeros,
        (sum_lanes(upper) << 8) + sum_lanes(lower) + rest_sum,
    )
}
