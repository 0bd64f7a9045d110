//! Merging histories with AVX2 intrinsics, 32 a step. The rest is left to the portable twin.

use std::arch::x86_64::*;

use super::memory::{load, store};
use crate::hll::registers::kernels::portable;

/// The history bits that a smaller register gives a larger one, by four times the gap between their
/// ranks plus the smaller one's own history. Each half of a vector needs its own copy.
const GIVEN: [u8; 32] = {
    let (mut given, mut at) = ([0; 32], 0);
    while at < 32 {
        given[at as usize] = (4 | at & 3) >> (at >> 2 & 3) & 3;
        at += 1;
    }
    given
};

#[target_feature(enable = "avx2")]
pub fn merge_histories(registers: &mut [u8], histories: &[u8]) {
    let (history, far) = (_mm256_set1_epi8(3), _mm256_set1_epi8(12));
    let (targets, rest_registers) = registers.as_chunks_mut::<32>();
    let (blocks, rest) = histories.as_chunks::<32>();
    for (target, block) in targets.iter_mut().zip(blocks) {
        let (a, b) = (load(target), load(block));
        let (high, low) = (_mm256_max_epu8(a, b), _mm256_min_epu8(a, b));
        let gap = _mm256_sub_epi8(
            _mm256_or_si256(high, history),
            _mm256_or_si256(low, history),
        );
        let case = _mm256_or_si256(_mm256_min_epu8(gap, far), _mm256_and_si256(low, history));
        // A shuffle gives 0 where the top bit is set, which is all that an empty register has to give.
        let case = _mm256_or_si256(case, _mm256_cmpeq_epi8(low, _mm256_setzero_si256()));
        store(
            target,
            _mm256_or_si256(high, _mm256_shuffle_epi8(load(&GIVEN), case)),
        );
    }
    portable::merge_histories(rest_registers, rest);
}
