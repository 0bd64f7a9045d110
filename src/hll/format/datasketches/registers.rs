//! The layout of a sketch that has registers. Wider fields are little-endian.
//!
//! ```text
//! | header | running estimate: f64 | Σ 2^-r for r below 32: f64 | for the rest: f64 |
//! | registers at the base: u32 | exceptions: u32 | registers | exceptions: u32 each
//! ```
//!
//! Registers start at the least significant bit, and at 6 bits a spare byte follows them. At 4 bits
//! each is its excess over the header's *base*, and one that would be 15 or more has an *exception*, a
//! coupon with its index. Unless the sketch is compact, those lie among free slots of 0. The libraries
//! trust the sums and the count at the base; here they are written, and never read.

use super::constants::{FAULTS, INDEX_BITS, MAX_RANK, bits};
use super::header::{self, COMPACT, Mode, OUT_OF_ORDER, Preamble, table_bits};
use crate::error::Result;
use crate::hll::estimate::{Histogram, RegisterStats, weight};
use crate::hll::registers::{Cpu, Entry, Params, with_scratch};

const HEADER: usize = 40;
/// The nibble of a register that has an exception.
const ELSEWHERE: u8 = 15;

/// Validated registers.
#[derive(Clone, Copy)]
pub(super) struct Packed<'a> {
    params: Params,
    /// The estimate that was kept up as values came, unless it is flagged as meaningless.
    pub running: Option<f64>,
    base: u8,
    fields: &'a [u8],
    exceptions: &'a [u8],
}

impl<'a> Packed<'a> {
    #[inline]
    pub fn parse(preamble: Preamble, bytes: &'a [u8]) -> Result<Self> {
        let params = preamble.params;
        let (p, bits) = (params.precision, bits(params));
        let length = params.registers() / 8 * usize::from(bits);
        let end = HEADER + length + usize::from(bits == 6);
        let (Some(head), Some(exceptions)) = (bytes.first_chunk::<HEADER>(), bytes.get(end..))
        else {
            return Err(FAULTS.too_short(bytes, end, format_args!("HLL_{bits} at precision {p}")));
        };
        let running = f64::from_le_bytes(head.as_chunks().0[header::LENGTH / 8]);
        let count = u32::from_le_bytes(head.as_chunks().0[HEADER / 4 - 1]) as usize;
        if count > params.registers() || (count > 0 && bits != 4) {
            return Err(FAULTS.corrupt(format!(
                "HLL_{bits} at precision {p} cannot have {count} exceptions"
            )));
        }
        let table = match count {
            _ if preamble.has(COMPACT) || bits != 4 => 4 * count,
            // The header does not give the size of a table with nothing in it.
            0 if exceptions.is_empty() => 0,
            0 => 4 << first_table_bits(p).max(preamble.table_bits.min(p)),
            _ => preamble.table_length(p + 1)?,
        };
        let what = format_args!("HLL_{bits} at precision {p} with {count} exceptions");
        FAULTS.expect_length(bytes, end + table, what)?;

        let packed = Self {
            params,
            running: Some(running).filter(|_| !preamble.has(OUT_OF_ORDER)),
            // After a union in Java the wider layouts have a base too, but their registers include it.
            base: if bits == 4 { preamble.extra } else { 0 },
            fields: &bytes[HEADER..][..length],
            exceptions,
        };
        if packed
            .running
            .is_some_and(|running| !(0.0..f64::INFINITY).contains(&running))
        {
            return Err(FAULTS.corrupt(format!("its running estimate is {running}")));
        }
        match bits {
            4 => packed.check_nibbles(count)?,
            8 => FAULTS.expect_rank(Cpu::best().largest_byte(packed.fields).into(), MAX_RANK, p)?,
            _ => {}
        }
        Ok(packed)
    }

    #[inline]
    fn check_nibbles(self, count: usize) -> Result<()> {
        let (cpu, base) = (Cpu::best(), u32::from(self.base));
        if base + u32::from(ELSEWHERE) > MAX_RANK.into() {
            let largest = base + u32::from(cpu.largest_nibble(self.fields));
            FAULTS.expect_rank(largest, MAX_RANK, self.params.precision)?;
        }
        let marked = 2 * self.fields.len() - cpu.count_other_nibbles(self.fields, ELSEWHERE);
        let found = self.exceptions().count();
        if found != count || marked != count {
            return Err(FAULTS.corrupt(format!(
                "it counts {count} exceptions, has {found}, and has {marked} registers that need one"
            )));
        }
        for (index, rank) in self.exceptions() {
            let nibble = self
                .fields
                .get(index / 2)
                .map(|byte| byte >> (index % 2 * 4) & 15);
            if nibble != Some(ELSEWHERE) || u32::from(rank) < base + u32::from(ELSEWHERE) {
                return Err(FAULTS.corrupt(format!(
                    "an exception gives register {index} the rank {rank}, but needs the nibble 15 \
                     there, and a rank that is 15 or more above {base}"
                )));
            }
        }
        let indexes = || self.exceptions().map(|(index, _)| index);
        if !indexes().is_sorted_by(|a, b| a < b) {
            let mut sorted = Vec::from_iter(indexes());
            sorted.sort_unstable();
            if let Some(pair) = sorted.windows(2).find(|pair| pair[0] == pair[1]) {
                return Err(FAULTS.corrupt(format!("register {} has two exceptions", pair[0])));
            }
        }
        Ok(())
    }

    #[inline]
    fn exceptions(self) -> impl Iterator<Item = (usize, u8)> {
        let taken = u32::read_all(self.exceptions).filter(|&slot| slot != 0);
        taken.map(|slot| {
            (
                slot as usize % (1 << INDEX_BITS),
                (slot >> INDEX_BITS) as u8,
            )
        })
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.base == 0 && self.fields.iter().all(|&byte| byte == 0)
    }

    /// Merges into registers of the same precision.
    #[inline]
    pub fn raise(self, registers: &mut [u8]) {
        let cpu = Cpu::best();
        match bits(self.params) {
            4 => cpu.merge_nibbles::<true>(registers, self.fields, self.base),
            6 => cpu.merge_fields::<6, true>(registers, self.fields, 0),
            _ => cpu.merge_bytes(registers, self.fields),
        }
        for (index, rank) in self.exceptions() {
            registers[index] = registers[index].max(rank);
        }
    }

    pub fn summarize(self) -> RegisterStats {
        match bits(self.params) {
            8 => Cpu::best().summarize(self.fields),
            _ => with_scratch(self.params, |registers| {
                self.raise(registers);
                Cpu::best().summarize(registers)
            }),
        }
    }
}

/// The log2 of the slots that a table of exceptions starts with.
fn first_table_bits(precision: u8) -> u8 {
    match precision {
        ..12 => precision.div_ceil(3),
        12 => 5,
        _ => precision - 8,
    }
}

/// Writes a compact sketch that has no running estimate, since that depends on the order of values.
pub(super) fn write(params: Params, registers: &[u8], out: &mut Vec<u8>) {
    let (cpu, bits) = (Cpu::best(), bits(params));
    let counts = Histogram::of(registers, MAX_RANK).counts;
    let (base, exceptions) = match bits {
        4 => {
            let base = counts.iter().take_while(|&&count| count == 0).count();
            (
                base as u8,
                counts.iter().skip(base + usize::from(ELSEWHERE)).sum(),
            )
        }
        _ => (0, 0u32),
    };
    let preamble = Preamble {
        params,
        mode: Mode::Registers,
        table_bits: match exceptions {
            0 => 0,
            _ => table_bits(first_table_bits(params.precision), exceptions as usize),
        },
        flags: COMPACT | OUT_OF_ORDER,
        extra: base,
    };
    preamble.write(out);
    let sum = |ranks: std::ops::Range<u8>| {
        ranks.fold(0.0, |sum, rank| {
            sum + f64::from(counts[usize::from(rank)]) * weight(rank)
        })
    };
    out.extend(
        [0.0, sum(0..32), sum(32..MAX_RANK + 1)]
            .map(f64::to_le_bytes)
            .as_flattened(),
    );
    u32::write_all(&[counts[usize::from(base)], exceptions], out);
    match bits {
        4 => {
            let start = out.len();
            out.resize(start + registers.len() / 2, 0);
            cpu.pack_nibbles::<true>(registers, &mut out[start..], base);
            let high = (0u32..)
                .zip(registers)
                .filter(|(_, rank)| **rank >= base + ELSEWHERE);
            for (index, &rank) in high.take(exceptions as usize) {
                out.extend((u32::from(rank) << INDEX_BITS | index).to_le_bytes());
            }
        }
        6 => {
            cpu.pack_fields::<6, true>(registers, 0, out);
            out.push(0);
        }
        _ => out.extend(registers),
    }
}
