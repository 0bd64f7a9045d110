//! The constants that the files of the Criteo format share.

use std::ops::RangeInclusive;

use crate::hll::format::faults::Faults;

pub(super) const NAME: &str = "criteo";
pub(super) const FAULTS: Faults = Faults(NAME);
pub(super) const PRECISIONS: RangeInclusive<u8> = 10..=16;
