//! Redis's HyperLogLog strings, as `GET` returns them and `SET` takes them.
//!
//! ```text
//! | "HYLL" | 0 dense, 1 sparse | 3 unused bytes | cached count: u64 | body
//! ```
//!
//! The dense body is 16,384 six-bit fields, least significant bit first. The cached count is a
//! key's history, not its content: it is never read, and is written as stale.

mod constants;
mod runs;

use std::ops::RangeInclusive;

use super::setting::Setting;
use super::traits::{Codec, ContentsOf, Header, SketchFormat, Slot, StoredFormat};
#[cfg(any(test, feature = "rollup"))]
use super::value::IntegerHashing;
use super::value::Kind;
use crate::error::Result;
use crate::hll::estimate::{self, Histogram};
use crate::hll::hash::murmur2;
use crate::hll::registers::located::Located;
use crate::hll::registers::{Contents, Cpu, Params, Registers, Scheme, with_scratch};
use constants::{FAULTS, NAME, PRECISION, REGISTERS};
use runs::Runs;

const PARAMS: Params = Params::new(PRECISION);
const MAX_RANK: u8 = 65 - PRECISION;
const SEED: u64 = 0xadc8_3b19;

const MAGIC: &[u8] = b"HYLL";
const HEADER: usize = 16;
const DENSE: u8 = 0;
const SPARSE: u8 = 1;
const DENSE_LENGTH: usize = HEADER + REGISTERS * 6 / 8;
/// The default of the server's `hll-sparse-max-bytes`.
const MAX_SPARSE_LENGTH: usize = 3000;
const STALE: u64 = 1 << 63;

pub(crate) struct Redis;

/// Validated bytes.
enum Parsed<'a> {
    Sparse(Runs<'a>),
    Dense { fields: &'a [u8], empty: bool },
}

#[inline]
fn parse(bytes: &[u8]) -> Result<Parsed<'_>> {
    let Some((header, body)) = bytes.split_first_chunk::<HEADER>() else {
        return Err(FAULTS.too_short(bytes, HEADER, format_args!("the header")));
    };
    match header[MAGIC.len()] {
        SPARSE => Runs::parse(body).map(Parsed::Sparse),
        DENSE => {
            FAULTS.expect_length(bytes, DENSE_LENGTH, format_args!("the dense layout"))?;
            let largest = Cpu::best().largest_field::<6, true>(body);
            FAULTS.expect_rank(largest.into(), MAX_RANK, PRECISION)?;
            Ok(Parsed::Dense {
                fields: body,
                empty: largest == 0,
            })
        }
        other => Err(FAULTS.corrupt(format!(
            "the layout {other} is neither 0, dense, nor 1, sparse"
        ))),
    }
}

#[inline(always)]
fn locate(element: &[u8]) -> u64 {
    let hash = murmur2::of_bytes(SEED, element);
    let rank = (hash >> PRECISION | 1 << (MAX_RANK - 1)).trailing_zeros() + 1;
    Located::at(hash as usize % REGISTERS, rank as u8).into()
}

fn write_header(layout: u8, out: &mut Vec<u8>) {
    out.extend(MAGIC);
    out.extend([layout, 0, 0, 0]);
    out.extend(STALE.to_le_bytes());
}

/// What `PFCOUNT` answers, from Redis 5.0 on.
fn count(histogram: &Histogram) -> u64 {
    estimate::ertl(histogram).round() as u64
}

/// [`count`], given the registers that are not 0.
fn count_sparse(set: impl Iterator<Item = (usize, u8)>) -> u64 {
    let mut counts = vec![0; usize::from(MAX_RANK) + 1];
    counts[0] = REGISTERS as u32;
    for (_, rank) in set {
        counts[0] -= 1;
        counts[usize::from(rank)] += 1;
    }
    count(&Histogram {
        precision: PRECISION,
        counts,
    })
}

fn located(entries: &[u32]) -> impl Iterator<Item = (usize, u8)> {
    entries.iter().map(|&entry| Located::locate(entry, PARAMS))
}

impl SketchFormat for Redis {
    fn name(&self) -> &'static str {
        NAME
    }

    fn precisions(&self) -> RangeInclusive<u8> {
        PRECISION..=PRECISION
    }

    /// For anything else, a client's formatting decides what Redis hashes.
    fn accepts(&self, _: Params, kind: Kind) -> bool {
        matches!(
            kind,
            Kind::Integer(_) | Kind::Unsigned | Kind::Text | Kind::Binary
        )
    }

    fn hash_words(&self, _: Cpu, _: Params, kind: Kind, words: &[i64], hashes: &mut [u64]) {
        let mut digits = itoa::Buffer::new();
        for (hash, &word) in hashes.iter_mut().zip(words) {
            *hash = locate(kind.integer_text(word, &mut digits));
        }
    }

    fn hash_bytes(&self, _: Cpu, _: Params, _: Kind, values: &[&[u8]], hashes: &mut [u64]) {
        for (hash, value) in hashes.iter_mut().zip(values) {
            *hash = locate(value);
        }
    }
}

impl StoredFormat for Redis {
    fn default_params(&self) -> Params {
        PARAMS
    }

    #[cfg(any(test, feature = "rollup"))]
    fn integer_hashing(&self, _: Params) -> IntegerHashing {
        IntegerHashing::Digits
    }

    fn settings(&self) -> &'static [Setting] {
        &[]
    }

    #[inline]
    fn recognizes(&self, bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    fn inspect(&self, bytes: &[u8]) -> Result<Header> {
        let layout = match parse(bytes)? {
            Parsed::Sparse(_) => "sparse",
            Parsed::Dense { .. } => "dense",
        };
        Ok(Header {
            params: PARAMS,
            layout,
        })
    }

    fn count_stored(&self, bytes: &[u8]) -> Result<u64> {
        Ok(match parse(bytes)? {
            Parsed::Sparse(runs) => count_sparse(runs.set_registers()),
            Parsed::Dense { fields, .. } => with_scratch(PARAMS, |registers| {
                Cpu::best().merge_fields::<6, true>(registers, fields, 0);
                count(&Histogram::of(registers, MAX_RANK))
            }),
        })
    }
}

impl Codec for Redis {
    type Scheme = Located;

    #[inline]
    fn merge_stored(slot: &mut Slot<Self>, bytes: &[u8]) -> Result<()> {
        let parsed = parse(bytes)?;
        let sketch = slot.get_or_insert_with(|| Registers::new(PARAMS));
        match parsed {
            Parsed::Sparse(runs) => {
                let entries = runs
                    .set_registers()
                    .map(|(index, rank)| Located::at(index, rank));
                sketch.merge_entries(PARAMS, runs.set, entries)
            }
            Parsed::Dense { empty: true, .. } => Ok(()),
            Parsed::Dense { fields, .. } => sketch.merge_dense(PARAMS, |registers| {
                Cpu::best().merge_fields::<6, true>(registers, fields, 0);
            }),
        }
    }

    fn write(params: Params, contents: ContentsOf<Self>, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        write_header(SPARSE, out);
        let end = start + MAX_SPARSE_LENGTH;
        let fits = match contents {
            Contents::Sparse(entries) => runs::write(located(entries), end, out),
            Contents::Dense(registers) => {
                let set = registers
                    .iter()
                    .copied()
                    .enumerate()
                    .filter(|&(_, rank)| rank > 0);
                runs::write(set, end, out)
            }
        };
        if fits {
            return Ok(());
        }
        out.truncate(start);
        contents.with_registers::<Located, _>(params, |registers| {
            Self::write_dense(params, registers, out)
        })
    }

    fn write_dense(_: Params, registers: &[u8], out: &mut Vec<u8>) -> Result<()> {
        write_header(DENSE, out);
        Cpu::best().pack_fields::<6, true>(registers, 0, out);
        Ok(())
    }

    fn count(_: Params, contents: ContentsOf<Self>) -> u64 {
        match contents {
            Contents::Sparse(entries) => count_sparse(located(entries)),
            Contents::Dense(registers) => count(&Histogram::of(registers, MAX_RANK)),
        }
    }
}
