//! The registers against a naive model, under schemes that differ in every way a format can.

use std::collections::BTreeMap;

use proptest::collection::vec;
use proptest::prelude::*;

use super::prefix::Prefix;
use super::*;
use crate::testing::seeded;

/// Indexes by the low bits and keeps whole hashes while sparse, as postgresql-hll does.
struct LowBits;

impl Scheme for LowBits {
    type Entry = u64;

    fn entry(hash: u64) -> u64 {
        hash
    }

    fn sparse_limit(params: Params) -> usize {
        params.registers() / 4
    }

    fn locate(hash: u64, params: Params) -> (usize, u8) {
        let p = params.precision;
        let rank = (hash >> p | 1 << (64 - p)).trailing_zeros() + 1;
        (hash as usize % params.registers(), rank as u8)
    }

    fn fold(index: usize, value: u8, from: u8, to: u8) -> (usize, u8) {
        let rank = match index >> to {
            0 => value + from - to,
            bits => bits.trailing_zeros() as u8 + 1,
        };
        (index % (1 << to), rank)
    }
}

/// Remembers the two ranks below the largest, as UltraLogLog does, so merging is not a maximum.
struct WithHistory;

impl WithHistory {
    fn ranks(register: u8) -> u128 {
        match register {
            0 => 0,
            _ => u128::from(4 | register & 3) << (register >> 2),
        }
    }
}

impl Scheme for WithHistory {
    type Entry = u32;

    fn entry(hash: u64) -> u32 {
        Prefix::entry(hash)
    }

    fn sparse_limit(params: Params) -> usize {
        params.registers() / 8
    }

    fn locate(entry: u32, params: Params) -> (usize, u8) {
        let (index, rank) = Prefix::locate(entry, params);
        (index, 4 * (rank + params.precision - 2))
    }

    fn combine(a: u8, b: u8) -> u8 {
        let ranks = Self::ranks(a) | Self::ranks(b);
        let Some(top) = ranks.checked_ilog2() else {
            return 0;
        };
        4 * (top as u8 - 2) + (ranks >> (top - 2) & 3) as u8
    }

    fn fold(index: usize, value: u8, from: u8, to: u8) -> (usize, u8) {
        let value = match index % (1 << (from - to)) {
            0 => value,
            bits => 4 * (from - bits.ilog2() as u8 - 2),
        };
        (index >> (from - to), value)
    }
}

#[derive(Debug, PartialEq)]
enum Snapshot<E> {
    Sparse(Vec<E>),
    Dense(Vec<u8>),
}

fn snapshot<S: Scheme>(mut sketch: Registers<S>) -> Snapshot<S::Entry> {
    sketch.read(|contents| match contents {
        Contents::Sparse(entries) => Snapshot::Sparse(entries.to_vec()),
        Contents::Dense(registers) => Snapshot::Dense(registers.to_vec()),
    })
}

fn model<S: Scheme>(params: Params, hashes: &[u64]) -> Snapshot<S::Entry> {
    let mut by_key = BTreeMap::new();
    let mut registers = vec![0; params.registers()];
    for entry in hashes.iter().map(|&hash| S::entry(hash)) {
        let kept = by_key.entry(S::key(entry)).or_insert(entry);
        *kept = entry.max(*kept);
        let (index, value) = S::locate(entry, params);
        registers[index] = S::combine(registers[index], value);
    }
    if by_key.len() > S::sparse_limit(params) {
        Snapshot::Dense(registers)
    } else {
        Snapshot::Sparse(by_key.into_values().collect())
    }
}

/// Builds each part at its precision, merges them, and compares with one pass over everything.
fn merged_parts_match_the_model<S: Scheme>(parts: &[(u8, Vec<u64>)]) {
    let mut union = Registers::<S>::new(Params::new(parts[0].0));
    for (precision, hashes) in parts {
        let params = Params::new(*precision);
        let mut part = Registers::<S>::new(params);
        part.insert_all(Cpu::best(), hashes);
        assert_eq!(snapshot(part.clone()), model::<S>(params, hashes));
        match snapshot(part) {
            Snapshot::Sparse(entries) => union.merge_sparse(params, entries.into_iter()),
            Snapshot::Dense(registers) => union.merge_registers(params, &registers),
        }
        .unwrap();
    }
    let filled = parts.iter().filter(|part| !part.1.is_empty());
    let precision = filled.map(|part| part.0).min();
    let precision = precision.or(parts.iter().map(|part| part.0).max()).unwrap();
    let all: Vec<u64> = parts.iter().flat_map(|part| part.1.clone()).collect();
    assert_eq!(union.params().precision, precision);
    assert_eq!(snapshot(union), model::<S>(Params::new(precision), &all));
}

/// Random hashes, with repeats, shared keys and long runs of zeros among them.
fn hashes() -> impl Strategy<Value = Vec<u64>> {
    let hash = prop_oneof![
        4 => any::<u64>(),
        1 => (0..20u64).prop_map(|n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15)),
        1 => (0..8u64, any::<u64>(), 26..64).prop_map(|(top, rest, shift)| top << 61 | rest >> shift),
    ];
    prop_oneof![
        vec(hash.clone(), 0..3),
        vec(hash.clone(), 0..40),
        vec(hash, 0..400)
    ]
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn merging_and_folding_equal_one_pass(parts in vec((4..12u8, hashes()), 1..5)) {
        merged_parts_match_the_model::<Prefix>(&parts);
        merged_parts_match_the_model::<LowBits>(&parts);
        merged_parts_match_the_model::<WithHistory>(&parts);
    }
}

proptest! {
    #![proptest_config(seeded(20))]

    /// Thousands of hashes in 16 registers lift the floor, so later batches are screened.
    #[test]
    fn every_cpu_inserts_alike(hashes in vec(any::<u64>(), 6000..9000), batch in 1..700usize) {
        let params = Params::new(4);
        for cpu in Cpu::available() {
            let mut sketch = Registers::<Prefix>::new(params);
            hashes.chunks(batch).for_each(|batch| sketch.insert_all(cpu, batch));
            prop_assert_eq!(snapshot(sketch), model::<Prefix>(params, &hashes));
        }
    }
}

#[test]
fn two_values_take_64_bytes_however_often_they_repeat() {
    let mut sketch = Registers::<Prefix>::new(Params::new(12));
    (0..1000).for_each(|row| sketch.insert((row % 2) << 60));
    assert_eq!(
        size_of::<Option<Registers<Prefix>>>() + sketch.heap_size(),
        64
    );
}
