//! MurmurHash3 x64 128 (Austin Appleby's algorithm), written to be inlined into batch loops.

use crate::registers::Cpu;

const C1: u64 = 0x87c3_7b91_1142_53d5;
const C2: u64 = 0x4cf5_ad43_2745_937f;

#[inline(always)]
fn scramble_first(word: u64) -> u64 {
    word.wrapping_mul(C1).rotate_left(31).wrapping_mul(C2)
}

#[inline(always)]
fn scramble_second(word: u64) -> u64 {
    word.wrapping_mul(C2).rotate_left(33).wrapping_mul(C1)
}

/// A bijection in which every input bit affects every output bit.
#[inline(always)]
pub(super) fn avalanche(mut x: u64) -> u64 {
    x = (x ^ x >> 33).wrapping_mul(0xff51_afd7_ed55_8ccd);
    x = (x ^ x >> 33).wrapping_mul(0xc4ce_b9fe_1a85_ec53);
    x ^ x >> 33
}

#[inline(always)]
fn absorb((h1, h2): (u64, u64), first: u64, second: u64) -> (u64, u64) {
    let h1 = (h1 ^ scramble_first(first))
        .rotate_left(27)
        .wrapping_add(h2);
    let h1 = h1.wrapping_mul(5).wrapping_add(0x52dc_e729);
    let h2 = (h2 ^ scramble_second(second))
        .rotate_left(31)
        .wrapping_add(h1);
    (h1, h2.wrapping_mul(5).wrapping_add(0x3849_5ab5))
}

/// Takes in the last, zero-padded block, and returns the two words of the digest.
#[inline(always)]
fn finish((h1, h2): (u64, u64), first: u64, second: u64, len: usize) -> (u64, u64) {
    let h1 = h1 ^ scramble_first(first) ^ len as u64;
    let h2 = h2 ^ scramble_second(second) ^ len as u64;
    let h1 = h1.wrapping_add(h2);
    let h2 = avalanche(h2.wrapping_add(h1));
    let h1 = avalanche(h1).wrapping_add(h2);
    (h1, h2.wrapping_add(h1))
}

/// Up to 8 bytes as a little-endian word. Overlapping reads avoid a loop over the bytes.
#[inline(always)]
pub(super) fn short_word(bytes: &[u8]) -> u64 {
    let len = bytes.len();
    if let (Some(&head), Some(&tail)) = (bytes.first_chunk(), bytes.last_chunk()) {
        u64::from(u32::from_le_bytes(head)) | u64::from(u32::from_le_bytes(tail)) << (8 * (len - 4))
    } else if len > 0 {
        let byte = |at: usize| u64::from(bytes[at]) << (8 * at);
        byte(0) | byte(len / 2) | byte(len - 1)
    } else {
        0
    }
}

/// The digest, with seed 0, of the 8 little-endian bytes of `word`.
#[inline(always)]
pub(super) fn digest_of_word(word: u64) -> (u64, u64) {
    finish((0, 0), word, 0, 8)
}

/// The two words of a block.
#[inline(always)]
fn words(block: [u8; 16]) -> (u64, u64) {
    let block = u128::from_le_bytes(block);
    (block as u64, (block >> 64) as u64)
}

/// The two words of what follows the last whole block, padded with zeros.
#[inline(always)]
fn tail_words(bytes: &[u8]) -> (u64, u64) {
    let tail = bytes.as_chunks::<16>().1;
    match tail.split_first_chunk() {
        Some((&first, rest)) => (u64::from_le_bytes(first), short_word(rest)),
        None => (short_word(tail), 0),
    }
}

/// The digest, with seed 0, of `bytes`.
#[inline]
pub(super) fn digest(bytes: &[u8]) -> (u64, u64) {
    let mut state = (0, 0);
    for &block in bytes.as_chunks().0 {
        let (first, second) = words(block);
        state = absorb(state, first, second);
    }
    let (first, second) = tail_words(bytes);
    finish(state, first, second, bytes.len())
}

/// Values hashed side by side.
const LANES: usize = 64;

/// The first word of each value's [`digest`]. Ids tend to have one length, and values with equally
/// many blocks go through the same steps, so they can share the lanes of a vector.
pub(super) fn of_each(cpu: Cpu, values: &[&[u8]], hashes: &mut [u64]) {
    for (values, hashes) in values.chunks(LANES).zip(hashes.chunks_mut(LANES)) {
        let (mut any, mut all) = (0, usize::MAX);
        for value in values {
            any |= value.len();
            all &= value.len();
        }
        if let (Ok(values), Ok(hashes)) = (values.try_into(), (&mut *hashes).try_into())
            && any / 16 == all / 16
        {
            cpu.run(
                #[inline(always)]
                move || side_by_side(values, any, hashes),
            );
        } else {
            for (hash, value) in hashes.iter_mut().zip(values) {
                *hash = digest(value).0;
            }
        }
    }
}

/// `lengths` is the bitwise OR of all the lengths.
#[inline(always)]
fn side_by_side(values: &[&[u8]; LANES], lengths: usize, hashes: &mut [u64; LANES]) {
    let [mut h1, mut h2, mut first, mut second] = [[0; LANES]; 4];
    for block in 0..lengths / 16 {
        for lane in 0..LANES {
            (first[lane], second[lane]) = words(values[lane].as_chunks().0[block]);
        }
        for lane in 0..LANES {
            (h1[lane], h2[lane]) = absorb((h1[lane], h2[lane]), first[lane], second[lane]);
        }
    }
    if lengths.is_multiple_of(16) {
        for lane in 0..LANES {
            hashes[lane] = finish((h1[lane], h2[lane]), 0, 0, lengths).0;
        }
        return;
    }
    for lane in 0..LANES {
        (first[lane], second[lane]) = tail_words(values[lane]);
        hashes[lane] = values[lane].len() as u64;
    }
    for lane in 0..LANES {
        hashes[lane] = finish(
            (h1[lane], h2[lane]),
            first[lane],
            second[lane],
            hashes[lane] as usize,
        )
        .0;
    }
}
