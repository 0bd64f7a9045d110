//! UltraLogLog's maximum-likelihood estimator (Ertl, arXiv:2308.16862, section 3).
//!
//! A register is a byte: its largest rank plus `p - 2`, then a bit for each of the two ranks below.
//! So it knows, of each rank from there up, whether some item had it. With `x` items a register,
//! rank `k` stays unseen with probability `exp(-x / 2^k)`.

use super::bounds::{self, Confidence};
use super::histogram::tally;
use super::stats::{register_count, weight};

/// The relative standard error of a large count, times `√m`: `√(ln 2 / ζ(2, 5/4))`.
pub(crate) const STANDARD_ERROR: f64 = 0.761;
/// The relative bias of the likeliest count, times `m`: `1.5 ln 2 ζ(3, 5/4) / ζ(2, 5/4)²`.
const BIAS: f64 = 0.481_473_765_277_200_65;

/// The estimate from valid registers.
pub(crate) fn count(registers: &[u8]) -> f64 {
    likeliest(registers.len().ilog2() as u8, &tally(registers))
}

/// The counts that may have given valid registers.
pub(crate) fn range(registers: &[u8], confidence: Confidence) -> (f64, f64) {
    let (precision, counts) = (registers.len().ilog2() as u8, tally(registers));
    bounds::around(precision, counts[0], confidence, || {
        let count = likeliest(precision, &counts);
        (count, relative_error(precision, count))
    })
}

fn likeliest(precision: u8, counts: &[u32; 256]) -> f64 {
    // The rank above this one is as likely, since it has all the hashes that are left.
    let last = 64 - precision;
    // The odds of the ranks that are known to be unseen, and how many registers saw each rank.
    let (mut unseen, mut seen) = (f64::from(counts[0]), [0.0; 64]);
    for (register, &count) in (1..=u8::MAX).zip(&counts[1..]).filter(|(_, n)| **n > 0) {
        let (top, count) = ((register >> 2) + 2 - precision, f64::from(count));
        seen[usize::from(top.min(last))] += count;
        if top <= last {
            unseen += count * weight(top);
        }
        for (gap, bit) in [(1, 2), (2, 1)].into_iter().filter(|&(gap, _)| gap < top) {
            match register & bit {
                0 => unseen += count * weight(top - gap),
                _ => seen[usize::from(top - gap)] += count,
            }
        }
    }
    let terms = || (0..64).map(weight).zip(seen).filter(|term| term.1 > 0.0);
    let total: f64 = terms().map(|(_, count)| count).sum();
    if total == 0.0 {
        return 0.0;
    } else if unseen == 0.0 {
        return f64::INFINITY;
    }

    // The slope of the log-likelihood, times `-x`, rises and is concave. So Newton's method climbs to
    // its root from below, where both of these lie.
    let mass: f64 = terms().map(|(odds, count)| odds * count).sum();
    let mut load = f64::max(
        total / (unseen + mass / 2.0),
        total / mass * (mass / unseen).ln_1p(),
    );
    for _ in 0..64 {
        let (mut value, mut slope) = (unseen * load, unseen);
        for (odds, count) in terms() {
            let expected = load * odds;
            let share = expected / expected.exp_m1();
            value -= count * share;
            slope += count * share * (share + expected - 1.0) / load;
        }
        let step = -value / slope;
        load += step;
        if step < 1e-12 * load {
            break;
        }
    }
    let m = register_count(precision);
    m * load / (1.0 + BIAS / m)
}

/// The relative standard error at `count`. A register tells of a rank unless it saw one that is
/// three or more higher, and those together are a quarter as likely.
fn relative_error(precision: u8, count: f64) -> f64 {
    let load = (count / register_count(precision)).min(1024.0);
    let of_rank = |rank: u8| {
        let expected = load * weight(rank);
        (-expected / 4.0).exp() * expected * expected / expected.exp_m1()
    };
    bounds::error_from((1..=60).map(of_rank).sum(), precision, count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_error_of_a_large_count_is_the_published_one() {
        for count in [1e8, 3e11, f64::INFINITY] {
            let error = relative_error(16, count) * 256.0;
            assert!((error - STANDARD_ERROR).abs() < 0.002, "{error} at {count}");
        }
    }
}
