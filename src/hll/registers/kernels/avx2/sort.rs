//! Sorting sparse entries.

use std::arch::x86_64::*;

use crate::hll::registers::kernels::portable;

/// Orders the lanes in pairs: `$partners` brings each lane's partner to it, and the lanes in
/// `$upper` keep the larger.
macro_rules! exchange {
    ($vector:expr, $upper:literal, $partners:expr) => {{
        let (vector, partners) = ($vector, $partners);
        let (low, high) = (
            _mm256_min_epu32(vector, partners),
            _mm256_max_epu32(vector, partners),
        );
        _mm256_blend_epi32::<$upper>(low, high)
    }};
}

#[inline]
#[target_feature(enable = "avx2")]
fn reversed(v: __m256i) -> __m256i {
    _mm256_permutevar8x32_epi32(v, _mm256_set_epi32(0, 1, 2, 3, 4, 5, 6, 7))
}

#[inline]
#[target_feature(enable = "avx2")]
fn exchange_neighbours(v: __m256i) -> __m256i {
    exchange!(v, 0b1010_1010, _mm256_shuffle_epi32::<0b10_11_00_01>(v))
}

/// Sorts each half, if it is bitonic: a rotation of a sequence that rises and then falls.
#[inline]
#[target_feature(enable = "avx2")]
fn finish_halves(v: __m256i) -> __m256i {
    exchange_neighbours(exchange!(
        v,
        0b1100_1100,
        _mm256_shuffle_epi32::<0b01_00_11_10>(v)
    ))
}

#[inline]
#[target_feature(enable = "avx2")]
fn sort_lanes(v: __m256i) -> __m256i {
    let v = exchange_neighbours(v);
    let v = exchange_neighbours(exchange!(
        v,
        0b1100_1100,
        _mm256_shuffle_epi32::<0b00_01_10_11>(v)
    ));
    finish_halves(exchange!(v, 0b1111_0000, reversed(v)))
}

/// A bitonic sorting network over vectors of eight. It has no branch that depends on the data,
/// which on random entries is worth more than its extra comparisons.
#[target_feature(enable = "avx2")]
pub fn sort(entries: &mut [u32]) {
    match entries.len() {
        0 | 1 => {}
        2..=32 => sort_up_to::<4>(entries),
        33..=512 => sort_up_to::<64>(entries),
        513..=4096 => sort_up_to::<512>(entries),
        _ => portable::sort(entries),
    }
}

#[inline(never)]
#[target_feature(enable = "avx2")]
fn sort_up_to<const VECTORS: usize>(entries: &mut [u32]) {
    // The padding sorts last. Vectors past the end would be all padding, and would never move.
    let mut padded = [_mm256_set1_epi32(-1); VECTORS];
    let vectors = &mut padded[..entries.len().div_ceil(8)];
    let len = entries.len();
    lanes(vectors)[..len].copy_from_slice(entries);
    for vector in vectors.iter_mut() {
        *vector = sort_lanes(*vector);
    }
    let count = vectors.len();
    let mut run = 1;
    while run < count {
        // Meeting back to front leaves two sorted runs as two bitonic ones, all of the first
        // below all of the second.
        for upper in with_bit(run, count) {
            let lower = upper ^ (2 * run - 1);
            let (a, b) = (vectors[lower], reversed(vectors[upper]));
            (vectors[lower], vectors[upper]) = (_mm256_min_epu32(a, b), _mm256_max_epu32(a, b));
        }
        let mut gap = run / 2;
        while gap > 0 {
            for upper in with_bit(gap, count) {
                let (a, b) = (vectors[upper - gap], vectors[upper]);
                (vectors[upper - gap], vectors[upper]) =
                    (_mm256_min_epu32(a, b), _mm256_max_epu32(a, b));
            }
            gap /= 2;
        }
        for vector in vectors.iter_mut() {
            let halves = _mm256_permute4x64_epi64::<0b01_00_11_10>(*vector);
            *vector = finish_halves(exchange!(*vector, 0b1111_0000, halves));
        }
        run *= 2;
    }
    entries.copy_from_slice(&lanes(vectors)[..len]);
}

fn lanes(vectors: &mut [__m256i]) -> &mut [u32] {
    // SAFETY: a vector is eight `u32` with stricter alignment, any bits are valid in both, and
    // the result borrows `vectors`.
    unsafe { std::slice::from_raw_parts_mut(vectors.as_mut_ptr().cast(), 8 * vectors.len()) }
}

/// The numbers below `end` that have `bit` set.
#[inline(always)]
fn with_bit(bit: usize, end: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(bit), move |index| Some((index + 1) | bit))
        .take_while(move |&index| index < end)
}
