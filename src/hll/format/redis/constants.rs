//! The constants that the files of the Redis format share.

use crate::hll::format::faults::Faults;

pub(super) const NAME: &str = "redis";
pub(super) const FAULTS: Faults = Faults(NAME);
pub(super) const PRECISION: u8 = 14;
pub(super) const REGISTERS: usize = 1 << PRECISION;
