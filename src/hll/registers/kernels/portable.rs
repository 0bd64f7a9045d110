//! The kernels in plain Rust: the definition of each, and what runs on any other CPU.

use crate::hll::estimate::{RegisterStats, weight};

/// Where the even and the odd register lie in a byte.
#[inline(always)]
fn nibble_shifts<const LITTLE: bool>() -> [u8; 2] {
    if LITTLE { [0, 4] } else { [4, 0] }
}

#[inline]
pub fn merge_nibbles<const LITTLE: bool>(registers: &mut [u8], nibbles: &[u8], baseline: u8) {
    let [first, second] = nibble_shifts::<LITTLE>();
    for ([even, odd], byte) in registers.as_chunks_mut().0.iter_mut().zip(nibbles) {
        *even = (*even).max(baseline + (byte >> first & 15));
        *odd = (*odd).max(baseline + (byte >> second & 15));
    }
}

#[inline]
pub fn pack_nibbles<const LITTLE: bool>(registers: &[u8], nibbles: &mut [u8], baseline: u8) {
    let [first, second] = nibble_shifts::<LITTLE>();
    let nibble = |register: u8| register.saturating_sub(baseline).min(15);
    for (&[even, odd], byte) in registers.as_chunks().0.iter().zip(nibbles) {
        *byte = nibble(even) << first | nibble(odd) << second;
    }
}

#[inline(always)]
pub fn largest_nibble(nibbles: &[u8]) -> u8 {
    nibbles
        .iter()
        .fold(0, |most, byte| most.max(byte >> 4).max(byte & 15))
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

#[inline(always)]
pub fn count_other_nibbles(nibbles: &[u8], value: u8) -> usize {
    let both = value * 0x11;
    let others = |byte: u8| ((byte ^ both) & 0xf0).min(1) + ((byte ^ both) & 15).min(1);
    let (lines, rest) = nibbles.as_chunks::<64>();
    let mut count: usize = rest.iter().map(|&byte| usize::from(others(byte))).sum();
    // A lane gains at most 2 a line, so it cannot wrap within a run.
    for run in lines.chunks(127) {
        let mut lanes = [0; 64];
        for line in run {
            for (lane, &byte) in lanes.iter_mut().zip(line) {
                *lane += others(byte);
            }
        }
        count += lanes.into_iter().map(u32::from).sum::<u32>() as usize;
    }
    count
}

/// Where field number `field` of eight lies, in a word read from their bytes.
#[inline(always)]
fn field_shift<const BITS: usize, const LITTLE: bool>(field: usize) -> usize {
    if LITTLE {
        BITS * field
    } else {
        64 - BITS * (field + 1)
    }
}

/// The eight fields in `BITS` bytes.
#[inline(always)]
fn unpack<const BITS: usize, const LITTLE: bool>(group: &[u8; BITS]) -> [u8; 8] {
    let mut bytes = [0; 8];
    bytes[..BITS].copy_from_slice(group);
    let word = if LITTLE {
        u64::from_le_bytes(bytes)
    } else {
        u64::from_be_bytes(bytes)
    };
    std::array::from_fn(|field| (word >> field_shift::<BITS, LITTLE>(field)) as u8 % (1 << BITS))
}

#[inline]
pub fn merge_fields<const BITS: usize, const LITTLE: bool>(
    registers: &mut [u8],
    fields: &[u8],
    baseline: u8,
) {
    for (eight, group) in registers
        .as_chunks_mut::<8>()
        .0
        .iter_mut()
        .zip(fields.as_chunks().0)
    {
        for (register, field) in eight.iter_mut().zip(unpack::<BITS, LITTLE>(group)) {
            *register = (*register).max(baseline + field);
        }
    }
}

#[inline]
pub fn largest_field<const BITS: usize, const LITTLE: bool>(fields: &[u8]) -> u8 {
    fields
        .as_chunks()
        .0
        .iter()
        .flat_map(unpack::<BITS, LITTLE>)
        .fold(0, u8::max)
}

#[inline(always)]
pub fn pack_fields<const BITS: usize, const LITTLE: bool>(
    registers: &[u8],
    fields: &mut [u8],
    baseline: u8,
) {
    for (eight, group) in registers
        .as_chunks::<8>()
        .0
        .iter()
        .zip(fields.as_chunks_mut::<BITS>().0)
    {
        let mut word = 0;
        for (field, register) in eight.iter().enumerate() {
            let excess = register.saturating_sub(baseline).min((1 << BITS) - 1);
            word |= u64::from(excess) << field_shift::<BITS, LITTLE>(field);
        }
        let bytes = if LITTLE {
            word.to_le_bytes()
        } else {
            word.to_be_bytes()
        };
        group.copy_from_slice(&bytes[..BITS]);
    }
}

/// The larger register, with those of the smaller one's three ranks that its history has room for.
#[inline(always)]
pub const fn unite_histories(a: u8, b: u8) -> u8 {
    let (high, low) = if a > b { (a, b) } else { (b, a) };
    let (seen, gap) = (((low != 0) as u8) << 2 | low & 3, (high >> 2) - (low >> 2));
    high | seen >> (if gap < 3 { gap } else { 3 }) & 3
}

#[inline]
pub fn merge_histories(registers: &mut [u8], histories: &[u8]) {
    for (register, &history) in registers.iter_mut().zip(histories) {
        *register = unite_histories(*register, history);
    }
}

#[inline]
pub fn largest_byte(bytes: &[u8]) -> u8 {
    bytes.iter().copied().fold(0, u8::max)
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
pub fn summarize(registers: &[u8]) -> RegisterStats {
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
    RegisterStats {
        zeros,
        harmonic: lanes.iter().sum::<f64>() + rest,
    }
}
