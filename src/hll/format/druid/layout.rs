//! Druid's layouts. Wider fields are big-endian.
//!
//! ```text
//! | 1 | offset | nibbles that are not 0: u16 | floating max | its register: u16 | body
//!     | offset | nibbles that are not 0: u16 | body                     version 0, read only
//! ```
//!
//! A register is the offset plus its nibble, the even register in the high half of a byte. One
//! register may be raised further, to the *floating max*. A dense body is the 1,024 bytes. A sparse
//! one has an entry for each byte that is not 0: its position in the dense layout as a `u16`, then
//! the byte. Entries of zeros follow, until there are as many entries as nibbles that are not 0.

use super::constants::{FAULTS, MAX_RANK, PRECISION, REGISTERS};
use crate::error::Result;
use crate::hll::estimate::{RegisterStats, weight};
use crate::hll::registers::Cpu;

pub(super) const VERSION: u8 = 1;
pub(super) const DENSE_LENGTH: usize = HEADER + PACKED;
const HEADER: usize = 7;
const OLD_HEADER: usize = 3;
const PACKED: usize = REGISTERS / 2;
const ENTRY: usize = 3;
const FULL: u8 = 15;
/// Druid writes the dense layout once this many nibbles are not 0.
const DENSE_FROM: usize = 128;

pub(super) enum Body<'a> {
    Dense(&'a [u8]),
    /// `start` is the position of the first packed byte.
    Sparse {
        entries: &'a [[u8; ENTRY]],
        start: usize,
    },
}

/// Validated bytes.
pub(super) struct Parsed<'a> {
    offset: u8,
    /// How many nibbles are not 0.
    set: usize,
    /// A register and its value, or 0.
    max: (usize, u8),
    pub body: Body<'a>,
}

fn halves(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & FULL]
}

/// The index and content of each packed byte that has an entry, which is not padding.
fn packed_bytes(entries: &[[u8; ENTRY]], start: usize) -> impl Iterator<Item = (usize, u8)> {
    let real = entries.iter().filter(|&&entry| entry != [0; ENTRY]);
    real.map(move |&[high, low, byte]| {
        (
            usize::from(u16::from_be_bytes([high, low])).wrapping_sub(start),
            byte,
        )
    })
}

/// The register and value of each nibble in the entries that is not 0.
fn set_nibbles(entries: &[[u8; ENTRY]], start: usize) -> impl Iterator<Item = (usize, u8)> {
    packed_bytes(entries, start)
        .flat_map(|(at, byte)| (2 * at..).zip(halves(byte)))
        .filter(|&(_, nibble)| nibble > 0)
}

impl<'a> Parsed<'a> {
    #[inline]
    pub fn version_1(bytes: &'a [u8]) -> Result<Self> {
        let Some(&[version, offset, set @ .., max, at_high, at_low]) =
            bytes.first_chunk::<HEADER>().as_ref().copied()
        else {
            return Err(FAULTS.too_short(bytes, HEADER, format_args!("the header")));
        };
        if version != VERSION {
            return Err(FAULTS.corrupt(format!("the version is {version}, not {VERSION}")));
        }
        let at = usize::from(u16::from_be_bytes([at_high, at_low]));
        if at >= REGISTERS {
            return Err(FAULTS.corrupt(format!(
                "the floating max is for register {at} of {REGISTERS}"
            )));
        }
        Self::validated(bytes, HEADER, offset, set, (at, max))
    }

    /// Tells the versions apart by length, as Druid does.
    pub fn any_version(bytes: &'a [u8]) -> Result<Self> {
        match *bytes {
            [offset, high, low, ..]
                if bytes.len() == OLD_HEADER + PACKED || bytes.len().is_multiple_of(ENTRY) =>
            {
                Self::validated(bytes, OLD_HEADER, offset, [high, low], (0, 0))
            }
            _ => Self::version_1(bytes),
        }
    }

    #[inline]
    fn validated(
        bytes: &'a [u8],
        start: usize,
        offset: u8,
        set: [u8; 2],
        max: (usize, u8),
    ) -> Result<Self> {
        let set = usize::from(u16::from_be_bytes(set));
        let body = &bytes[start..];
        let (body, found) = if body.len() == PACKED || set >= DENSE_FROM {
            FAULTS.expect_length(bytes, start + PACKED, format_args!("the dense layout"))?;
            (Body::Dense(body), Cpu::best().count_other_nibbles(body, 0))
        } else {
            let what = format_args!("the sparse layout with {set} registers set");
            FAULTS.expect_length(bytes, start + ENTRY * set, what)?;
            let entries = body.as_chunks().0;
            check_positions(entries, start)?;
            (
                Body::Sparse { entries, start },
                set_nibbles(entries, start).count(),
            )
        };
        if found != set {
            return Err(FAULTS.corrupt(format!(
                "its header says that {set} nibbles are not 0, and {found} are"
            )));
        }
        if offset >= MAX_RANK {
            return Err(FAULTS.corrupt(format!("the offset {offset} is not below {MAX_RANK}")));
        }
        FAULTS.expect_rank(max.1.into(), MAX_RANK, PRECISION)?;
        let parsed = Self {
            offset,
            set,
            max,
            body,
        };
        if offset + FULL > MAX_RANK {
            let mut registers = [0; REGISTERS];
            parsed.raise(&mut registers);
            FAULTS.expect_rank(Cpu::best().bounds(&registers).1.into(), MAX_RANK, PRECISION)?;
        }
        Ok(parsed)
    }

    /// The registers that are not 0 and how many they are, unless most may be. One may come twice.
    #[inline]
    pub fn few_registers(&self) -> Option<(usize, impl Iterator<Item = (usize, u8)>)> {
        let (entries, start) = match self.body {
            _ if self.offset > 0 => return None,
            Body::Sparse { entries, start } => (entries, start),
            Body::Dense(_) if self.set == 0 => (&[][..], 0),
            Body::Dense(_) => return None,
        };
        let max = Some(self.max).filter(|max| max.1 > 0);
        Some((
            self.set + max.iter().len(),
            set_nibbles(entries, start).chain(max),
        ))
    }

    #[inline]
    pub fn raise(&self, registers: &mut [u8]) {
        let mut raise = |index: usize, value: u8| registers[index] = registers[index].max(value);
        match self.body {
            Body::Dense(nibbles) => {
                Cpu::best().merge_nibbles::<false>(registers, nibbles, self.offset)
            }
            Body::Sparse { entries, start } => {
                (0..REGISTERS).for_each(|index| raise(index, self.offset));
                set_nibbles(entries, start)
                    .for_each(|(index, nibble)| raise(index, self.offset + nibble));
            }
        }
        if let (at, max @ 1..) = self.max {
            registers[at] = registers[at].max(max);
        }
    }

    /// The summary that Druid takes once it has merged these bytes into an empty sketch.
    pub fn summarize(&self) -> RegisterStats {
        let (at, max) = self.max;
        // The sum is in units of a full nibble's weight.
        let (byte, sum) = match self.body {
            Body::Dense(nibbles) => (nibbles[at / 2], Cpu::best().sum_nibbles(nibbles).1),
            Body::Sparse { entries, start } => {
                let byte = packed_bytes(entries, start).find(|entry| entry.0 == at / 2);
                let set: u64 = set_nibbles(entries, start)
                    .map(|(_, nibble)| 1 << (FULL - nibble))
                    .sum();
                (
                    byte.map_or(0, |entry| entry.1),
                    set + (((REGISTERS - self.set) as u64) << FULL),
                )
            }
        };
        let before = halves(byte).map(|nibble| self.offset + nibble);
        let mut after = before;
        after[at % 2] = after[at % 2].max(max);
        let others = sum - (1 << (FULL - halves(byte)[at % 2]));
        let harmonic = others as f64 * weight(self.offset + FULL) + weight(after[at % 2]);
        if self.offset > 0 {
            return RegisterStats { zeros: 0, harmonic };
        }
        // Beside a floating max, Druid tests one half of each value for 0 and not the whole, which
        // can add one or two.
        let [even, odd] = after;
        let zeros_after = if max > FULL {
            [even >> 4, odd & FULL]
        } else {
            after
        };
        let zeros_in = |pair: [u8; 2]| pair.iter().filter(|&&value| value == 0).count();
        let zeros = REGISTERS - self.set - zeros_in(before) + zeros_in(zeros_after);
        RegisterStats {
            zeros: zeros as u32,
            harmonic,
        }
    }
}

fn check_positions(entries: &[[u8; ENTRY]], start: usize) -> Result<()> {
    let mut seen = [0u64; PACKED / 64];
    for (at, _) in packed_bytes(entries, start) {
        let position = at.wrapping_add(start);
        let Some(word) = seen.get_mut(at / 64) else {
            let last = start + PACKED - 1;
            return Err(FAULTS.corrupt(format!(
                "the position {position} is not from {start} to {last}"
            )));
        };
        if *word >> (at % 64) & 1 == 1 {
            return Err(FAULTS.corrupt(format!("the position {position} has two entries")));
        }
        *word |= 1 << (at % 64);
    }
    Ok(())
}

/// Writes the highest register as the floating max if it needs that. Any other register more than
/// 15 above the lowest is clipped.
pub(super) fn write(registers: &[u8], may_be_sparse: bool, out: &mut Vec<u8>) {
    let cpu = Cpu::best();
    let (lowest, highest) = cpu.bounds(registers);
    let offset = lowest.min(MAX_RANK - 1);
    let mut nibbles = [0; PACKED];
    cpu.pack_nibbles::<false>(registers, &mut nibbles, offset);
    let set = cpu.count_other_nibbles(&nibbles, 0);
    let (mut max, mut at) = (0, 0);
    if highest > offset + FULL {
        max = highest;
        at = registers
            .iter()
            .take_while(|&&value| value != highest)
            .count();
    }
    let start = out.len();
    out.extend([VERSION, offset]);
    out.extend((set as u16).to_be_bytes());
    out.push(max);
    out.extend((at as u16).to_be_bytes());
    // Druid's count of a sparse sketch takes no notice of an offset.
    if !may_be_sparse || set >= DENSE_FROM || offset > 0 {
        return out.extend(nibbles);
    }
    const BLOCK: usize = 16;
    for (first, block) in (HEADER..)
        .step_by(BLOCK)
        .zip(nibbles.as_chunks::<BLOCK>().0)
    {
        if *block != [0; BLOCK] {
            for (position, &byte) in (first..).zip(block).filter(|(_, byte)| **byte != 0) {
                out.extend((position as u16).to_be_bytes());
                out.push(byte);
            }
        }
    }
    out.resize(start + HEADER + ENTRY * set, 0);
}
