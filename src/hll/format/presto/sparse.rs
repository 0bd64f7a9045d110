//! Presto's sparse layout.
//!
//! ```text
//! | 2 | p | count: i16 | count entries: u32, ascending, one for each key |
//! ```

use super::constants::{FAULTS, SPARSE_V2};
use crate::error::{Error, Result};
use crate::hll::format::faults::Faults;
use crate::hll::registers::prefix::{MAX_ZEROS, Prefix, zeros};
use crate::hll::registers::{Entry, Params, Scheme};

const HEADER: usize = 4;

pub(super) struct Sparse<'a>(&'a [u8]);

impl<'a> Sparse<'a> {
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let Some((&[_, _, low, high], body)) = bytes.split_first_chunk::<HEADER>() else {
            return Err(FAULTS.too_short(bytes, HEADER, format_args!("the sparse layout")));
        };
        let count = i16::from_le_bytes([low, high]);
        let Ok(count) = usize::try_from(count) else {
            return Err(FAULTS.corrupt(format!("the entry count {count} is negative")));
        };
        let length = HEADER + count * u32::BYTES;
        FAULTS.expect_length(
            bytes,
            length,
            format_args!("the sparse layout with {count} entries"),
        )?;
        check_entries::<Prefix>(FAULTS, body)?;
        Ok(Self(body))
    }

    #[inline]
    pub fn entries(&self) -> impl ExactSizeIterator<Item = u32> {
        u32::read_all(self.0)
    }
}

/// Fails unless hashes can give these entries, and their keys in the scheme `S` ascend.
#[inline]
pub(in crate::hll::format) fn check_entries<S: Scheme<Entry = u32>>(
    faults: Faults,
    body: &[u8],
) -> Result<()> {
    // No early exit, so that both loops vectorise.
    let mut valid = true;
    for entry in u32::read_all(body) {
        valid &= zeros(entry) <= MAX_ZEROS;
    }
    let followers = u32::read_all(body.get(u32::BYTES..).unwrap_or_default());
    for (before, after) in u32::read_all(body).zip(followers) {
        valid &= S::key(before) < S::key(after);
    }
    if valid {
        Ok(())
    } else {
        Err(fault(faults, body))
    }
}

#[cold]
fn fault(faults: Faults, body: &[u8]) -> Error {
    let most = u32::read_all(body).map(zeros).max().unwrap_or(0);
    faults.corrupt(if most > MAX_ZEROS {
        format!("an entry counts {most} leading zeros, and at most {MAX_ZEROS} are possible")
    } else {
        "its entries are out of order or repeated".to_owned()
    })
}

pub(super) fn write(params: Params, entries: &[u32], out: &mut Vec<u8>) {
    out.extend([SPARSE_V2, params.precision]);
    out.extend((entries.len() as u16).to_le_bytes());
    u32::write_all(entries, out);
}
