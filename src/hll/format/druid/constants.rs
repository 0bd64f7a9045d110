//! The constants that the files of the Druid format share.

use crate::hll::format::faults::Faults;

pub(super) const NAME: &str = "druid";
pub(super) const FAULTS: Faults = Faults(NAME);
pub(super) const PRECISION: u8 = 11;
pub(super) const REGISTERS: usize = 1 << PRECISION;
pub(super) const MAX_RANK: u8 = 64;
