//! The kernels in plain Rust: the definition of each, and what runs on any other CPU.

use crate::estimate::{Summary, weight};

#[inline]
pub fn merge_nibbles(registers: &mut [u8], nibbles: &[u8], baseline: u8) {
    for ([even, odd], byte) in registers.as_chunks_mut().0.iter_mut().zip(nibbles) {
        *even = (*even).max(baseline + (byte >> 4));
        *odd = (*odd).max(baseline + (byte & 15));
    }
}

#[inline]
pub fn pack_nibbles(registers: &[u8], nibbles: &mut [u8], baseline: u8) {
    let nibble = |register: u8| register.saturating_sub(baseline).min(15);
    for (&[even, odd], byte) in registers.as_chunks().0.iter().zip(nibbles) {
        *byte = nibble(even) << 4 | nibble(odd);
    }
}

#[inline]
pub fn sum_nibbles(nibbles: &[u8]) -> (u32, u64) {
    let (mut zeros, mut sum) = (0, 0);
    for byte in nibbles {
        let (high, low) = (byte >> 4, byte & 15);
        zeros += u32::from(high == 0) + u32::from(low == 0);
        sum += u64::from((0x8000u32 >> high) + (0x8000u32 >> low));
    }
    (zeros, sum)
}

pub fn sort(entries: &mut [u32]) {
    entries.sort_unstable();
}

#[inline(always)]
pub fn bounds(registers: &[u8]) -> (u8, u8) {
    let (mut low, mut high) = (u8::MAX, 0);
    for &register in registers {
        low = low.min(register);
        high = high.max(register);
    }
    (low, high)
}

#[inline(always)]
pub fn summarize(registers: &[u8]) -> Summary {
    // Independent sums let the compiler vectorise without reordering any addition, so every CPU
    // gets the same bits.
    let mut lanes = [0.0; 32];
    let (blocks, rest) = registers.as_chunks::<32>();
    for block in blocks {
        for (lane, &register) in lanes.iter_mut().zip(block) {
            *lane += weight(register);
        }
    }
    let rest: f64 = rest.iter().map(|&register| weight(register)).sum();
    let mut zeros = 0;
    for &register in registers {
        zeros += u32::from(register == 0);
    }
    Summary {
        zeros,
        harmonic: lanes.iter().sum::<f64>() + rest,
    }
}
