//! The constants that the files of the Presto format share.

use std::ops::RangeInclusive;

use crate::hll::format::faults::Faults;

pub(super) const NAME: &str = "presto";
pub(super) const FAULTS: Faults = Faults(NAME);
pub(super) const PRECISIONS: RangeInclusive<u8> = 4..=16;

pub(super) const SPARSE_V1: u8 = 0;
pub(super) const DENSE_V1: u8 = 1;
pub(super) const SPARSE_V2: u8 = 2;
pub(super) const DENSE_V2: u8 = 3;
