//! The values of the PostgreSQL extension postgresql-hll, in its storage specification 1.
//!
//! In memory a sketch keeps whole hashes for as long as any register width would, and exact ranks.
//! Its layout is chosen, and its ranks are clipped, only when it is written.

mod constants;
mod layout;
mod parameters;

use std::ops::RangeInclusive;

use super::setting::Setting;
use super::traits::{
    Codec, ContentsOf, Header, SketchFormat, Slot, SparseKeys, StoredFormat, count_as_written,
};
#[cfg(any(test, feature = "rollup"))]
use super::value::IntegerHashing;
use super::value::Kind;
use crate::error::Result;
use crate::hll::estimate::{self, Confidence, Histogram, bounds};
use crate::hll::hash::murmur3;
use crate::hll::registers::{Contents, Cpu, Params, Registers, Scheme, with_scratch};
use constants::{NAME, PRECISIONS};
use layout::Body;
use parameters::Parameters;

pub(crate) struct Postgres;

/// `hll_cardinality`: the estimator of 2007, with no bias correction. Where the extension answers
/// NaN, this is its formula without the overflow, or Ertl's once that has no answer either.
fn count(params: Params, ranks: &[u8]) -> f64 {
    let (p, stats) = (params.precision, Cpu::best().summarize(ranks));
    let (m, raw) = (estimate::register_count(p), estimate::raw(p, stats));
    let hashes = m / estimate::weight(Parameters::of(params).full() - 1);
    if stats.zeros > 0 && raw < 2.5 * m {
        estimate::linear(p, stats.zeros.into())
    } else if raw <= hashes / 30.0 {
        raw
    } else if raw < hashes {
        -hashes * (1.0 - raw / hashes).ln()
    } else {
        estimate::ertl(&Histogram::of(ranks, Postgres.max_rank(params)))
    }
}

impl SketchFormat for Postgres {
    fn name(&self) -> &'static str {
        NAME
    }

    fn precisions(&self) -> RangeInclusive<u8> {
        PRECISIONS
    }

    /// The types that have an `hll_hash_` function of their own.
    fn accepts(&self, _: Params, kind: Kind) -> bool {
        use Kind::{Binary, Boolean, Integer, Text, Unsigned};
        matches!(kind, Boolean | Integer(2..) | Unsigned | Text | Binary)
    }

    fn hash_words(&self, cpu: Cpu, _: Params, kind: Kind, words: &[i64], hashes: &mut [u64]) {
        let width = match kind {
            Kind::Boolean => 1,
            Kind::Integer(width) => usize::from(width),
            _ => 8,
        };
        let mask = u64::MAX >> (64 - 8 * width);
        cpu.map_words(
            words,
            hashes,
            #[inline(always)]
            move |word| murmur3::digest_of_word(0, word & mask, width).0,
        );
    }

    fn hash_bytes(&self, cpu: Cpu, _: Params, _: Kind, values: &[&[u8]], hashes: &mut [u64]) {
        murmur3::of_each::<0>(cpu, values, hashes, |digest| digest.0);
    }
}

impl StoredFormat for Postgres {
    fn default_params(&self) -> Params {
        Parameters::DEFAULT.into()
    }

    #[cfg(feature = "rollup")]
    fn writes_small_sketches_dense(&self, params: Params) -> bool {
        !Parameters::of(params).sparse
    }

    #[cfg(feature = "rollup")]
    fn reads_small_sketches_dense(&self) -> bool {
        true
    }

    #[cfg(any(test, feature = "rollup"))]
    fn integer_hashing(&self, _: Params) -> IntegerHashing {
        IntegerHashing::OwnWidth
    }

    fn settings(&self) -> &'static [Setting] {
        parameters::SETTINGS
    }

    fn max_rank(&self, params: Params) -> u8 {
        Parameters::of(params).full().min(65 - params.precision)
    }

    fn to_ranks(&self, params: Params, registers: &mut [u8]) {
        let full = self.max_rank(params);
        for register in registers {
            *register = full.min(*register);
        }
    }

    fn range(&self, params: Params, registers: &mut [u8], confidence: Confidence) -> (f64, f64) {
        self.to_ranks(params, registers);
        let (cpu, full) = (Cpu::best(), self.max_rank(params));
        match cpu.largest_byte(registers) == full {
            true => bounds::of_full_registers(&Histogram::of(registers, full), confidence),
            false => bounds::of_registers(params.precision, cpu.summarize(registers), confidence),
        }
    }

    #[inline]
    fn recognizes(&self, bytes: &[u8]) -> bool {
        matches!(bytes, [layout::UNDEFINED..=layout::FULL, ..])
    }

    fn inspect(&self, bytes: &[u8]) -> Result<Header> {
        let (parameters, body) = layout::parse(bytes)?;
        let layout = match body {
            Body::Empty => "empty",
            Body::Explicit(_) => "explicit",
            Body::Sparse(_) => "sparse",
            Body::Full(_) => "full",
        };
        Ok(Header {
            params: parameters.into(),
            layout,
        })
    }

    fn count_stored(&self, bytes: &[u8]) -> Result<u64> {
        let (parameters, body) = layout::parse(bytes)?;
        let params = parameters.into();
        Ok(match body {
            Body::Empty => 0,
            Body::Explicit(hashes) => hashes.len() as u64,
            _ => with_scratch(params, |ranks| {
                body.raise(parameters, ranks);
                count(params, ranks).round() as u64
            }),
        })
    }
}

/// The register is in the low bits of a hash, and the rank is the trailing zeros of the rest, plus 1.
/// A hash with no other bit set gives no rank.
impl Scheme for Postgres {
    type Entry = u64;

    #[inline(always)]
    fn entry(hash: u64) -> u64 {
        hash
    }

    fn sparse_limit(params: Params) -> usize {
        let threshold = Parameters::of(params).threshold();
        threshold.max(params.registers() / 8)
    }

    #[inline(always)]
    fn locate(hash: u64, params: Params) -> (usize, u8) {
        let rank = match hash >> params.precision {
            0 => 0,
            rest => rest.trailing_zeros() as u8 + 1,
        };
        (hash as usize & (params.registers() - 1), rank)
    }

    #[inline(always)]
    fn may_raise(hash: u64, params: Params, floor: u8) -> bool {
        hash >> params.precision & ((1 << floor.min(63)) - 1) == 0
    }

    /// The index bits that are dropped become the first bits of the rank.
    #[inline(always)]
    fn fold(index: usize, value: u8, from: u8, to: u8) -> (usize, u8) {
        let rank = match index >> to {
            0 => value + (from - to),
            dropped => dropped.trailing_zeros() as u8 + 1,
        };
        (index & ((1 << to) - 1), rank)
    }

    fn unite_variants(a: u8, b: u8) -> Result<u8> {
        parameters::unite(a, b)
    }
}

impl Codec for Postgres {
    type Scheme = Self;

    fn keys(params: Params, hashes: &[u64]) -> Option<SparseKeys> {
        (hashes.len() <= Parameters::of(params).threshold()).then(|| SparseKeys {
            space: u64::MAX as f64,
            ascending: hashes.to_vec(),
        })
    }

    #[inline]
    fn merge_stored(slot: &mut Slot<Self>, bytes: &[u8]) -> Result<()> {
        let (parameters, body) = layout::parse(bytes)?;
        let params = parameters.into();
        let sketch = slot.get_or_insert_with(|| Registers::new(params));
        match body {
            Body::Empty => sketch.merge_empty(params, false),
            Body::Explicit(hashes) => {
                sketch.merge_sparse(params, hashes.iter().map(|&hash| u64::from_be_bytes(hash)))
            }
            Body::Sparse(bits) | Body::Full(bits) if bits.iter().all(|&byte| byte == 0) => {
                sketch.merge_empty(params, true)
            }
            _ => sketch.merge_dense(params, |registers| body.raise(parameters, registers)),
        }
    }

    fn write(params: Params, contents: ContentsOf<Self>, out: &mut Vec<u8>) -> Result<()> {
        let parameters = Parameters::of(params);
        match contents {
            Contents::Sparse(hashes) if hashes.len() <= parameters.threshold() => {
                layout::write_hashes(parameters, hashes, out);
            }
            _ => contents.with_registers::<Self, _>(params, |registers| {
                layout::write_registers(parameters, registers, out);
            }),
        }
        Ok(())
    }

    fn write_dense(params: Params, registers: &[u8], out: &mut Vec<u8>) -> Result<()> {
        layout::write_full(Parameters::of(params), registers, out);
        Ok(())
    }

    fn count(params: Params, contents: ContentsOf<Self>) -> u64 {
        count_as_written(&Self, params, contents)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{json_lines, unhex};

    /// No spec takes a seed, since the bytes would not record it.
    #[test]
    fn the_sketch_with_a_seed_is_built_byte_for_byte() {
        let vectors = json_lines(include_str!("../../../../tests/data/postgres.jsonl"));
        let seeded = vectors.iter().find(|v| v["params"]["seed"] == 123).unwrap();
        let theirs = unhex(seeded["hex"].as_str().unwrap());
        let params = Postgres.inspect(&theirs).unwrap().params;
        let mut sketch = Registers::<Postgres>::new(params);
        for id in 0..256 {
            sketch.insert(murmur3::digest(123, format!("user-{id}").as_bytes()).0);
        }
        let mut ours = Vec::new();
        sketch
            .read(|all| Postgres::write(params, all, &mut ours))
            .unwrap();
        assert_eq!(ours, theirs);
    }
}
