//! The three parts of a union of two sets.

/// A number for each part of a union.
pub(crate) type Sizes = [f64; 3];
pub(crate) const ONLY_A: usize = 0;
pub(crate) const ONLY_B: usize = 1;
pub(crate) const SHARED: usize = 2;
