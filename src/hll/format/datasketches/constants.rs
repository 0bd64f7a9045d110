//! The constants that the files of the DataSketches format share.

use std::ops::RangeInclusive;

use crate::hll::format::faults::Faults;
use crate::hll::registers::Params;

pub(super) const NAME: &str = "datasketches";
pub(super) const FAULTS: Faults = Faults(NAME);
pub(super) const PRECISIONS: RangeInclusive<u8> = 4..=21;
pub(super) const MAX_RANK: u8 = 63;
pub(super) const INDEX_BITS: u8 = 26;

/// The bit of a variant that has strings hashed as UTF-16LE.
pub(super) const UTF16: u8 = 0x80;

/// The bits of a stored register.
pub(super) fn bits(params: Params) -> u8 {
    params.variant & !UTF16
}
