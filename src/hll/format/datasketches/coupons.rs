//! The two layouts of a small sketch. Wider fields are little-endian.
//!
//! ```text
//! | header, with the count | coupons: u32          a list
//! | header | count: u32    | coupons: u32          a set
//! ```
//!
//! Unless it is compact, the coupons lie among free slots of 0: 8 slots in a list, and in a set a
//! power of two.

use super::constants::{FAULTS, INDEX_BITS};
use super::header::{self, COMPACT, EMPTY, Mode, Preamble, table_bits};
use crate::error::Result;
use crate::hll::registers::{Entry, Params};

const LONGEST_LIST: usize = 7;
const LIST_TABLE_BITS: u8 = 3;
const FIRST_SET_TABLE_BITS: u8 = 5;

/// A set's table is at most three quarters full, and has at most a slot for every 8 registers.
#[inline]
fn largest_set(params: Params) -> usize {
    match params.precision >= FIRST_SET_TABLE_BITS + 3 {
        true => 3 * params.registers() / 32,
        false => 0,
    }
}

/// Whether a list or a set has room for these. The libraries fail on a larger one.
#[inline]
pub(super) fn fit(params: Params, coupons: &[u32]) -> bool {
    coupons.len() <= LONGEST_LIST.max(largest_set(params))
}

/// A validated list or set.
#[derive(Clone, Copy)]
pub(super) struct Coupons<'a> {
    slots: &'a [u8],
    pub len: usize,
}

impl<'a> Coupons<'a> {
    #[inline]
    pub fn parse(mut preamble: Preamble, bytes: &'a [u8]) -> Result<Self> {
        let (p, body) = (preamble.params.precision, &bytes[header::LENGTH..]);
        let (name, len, most, slots) = match (preamble.mode, body.split_first_chunk()) {
            (Mode::List, _) => ("list", preamble.extra.into(), LONGEST_LIST, body),
            (_, Some((&len, slots))) => {
                let len = u32::from_le_bytes(len) as usize;
                ("set", len, largest_set(preamble.params), slots)
            }
            _ => return Err(FAULTS.too_short(bytes, header::LENGTH + 4, format_args!("a set"))),
        };
        if len > most || most == 0 {
            return Err(FAULTS.corrupt(format!(
                "a {name} at precision {p} has room for {most} coupons, and this one counts {len}"
            )));
        }
        let table = match preamble.mode {
            _ if preamble.has(COMPACT) => 4 * len,
            // The libraries read no further than the flag.
            Mode::List if preamble.has(EMPTY) && slots.is_empty() => 0,
            Mode::List => 4 << LIST_TABLE_BITS,
            _ => {
                if preamble.table_bits < FIRST_SET_TABLE_BITS {
                    preamble.table_bits = table_bits(FIRST_SET_TABLE_BITS, len);
                }
                preamble.table_length(p - 3)?
            }
        };
        let what = format_args!("a {name} of {len} coupons in {} slots", table / 4);
        FAULTS.expect_length(bytes, bytes.len() - slots.len() + table, what)?;
        let coupons = Self { slots, len };
        coupons.check()?;
        Ok(coupons)
    }

    #[inline]
    fn check(self) -> Result<()> {
        let all = || u32::read_all(self.slots);
        // What is written here is sorted, and needs no copy to show that nothing repeats.
        if self.slots.len() == 4 * self.len
            && all().next().is_none_or(|first| first >> INDEX_BITS > 0)
            && all().is_sorted_by(|a, b| a < b)
        {
            return Ok(());
        }
        let mut sorted = Vec::with_capacity(self.len);
        sorted.extend(self.iter());
        u32::sort(&mut sorted);
        let fault = if sorted.len() != self.len {
            format!("it counts {} coupons, and has {}", self.len, sorted.len())
        } else if sorted.first().is_some_and(|first| first >> INDEX_BITS == 0) {
            "a coupon has the rank 0".to_owned()
        } else if !sorted.is_sorted_by(|a, b| a < b) {
            "a coupon is repeated".to_owned()
        } else {
            return Ok(());
        };
        Err(FAULTS.corrupt(fault))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = u32> {
        u32::read_all(self.slots).filter(|&slot| slot != 0)
    }
}

/// Writes a compact list or set.
pub(super) fn write(params: Params, coupons: &[u32], out: &mut Vec<u8>) {
    let list = Preamble {
        params,
        mode: Mode::List,
        table_bits: LIST_TABLE_BITS,
        flags: COMPACT | if coupons.is_empty() { EMPTY } else { 0 },
        extra: coupons.len() as u8,
    };
    if coupons.len() <= LONGEST_LIST {
        list.write(out);
    } else {
        let set = Preamble {
            mode: Mode::Set,
            table_bits: table_bits(FIRST_SET_TABLE_BITS, coupons.len()),
            extra: 0,
            ..list
        };
        set.write(out);
        out.extend((coupons.len() as u32).to_le_bytes());
    }
    u32::write_all(coupons, out);
}
