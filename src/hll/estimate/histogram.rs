//! The estimators that users choose by name, each a function of the register histogram.

use std::f64::consts::{LN_2, PI, SQRT_2};
use std::str::FromStr;
use std::sync::LazyLock;

use super::formulas::{bias_corrected, linear, raw, sigma};
use super::stats::{RegisterStats, register_count, weight};
use crate::error::Error;

/// The share of registers, the smallest, that SuperLogLog keeps.
const KEPT: f64 = 0.7;

/// How many registers hold each value.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Histogram {
    pub precision: u8,
    /// The last is for the largest rank that the format can record.
    pub counts: Vec<u32>,
}

/// A function of a [`Histogram`], by its name in `hll_estimate`.
#[derive(Clone, Copy)]
pub(crate) struct Estimator(pub fn(&Histogram) -> f64);

const ESTIMATORS: [(&str, Estimator); 6] = [
    (
        "linear",
        Estimator(|h| linear(h.precision, h.counts[0].into())),
    ),
    ("loglog", Estimator(loglog)),
    ("superloglog", Estimator(superloglog)),
    ("raw", Estimator(|h| raw(h.precision, h.stats()))),
    (
        "bias_corrected",
        Estimator(|h| bias_corrected(h.precision, h.stats(), 5.0 * register_count(h.precision))),
    ),
    ("improved", Estimator(ertl)),
];

impl FromStr for Estimator {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = ESTIMATORS
            .iter()
            .find(|known| known.0.eq_ignore_ascii_case(name));
        found.map(|known| known.1).ok_or_else(|| {
            let names = ESTIMATORS.map(|known| known.0).join(", ");
            Error::InvalidSpec(format!(
                "there is no estimator {name:?}; the estimators are: {names}"
            ))
        })
    }
}

/// How many of the registers, a multiple of four, hold each value.
pub(super) fn tally(registers: &[u8]) -> [u32; 256] {
    // Neighbours are often equal, and a counter that was just raised is slow to raise again.
    let mut tallies = [[0u32; 256]; 4];
    for four in registers.as_chunks::<4>().0 {
        for (tally, &register) in tallies.iter_mut().zip(four) {
            tally[usize::from(register)] += 1;
        }
    }
    std::array::from_fn(|value| tallies.iter().map(|tally| tally[value]).sum())
}

impl Histogram {
    /// Of `registers`, none of which is above `max_rank`.
    pub fn of(registers: &[u8], max_rank: u8) -> Self {
        Self {
            precision: registers.len().ilog2() as u8,
            counts: tally(registers)[..=max_rank.into()].to_vec(),
        }
    }

    /// Each register value, ascending, with the share of registers that hold it.
    fn shares(&self) -> impl Iterator<Item = (u8, f64)> {
        let m = register_count(self.precision);
        (0..)
            .zip(&self.counts)
            .map(move |(rank, &count)| (rank, f64::from(count) / m))
    }

    fn stats(&self) -> RegisterStats {
        let mean: f64 = self
            .shares()
            .map(|(rank, share)| share * weight(rank))
            .sum();
        RegisterStats {
            zeros: self.counts[0],
            harmonic: mean * register_count(self.precision),
        }
    }
}

/// The mean of the smallest register values, which make up the share `kept` of all.
fn lower_mean(shares: impl Iterator<Item = (u8, f64)>, kept: f64) -> f64 {
    let (mut left, mut sum) = (kept, 0.0);
    for (rank, share) in shares {
        let taken = share.min(left);
        sum += taken * f64::from(rank);
        left -= taken;
    }
    sum / kept
}

/// The geometric mean of `2^register` (Durand and Flajolet, 2003).
fn loglog(histogram: &Histogram) -> f64 {
    let m = register_count(histogram.precision);
    let small_m_bias = (2.0 * PI * PI + LN_2 * LN_2) / (24.0 * m);
    let constant = (-std::f64::consts::EULER_GAMMA - small_m_bias).exp() / SQRT_2;
    constant * m * lower_mean(histogram.shares(), 1.0).exp2()
}

/// [`loglog`] of the smallest 70% of the registers (the same paper).
fn superloglog(histogram: &Histogram) -> f64 {
    // The constant that is right under the Poisson model, on average over a doubling of the count.
    static CONSTANT: LazyLock<f64> = LazyLock::new(|| {
        const PHASES: u8 = 64;
        let shortfall = |phase: u8| {
            let log_load = 20.0 + f64::from(phase) / f64::from(PHASES);
            let at_most = |rank: u8| (-log_load.exp2() * weight(rank)).exp();
            let shares = (1..=64).map(|rank| (rank, at_most(rank) - at_most(rank - 1)));
            log_load - lower_mean(shares, KEPT)
        };
        ((0..PHASES).map(shortfall).sum::<f64>() / f64::from(PHASES)).exp2()
    });
    *CONSTANT * register_count(histogram.precision) * lower_mean(histogram.shares(), KEPT).exp2()
}

/// Ertl's improved estimator (arXiv:1702.01284, section 3), step for step as Redis computes it.
pub(crate) fn ertl(histogram: &Histogram) -> f64 {
    let m = register_count(histogram.precision);
    let [zeros, between @ .., saturated] = &histogram.counts[..] else {
        unreachable!("every format has ranks above 0");
    };
    let top = m * tau((m - f64::from(*saturated)) / m);
    let halved = between
        .iter()
        .rev()
        .fold(top, |sum, &count| (sum + f64::from(count)) / 2.0);
    0.5 / LN_2 * m * m / (halved + m * sigma(f64::from(*zeros) / m))
}

/// `(1 - x - Σ 2^-j (1 - x^(2^-j))²) / 3` over `j >= 1`.
fn tau(x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let (mut sum, mut root, mut factor) = (1.0 - x, x, 1.0);
    loop {
        root = root.sqrt();
        factor /= 2.0;
        let next = sum - factor * (1.0 - root) * (1.0 - root);
        if next == sum {
            return sum / 3.0;
        }
        sum = next;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The histogram that `n` items give on average, at precision 16.
    fn expected(n: f64, max_rank: u8) -> Histogram {
        let m = register_count(16);
        let at_most = |rank: u8| match rank {
            _ if rank == max_rank => m as u32,
            _ => (m * (-n / m * weight(rank)).exp()).round() as u32,
        };
        let count = |rank| at_most(rank) - rank.checked_sub(1).map_or(0, at_most);
        Histogram {
            precision: 16,
            counts: (0..=max_rank).map(count).collect(),
        }
    }

    #[test]
    fn each_estimator_recovers_the_count_from_an_average_sketch_in_its_range() {
        let (small, large) = ([1e3, 3e4, 1e5, 2e5], [5e6, 7e6, 1e9, 1e12]);
        let all = [small, large].concat();
        for (name, counts, tolerance) in [
            ("linear", &small[..], 1e-3),
            ("loglog", &large, 1e-3),
            ("superloglog", &large, 1e-2),
            ("raw", &large, 1e-3),
            ("bias_corrected", &all, 1e-3),
            ("improved", &all, 1e-3),
        ] {
            let Estimator(estimator) = name.parse().unwrap();
            for &n in counts {
                let estimate = estimator(&expected(n, 49));
                assert!(
                    (estimate / n - 1.0).abs() < tolerance,
                    "{name}: {estimate} for {n}"
                );
            }
        }
    }

    #[test]
    fn improved_sees_past_saturated_registers() {
        let histogram = expected(1e8, 11);
        assert!(raw(16, histogram.stats()) < 0.8e8);
        assert!((ertl(&histogram) / 1e8 - 1.0).abs() < 1e-3);
    }
}
