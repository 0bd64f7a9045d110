//! postgresql-hll's layouts, for `m = 2^p` registers of `w` bits.
//!
//! ```text
//! | 0x11 | parameters: 2 bytes |                                                       empty
//! | 0x12 | parameters | hashes: big-endian i64, ascending                              explicit
//! | 0x13 | parameters | for each register that is not 0: | index: p bits | w bits |    sparse
//! | 0x14 | parameters | m fields of w bits                                             full
//! ```
//!
//! Fields start at the most significant bit, and zeros fill the last byte.

use super::constants::FAULTS;
use super::parameters::Parameters;
use crate::error::Result;
use crate::hll::registers::Cpu;

pub(super) const UNDEFINED: u8 = 0x10;
const EMPTY: u8 = 0x11;
const EXPLICIT: u8 = 0x12;
const SPARSE: u8 = 0x13;
pub(super) const FULL: u8 = 0x14;
const HEADER: usize = 3;
/// As many hashes as the extension has room for.
const MOST_HASHES: usize = 16383;

/// Validated bytes.
#[derive(Clone, Copy)]
pub(super) enum Body<'a> {
    Empty,
    Explicit(&'a [[u8; 8]]),
    Sparse(&'a [u8]),
    Full(&'a [u8]),
}

/// The whole fields of `width` bits, at most 24, in `bytes`.
#[inline]
fn fields(bytes: &[u8], width: u8) -> impl Iterator<Item = u32> {
    let width = usize::from(width);
    (0..8 * bytes.len() / width).map(move |field| {
        let rest = &bytes[field * width / 8..];
        let word = rest
            .first_chunk()
            .copied()
            .unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)));
        u32::from_be_bytes(word) << (field * width % 8) >> (32 - width)
    })
}

fn write_fields(fields: impl Iterator<Item = u32>, width: u8, out: &mut Vec<u8>) {
    let (mut waiting, mut bits) = (0u64, 0);
    for field in fields {
        waiting = waiting << width | u64::from(field);
        bits += width;
        while bits >= 8 {
            bits -= 8;
            out.push((waiting >> bits) as u8);
        }
    }
    if bits > 0 {
        out.push((waiting << (8 - bits)) as u8);
    }
}

/// The index and value of each register in a sparse body. Padding can look like a field of 0.
#[inline]
fn set_registers(parameters: Parameters, body: &[u8]) -> impl Iterator<Item = (usize, u8)> {
    let Parameters {
        precision, bits, ..
    } = parameters;
    fields(body, precision + bits)
        .map(move |field| ((field >> bits) as usize, field as u8 & parameters.full()))
        .filter(|&(_, rank)| rank > 0)
}

#[inline]
pub(super) fn parse(bytes: &[u8]) -> Result<(Parameters, Body<'_>)> {
    let Some((&[tag, parameters @ ..], body)) = bytes.split_first_chunk::<HEADER>() else {
        return Err(FAULTS.too_short(bytes, HEADER, format_args!("the header")));
    };
    let parameters = Parameters::read(parameters)?;
    let body = match tag {
        EMPTY => {
            FAULTS.expect_length(bytes, HEADER, format_args!("the empty layout"))?;
            Body::Empty
        }
        EXPLICIT => Body::Explicit(checked_hashes(body)?),
        SPARSE => {
            check_sparse(parameters, body)?;
            Body::Sparse(body)
        }
        FULL => {
            let Parameters {
                precision, bits, ..
            } = parameters;
            let what = format_args!("the full layout at precision {precision} and {bits} bits");
            FAULTS.expect_length(bytes, HEADER + parameters.full_length(), what)?;
            // Five bits or fewer hold no rank that is too high.
            match bits {
                6 => expect_rank(
                    parameters,
                    Cpu::best().largest_field::<6, false>(body).into(),
                )?,
                7 => expect_rank(parameters, fields(body, bits).fold(0, u32::max))?,
                _ => {}
            }
            Body::Full(body)
        }
        _ => {
            return Err(FAULTS.corrupt(
                "it is UNDEFINED, so neither it nor any union with it has a count".to_owned(),
            ));
        }
    };
    Ok((parameters, body))
}

#[inline]
fn expect_rank(Parameters { precision, .. }: Parameters, rank: u32) -> Result<()> {
    FAULTS.expect_rank(rank, 64 - precision, precision)
}

#[inline]
fn checked_hashes(body: &[u8]) -> Result<&[[u8; 8]]> {
    let (hashes, rest) = body.as_chunks();
    let fault = if !rest.is_empty() {
        format!(
            "truncated, or trailing bytes: the explicit layout has 8 bytes for each hash, and {} are left over",
            rest.len()
        )
    } else if hashes.len() > MOST_HASHES {
        format!(
            "it has {} hashes, and at most {MOST_HASHES} are possible",
            hashes.len()
        )
    } else if !hashes.is_sorted_by(|&a, &b| i64::from_be_bytes(a) < i64::from_be_bytes(b)) {
        "its hashes are out of order or repeated".to_owned()
    } else {
        return Ok(hashes);
    };
    Err(FAULTS.corrupt(fault))
}

/// The extension would read registers in any order, but never writes them so. Without this check,
/// too many strings of bytes that start with 0x13 would pass for sketches.
fn check_sparse(parameters: Parameters, body: &[u8]) -> Result<()> {
    let width = usize::from(parameters.precision + parameters.bits);
    let padding = 8 * body.len() % width;
    if padding >= 8
        || body
            .last()
            .is_some_and(|last| last.trailing_zeros() < padding as u32)
    {
        return Err(FAULTS.corrupt(format!(
            "truncated, or trailing bytes: the sparse layout has {width} bits for each register, \
             and {padding} are left over that are no padding"
        )));
    }
    let (mut ascending, mut previous, mut largest) = (true, None, 0);
    let mut set = 0;
    for (index, rank) in set_registers(parameters, body) {
        ascending &= previous < Some(index);
        (previous, largest, set) = (Some(index), rank.max(largest), set + 1);
    }
    if !ascending {
        return Err(FAULTS.corrupt("its registers are out of order or repeated".to_owned()));
    }
    if body.len() != (set * width).div_ceil(8) {
        return Err(
            FAULTS.corrupt("it lists a register that is 0, or has trailing bytes".to_owned())
        );
    }
    expect_rank(parameters, largest.into())
}

impl Body<'_> {
    /// Merges a sparse or full body into registers of the same precision.
    #[inline]
    pub fn raise(self, parameters: Parameters, registers: &mut [u8]) {
        let cpu = Cpu::best();
        match (self, parameters.bits) {
            (Self::Empty | Self::Explicit(_), _) => unreachable!("it has no registers"),
            (Self::Sparse(body), _) => {
                for (index, rank) in set_registers(parameters, body) {
                    registers[index] = registers[index].max(rank);
                }
            }
            (Self::Full(body), 4) => cpu.merge_nibbles::<false>(registers, body, 0),
            (Self::Full(body), 5) => cpu.merge_fields::<5, false>(registers, body, 0),
            (Self::Full(body), 6) => cpu.merge_fields::<6, false>(registers, body, 0),
            (Self::Full(body), bits) => {
                for (register, rank) in registers.iter_mut().zip(fields(body, bits)) {
                    *register = (*register).max(rank as u8);
                }
            }
        }
    }
}

fn write_header(tag: u8, parameters: Parameters, out: &mut Vec<u8>) {
    out.push(tag);
    out.extend(parameters.written());
}

/// `hashes` ascend as unsigned numbers.
pub(super) fn write_hashes(parameters: Parameters, hashes: &[u64], out: &mut Vec<u8>) {
    write_header(
        if hashes.is_empty() { EMPTY } else { EXPLICIT },
        parameters,
        out,
    );
    let (positive, negative) = hashes.split_at(hashes.partition_point(|&hash| hash as i64 >= 0));
    out.extend(
        negative
            .iter()
            .chain(positive)
            .flat_map(|hash| hash.to_be_bytes()),
    );
}

/// Writes the shorter of the two layouts, if the parameters allow both.
pub(super) fn write_registers(parameters: Parameters, registers: &[u8], out: &mut Vec<u8>) {
    let width = parameters.precision + parameters.bits;
    let set = registers.iter().filter(|&&rank| rank > 0).count();
    let length = set * usize::from(width);
    // The extension takes padding as long as a field for register 0, and erases that.
    let is_misread = registers[0] > 0 && length.wrapping_neg() % 8 >= width.into();
    if !parameters.sparse || length >= 8 * parameters.full_length() || is_misread {
        return write_full(parameters, registers, out);
    }
    write_header(SPARSE, parameters, out);
    let set = (0u32..).zip(registers).filter(|(_, rank)| **rank > 0);
    let field = |(index, &rank): (u32, &u8)| {
        index << parameters.bits | u32::from(rank.min(parameters.full()))
    };
    write_fields(set.map(field), width, out);
}

pub(super) fn write_full(parameters: Parameters, registers: &[u8], out: &mut Vec<u8>) {
    write_header(FULL, parameters, out);
    match parameters.bits {
        5 => Cpu::best().pack_fields::<5, false>(registers, 0, out),
        6 => Cpu::best().pack_fields::<6, false>(registers, 0, out),
        bits => {
            let ranks = registers
                .iter()
                .map(|&rank| rank.min(parameters.full()).into());
            write_fields(ranks, bits, out);
        }
    }
}
