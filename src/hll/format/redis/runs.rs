//! Redis's sparse layout: runs of equal registers, which cover each register once, in order.
//!
//! ```text
//! | 00nnnnnn |             n + 1 zeros
//! | 01nnnnnn | nnnnnnnn |  n + 1 zeros
//! | 1vvvvvnn |             n + 1 registers of v + 1
//! ```

use super::constants::{FAULTS, REGISTERS};
use crate::error::Result;

const LONG_ZEROS: u8 = 0x40;
const VALUES: u8 = 0x80;
const MAX_SHORT_ZEROS: usize = 64;
const MAX_VALUES: usize = 4;
const MAX_VALUE: u8 = 32;

pub(super) struct Runs<'a> {
    body: &'a [u8],
    /// How many registers are not 0.
    pub set: usize,
}

/// Takes the first run off `body`, if it is whole: its length and its value.
#[inline(always)]
fn next_run(body: &mut &[u8]) -> Option<(usize, u8)> {
    let (length, value, rest) = match **body {
        [byte @ VALUES..=u8::MAX, ref rest @ ..] => {
            (usize::from(byte & 3), (byte >> 2 & 31) + 1, rest)
        }
        [byte @ 0..LONG_ZEROS, ref rest @ ..] => (usize::from(byte), 0, rest),
        [high, low, ref rest @ ..] => (
            usize::from(u16::from_be_bytes([high - LONG_ZEROS, low])),
            0,
            rest,
        ),
        _ => return None,
    };
    *body = rest;
    Some((length + 1, value))
}

impl<'a> Runs<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self> {
        let (mut rest, mut covered, mut set) = (body, 0, 0);
        while covered < REGISTERS {
            let Some((length, value)) = next_run(&mut rest) else {
                return Err(FAULTS.corrupt(format!(
                    "truncated: its runs cover {covered} of the {REGISTERS} registers"
                )));
            };
            covered += length;
            set += if value > 0 { length } else { 0 };
        }
        if covered > REGISTERS {
            return Err(FAULTS.corrupt(format!("a run ends at register {covered} of {REGISTERS}")));
        }
        if !rest.is_empty() {
            return Err(FAULTS.corrupt(format!(
                "trailing bytes: {} follow the last register's run",
                rest.len()
            )));
        }
        Ok(Self { body, set })
    }

    /// The index and value of each register that is not 0, ascending.
    pub fn set_registers(&self) -> impl Iterator<Item = (usize, u8)> {
        let (mut rest, mut index, mut left, mut value) = (self.body, 0, 0, 0);
        std::iter::from_fn(move || {
            while left == 0 || value == 0 {
                index += left;
                (left, value) = next_run(&mut rest)?;
            }
            (index, left) = (index + 1, left - 1);
            Some((index - 1, value))
        })
    }
}

fn write_zeros(length: usize, out: &mut Vec<u8>) {
    match length {
        0 => {}
        1..=MAX_SHORT_ZEROS => out.push(length as u8 - 1),
        _ => out.extend((u16::from(LONG_ZEROS) << 8 | (length as u16 - 1)).to_be_bytes()),
    }
}

/// Appends the longest runs from left to right, given the registers that are not 0. It gives up,
/// and says so, on a value that no run holds or once `out` is longer than `limit`.
pub(super) fn write(
    set: impl Iterator<Item = (usize, u8)>,
    limit: usize,
    out: &mut Vec<u8>,
) -> bool {
    // The next register, and the length and value of the run before it.
    let (mut next, mut length, mut last) = (0, 0, 0);
    for (index, value) in set {
        if value > MAX_VALUE || out.len() > limit {
            return false;
        }
        if index == next && value == last && length < MAX_VALUES {
            out.pop();
            length += 1;
        } else {
            write_zeros(index - next, out);
            length = 1;
        }
        out.push(VALUES | (value - 1) << 2 | (length as u8 - 1));
        (next, last) = (index + 1, value);
    }
    write_zeros(REGISTERS - next, out);
    out.len() <= limit
}
