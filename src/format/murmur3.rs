//! MurmurHash3 x64 128 (Austin Appleby's algorithm), written to be inlined into batch loops.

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

/// Takes in the last, zero-padded block, and returns the first word of the digest.
#[inline(always)]
fn finish((h1, h2): (u64, u64), first: u64, second: u64, len: usize) -> u64 {
    let h1 = h1 ^ scramble_first(first) ^ len as u64;
    let h2 = h2 ^ scramble_second(second) ^ len as u64;
    let h1 = h1.wrapping_add(h2);
    avalanche(h1).wrapping_add(avalanche(h2.wrapping_add(h1)))
}

/// Up to 8 bytes as a little-endian word. Overlapping reads avoid a loop over the bytes.
#[inline(always)]
fn short_word(bytes: &[u8]) -> u64 {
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

/// The first digest word, with seed 0, of the 8 little-endian bytes of `word`.
#[inline(always)]
pub(super) fn of_word(word: u64) -> u64 {
    finish((0, 0), word, 0, 8)
}

/// The first digest word, with seed 0, of `bytes`.
#[inline(always)]
pub(super) fn of_bytes(bytes: &[u8]) -> u64 {
    let (blocks, tail) = bytes.as_chunks::<16>();
    let mut state = (0, 0);
    for &block in blocks {
        let block = u128::from_le_bytes(block);
        state = absorb(state, block as u64, (block >> 64) as u64);
    }
    match tail.split_first_chunk() {
        Some((&first, rest)) => finish(
            state,
            u64::from_le_bytes(first),
            short_word(rest),
            bytes.len(),
        ),
        None if tail.is_empty() => finish(state, 0, 0, bytes.len()),
        None => finish(state, short_word(tail), 0, bytes.len()),
    }
}
