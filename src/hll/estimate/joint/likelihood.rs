//! The likelihood of two sketches' registers, given the sizes of the three parts of their union
//! (Ertl, arXiv:1702.01284, section 5).

use super::parts::{ONLY_A, ONLY_B, SHARED, Sizes};
use crate::hll::estimate::stats::weight;

/// The registers that hold one value, by how they compare with the other sketch's.
#[derive(Clone, Copy, Default)]
struct Rank {
    /// In each sketch: those below the other's, and those above.
    lower: [f64; 2],
    higher: [f64; 2],
    equal: f64,
}

pub(super) struct Likelihood {
    /// From the highest rank in use down to the lowest above 0, each with the odds that an item
    /// gives one register that rank.
    ranks: Vec<(Rank, f64)>,
    /// What an item of each part costs, for all the ranks that it did not give.
    unseen: Sizes,
}

/// The log-likelihood at one point.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub sizes: Sizes,
    pub value: f64,
    pub gradient: Sizes,
    /// The second derivatives, negated and without the twist. They never bend the wrong way.
    pub curvature: [Sizes; 3],
    /// The part of the mixed derivative by A and B that comes from registers equal by chance.
    pub twist: f64,
}

impl Likelihood {
    /// Of as many registers on each side, none above `max_rank`.
    pub fn new(a: &[u8], b: &[u8], max_rank: u8) -> Self {
        let width = usize::from(a.iter().chain(b).fold(0, |most, &value| value.max(most))) + 1;
        let mut pairs = vec![0u32; width * width];
        for (&a, &b) in a.iter().zip(b) {
            pairs[usize::from(a) * width + usize::from(b)] += 1;
        }
        let mut ranks = vec![Rank::default(); width];
        for (a, row) in pairs.chunks(width).enumerate() {
            for (b, &count) in row.iter().enumerate().filter(|(_, count)| **count > 0) {
                let side = usize::from(a > b);
                if a == b {
                    ranks[a].equal += f64::from(count);
                } else {
                    ranks[a.min(b)].lower[side] += f64::from(count);
                    ranks[a.max(b)].higher[1 - side] += f64::from(count);
                }
            }
        }
        let odds = |rank: u8| weight(rank.min(max_rank - 1)) / a.len() as f64;
        let mut unseen = [0.0; 3];
        for (value, rank) in (0..max_rank).zip(&ranks) {
            for side in [ONLY_A, ONLY_B] {
                unseen[side] += (rank.lower[side] + rank.equal + rank.higher[side]) * odds(value);
            }
            unseen[SHARED] += (rank.lower[0] + rank.equal + rank.lower[1]) * odds(value);
        }
        let in_use =
            |rank: &Rank| rank.lower != [0.0; 2] || rank.higher != [0.0; 2] || rank.equal > 0.0;
        let lowest = ranks.iter().position(in_use).unwrap_or(0).max(1);
        let ranks = (lowest..width)
            .rev()
            .map(|value| (ranks[value], odds(value as u8)))
            .collect();
        Self { ranks, unseen }
    }

    pub fn at(&self, sizes: Sizes) -> Point {
        let mut point = Point {
            sizes,
            value: -(0..3)
                .map(|part| sizes[part] * self.unseen[part])
                .sum::<f64>(),
            gradient: self.unseen.map(|cost| -cost),
            curvature: [[0.0; 3]; 3],
            twist: 0.0,
        };
        // The probability that each part gives a register the rank at hand.
        let (mut seen, mut last_odds) = ([0.0; 3], 0.0);
        for &(rank, odds) in &self.ranks {
            if odds == 2.0 * last_odds {
                seen = seen.map(|seen| seen * (2.0 - seen));
            } else {
                seen = sizes.map(|size| -(-size * odds).exp_m1());
            }
            last_odds = odds;
            for side in [ONLY_A, ONLY_B] {
                let either = seen[side] + seen[SHARED] * (1.0 - seen[side]);
                point.add_seen(rank.higher[side], seen[side], odds, &[side]);
                point.add_seen(rank.lower[side], either, odds, &[side, SHARED]);
            }
            point.add_equal(rank.equal, seen, odds);
        }
        point
    }
}

impl Point {
    /// Takes in `count` registers whose rank came from one of `parts`, with the probability `seen`.
    #[inline(always)]
    fn add_seen(&mut self, count: f64, seen: f64, odds: f64, parts: &[usize]) {
        if count == 0.0 {
            return;
        }
        let slope = odds * (1.0 - seen) / seen;
        self.value += count * seen.ln();
        for &part in parts {
            self.gradient[part] += count * slope;
            for &other in parts {
                self.curvature[part][other] += count * slope * (slope + odds);
            }
        }
    }

    /// Takes in `count` equal registers: the shared part gave the rank, or both of the others did.
    #[inline(always)]
    fn add_equal(&mut self, count: f64, [a, b, x]: Sizes, odds: f64) {
        if count == 0.0 {
            return;
        }
        let seen = x + (1.0 - x) * a * b;
        let scale = odds * (1.0 - x) / seen;
        let slopes = [(1.0 - a) * b, (1.0 - b) * a, 1.0 - a * b].map(|term| scale * term);
        let [of_a, of_b, of_x] = slopes;
        let bends = [[of_a, 0.0, of_a], [0.0, of_b, of_b], [of_a, of_b, of_x]];
        self.value += count * seen.ln();
        self.twist += count * odds * scale * (1.0 - a) * (1.0 - b);
        for part in 0..3 {
            self.gradient[part] += count * slopes[part];
            for other in 0..3 {
                self.curvature[part][other] +=
                    count * (slopes[part] * slopes[other] + odds * bends[part][other]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_derivatives_match_finite_differences() {
        let a = [0, 3, 1, 2, 2, 5, 1, 0, 4, 6, 2, 3, 6, 1, 2, 3];
        let b = [0, 1, 1, 4, 2, 5, 0, 2, 3, 6, 6, 3, 2, 3, 1, 3];
        let (likelihood, sizes) = (Likelihood::new(&a, &b, 6), [20.0, 31.0, 17.0]);
        let point = likelihood.at(sizes);
        for part in 0..3 {
            let [below, above] = [-0.001, 0.001].map(|step| {
                let mut moved = sizes;
                moved[part] += step;
                likelihood.at(moved)
            });
            assert!(((above.value - below.value) / 0.002 - point.gradient[part]).abs() < 1e-7);
            for other in 0..3 {
                let bend = (below.gradient[other] - above.gradient[other]) / 0.002;
                let twist = if part + other == ONLY_A + ONLY_B {
                    point.twist
                } else {
                    0.0
                };
                assert!((bend - point.curvature[part][other] + twist).abs() < 1e-7);
            }
        }
    }
}
