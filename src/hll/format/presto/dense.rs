//! Presto's dense layouts, for `m = 2^p` registers.
//!
//! ```text
//! | 3 | p | baseline | m/2 bytes of nibbles | k: u16 | k indexes: u16 | k amounts: u8 |
//! | 1 | p | baseline | m/2 bytes of nibbles | index: i16 | amount: i8 |      legacy, read only
//! ```
//!
//! A register is the baseline plus its nibble, the even register in the high half of a byte. One
//! that does not fit has the nibble 15 and an *overflow*: its index, and the amount that is left.

use super::constants::{DENSE_V2, FAULTS};
use crate::error::Result;
use crate::hll::estimate::{RegisterStats, weight};
use crate::hll::format::traits::usual_max_rank;
use crate::hll::registers::{Cpu, Params};

const HEADER: usize = 3;
const FULL: u8 = 15;

pub(super) struct Dense<'a> {
    baseline: u8,
    nibbles: &'a [u8],
    indexes: &'a [u8],
    amounts: &'a [u8],
}

impl<'a> Dense<'a> {
    #[inline]
    pub fn parse(params: Params, bytes: &'a [u8]) -> Result<Self> {
        let (p, end) = (params.precision, HEADER + params.registers() / 2);
        let Some((&count, overflows)) = bytes.get(end..).and_then(<[u8]>::split_first_chunk) else {
            return Err(FAULTS.too_short(
                bytes,
                end + 2,
                format_args!("the dense layout at precision {p}"),
            ));
        };
        let k = usize::from(u16::from_le_bytes(count));
        let what = format_args!("the dense layout at precision {p} with {k} overflows");
        FAULTS.expect_length(bytes, end + 2 + 3 * k, what)?;
        Self::validated(params, bytes, overflows)
    }

    pub fn parse_legacy(params: Params, bytes: &'a [u8]) -> Result<Self> {
        let (p, end) = (params.precision, HEADER + params.registers() / 2);
        FAULTS.expect_length(
            bytes,
            end + 3,
            format_args!("the legacy dense layout at precision {p}"),
        )?;
        let overflow = &bytes[end..];
        let present = overflow[1] as i8 >= 0 && overflow[2] as i8 > 0;
        Self::validated(params, bytes, if present { overflow } else { &[] })
    }

    /// Checks the values in `bytes`, whose length is right.
    #[inline]
    fn validated(params: Params, bytes: &'a [u8], overflows: &'a [u8]) -> Result<Self> {
        let (indexes, amounts) = overflows.split_at(overflows.len() / 3 * 2);
        let nibbles = &bytes[HEADER..][..params.registers() / 2];
        let dense = Self {
            baseline: bytes[2],
            nibbles,
            indexes,
            amounts,
        };

        let (p, baseline) = (params.precision, u32::from(dense.baseline));
        let limit = usual_max_rank(params);
        let check = |excess: u32| FAULTS.expect_rank(baseline + excess, limit, p);
        // Below some 2^34 items a register, no nibble can pass the limit.
        if baseline + u32::from(FULL) > limit.into() {
            check(Cpu::best().largest_nibble(nibbles).into())?;
        }

        let (mut ascending, mut previous) = (true, None);
        for (index, amount) in dense.overflows() {
            let Some(byte) = nibbles.get(index / 2) else {
                let m = params.registers();
                return Err(FAULTS.corrupt(format!("an overflow is for register {index} of {m}")));
            };
            let nibble = if index % 2 == 0 {
                byte >> 4
            } else {
                byte & FULL
            };
            if nibble != FULL || amount == 0 {
                return Err(FAULTS.corrupt(format!(
                    "register {index} has the nibble {nibble} and an overflow of {amount}; \
                     an overflow needs the nibble 15 and an amount above 0"
                )));
            }
            check(u32::from(FULL) + u32::from(amount))?;
            ascending &= previous < Some(index);
            previous = Some(index);
        }
        // Presto reads overflows in any order.
        if !ascending {
            let mut seen = vec![false; params.registers()];
            for (index, _) in dense.overflows() {
                if std::mem::replace(&mut seen[index], true) {
                    return Err(FAULTS.corrupt(format!("register {index} has two overflows")));
                }
            }
        }
        Ok(dense)
    }

    #[inline]
    fn overflows(&self) -> impl Iterator<Item = (usize, u8)> {
        let indexes = self.indexes.as_chunks().0.iter();
        indexes
            .map(|&index| usize::from(u16::from_le_bytes(index)))
            .zip(self.amounts.iter().copied())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.baseline == 0 && self.nibbles.iter().all(|&byte| byte == 0)
    }

    /// Merges into registers of the same precision.
    #[inline]
    pub fn raise(&self, registers: &mut [u8]) {
        Cpu::best().merge_nibbles::<false>(registers, self.nibbles, self.baseline);
        for (index, amount) in self.overflows() {
            registers[index] = registers[index].max(self.baseline + FULL + amount);
        }
    }

    pub fn summarize(&self) -> RegisterStats {
        let (zero_nibbles, sum) = Cpu::best().sum_nibbles(self.nibbles);
        // `sum` is in units of a full nibble's weight, and has one for each overflow.
        let fitting = (sum - self.amounts.len() as u64) as f64;
        let overflowing: f64 = self.amounts.iter().map(|&amount| weight(amount)).sum();
        RegisterStats {
            zeros: if self.baseline == 0 { zero_nibbles } else { 0 },
            harmonic: (fitting + overflowing) * weight(self.baseline + FULL),
        }
    }
}

pub(super) fn write(params: Params, registers: &[u8], out: &mut Vec<u8>) {
    let cpu = Cpu::best();
    let (baseline, largest) = cpu.bounds(registers);
    out.extend([DENSE_V2, params.precision, baseline]);
    let start = out.len();
    let end = start + registers.len() / 2;
    out.resize(end + 2, 0);
    cpu.pack_nibbles::<false>(registers, &mut out[start..end], baseline);

    let fits = baseline.saturating_add(FULL);
    if largest <= fits {
        return;
    }
    const BLOCK: usize = 128;
    let mut amounts = Vec::new();
    for (number, block) in registers.chunks(BLOCK).enumerate() {
        if block.iter().fold(0, |most, &value| value.max(most)) > fits {
            for (offset, value) in block.iter().enumerate().filter(|(_, value)| **value > fits) {
                out.extend(((number * BLOCK + offset) as u16).to_le_bytes());
                amounts.push(value - fits);
            }
        }
    }
    out[end..end + 2].copy_from_slice(&(amounts.len() as u16).to_le_bytes());
    out.extend(amounts);
}
