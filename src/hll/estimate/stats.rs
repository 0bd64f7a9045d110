//! The statistics of registers and the constants that every estimator starts from.

/// The two statistics of a register histogram that the estimators here depend on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RegisterStats {
    /// Registers equal to 0.
    pub zeros: u32,
    /// The sum of `2^-register` over all registers, zeros included.
    pub harmonic: f64,
}

/// The number of registers, `m`.
pub(crate) fn register_count(precision: u8) -> f64 {
    (1u64 << precision) as f64
}

/// `2^-rank`, exactly.
#[inline(always)]
pub(crate) fn weight(rank: u8) -> f64 {
    f64::from_bits((1023 - u64::from(rank)) << 52)
}

/// The constant that makes [`raw`] unbiased for large counts (Flajolet et al., 2007).
pub(super) fn alpha(precision: u8) -> f64 {
    match precision {
        4 => 0.673,
        5 => 0.697,
        6 => 0.709,
        _ => 0.7213 / (1.0 + 1.079 / register_count(precision)),
    }
}
