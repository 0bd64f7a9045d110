//! The constants that the files of the PostgreSQL format share.

use std::ops::RangeInclusive;

use crate::hll::format::faults::Faults;

pub(super) const NAME: &str = "postgres";
pub(super) const FAULTS: Faults = Faults(NAME);
pub(super) const PRECISIONS: RangeInclusive<u8> = 4..=17;
