//! The overlap of two sketches by joint maximum likelihood, with profile-likelihood intervals.
//!
//! An interval holds each size that the registers do not rule out, whatever the other two sizes. So
//! it stays honest at zero, and where the registers cannot tell how a small set splits.

mod climb;
mod likelihood;
mod parts;

use super::bounds::Confidence;
use climb::{FLOOR, climb, solve};
use likelihood::{Likelihood, Point};
use parts::Sizes;
pub(crate) use parts::{ONLY_A, ONLY_B, SHARED};

/// The likeliest sizes, and the range of each.
pub(crate) struct Fit {
    pub sizes: Sizes,
    pub ranges: [(f64, f64); 3],
}

/// Fits the registers of two sets, given the estimates of each and of their union.
pub(crate) fn fit(
    [a, b]: [&[u8]; 2],
    max_rank: u8,
    [in_a, in_b, in_union]: [f64; 3],
    confidence: Confidence,
) -> Fit {
    let likelihood = Likelihood::new(a, b, max_rank);
    let smaller = in_a.min(in_b);
    let shared = (in_a + in_b - in_union).clamp(0.0, smaller);
    let start = [in_a - shared, in_b - shared, shared].map(|size| size.max(1.0 + smaller / 100.0));
    let best = climb(&likelihood, start, None, 1e-5);
    let range = |part: usize| {
        let size = best.sizes[part];
        let [lower, upper] = [-1.0, 1.0].map(|side| {
            let reach = reach(&likelihood, &best, part, side, confidence.z);
            if side < 0.0 && reach >= size - FLOOR {
                return 0.0;
            }
            // The model lets the true size vary as a Poisson count, but it is fixed.
            size + side
                * (reach.powi(2) - poisson_reach(size, side, confidence.z).powi(2))
                    .max(0.0)
                    .sqrt()
        });
        (lower, upper)
    };
    Fit {
        sizes: best.sizes,
        ranges: [ONLY_A, ONLY_B, SHARED].map(range),
    }
}

/// How far the size of `part` can move to one `side` of the best, the others following, before the
/// likelihood has fallen by `z` standard deviations.
fn reach(likelihood: &Likelihood, best: &Point, part: usize, side: f64, z: f64) -> f64 {
    let size = best.sizes[part];
    let limit = if side < 0.0 { size - FLOOR } else { 1e20 };
    if limit <= 0.0 {
        return 0.0;
    }
    // A column of the covariance: the part's variance, and how the others move with it.
    let free = [0, 1, 2].map(|other| other == part || best.sizes[other] > FLOOR);
    let spread = solve(best, [0, 1, 2].map(|other| f64::from(other == part)), free);
    let total: f64 = best.sizes.iter().sum();
    let by_slope = z * z / 2.0 / best.gradient[part].abs();
    let mut distance = (z * spread[part].sqrt())
        .min(by_slope)
        .min(total)
        .max(FLOOR)
        .min(limit);

    // Newton's method on the fall in deviations, which is nearly linear, within a bracket.
    let (mut inside, mut outside, mut sizes) = (0.0, f64::INFINITY, best.sizes);
    for _ in 0..40 {
        let target = size + side * distance;
        let moved = (target - sizes[part]) / spread[part];
        sizes = [0, 1, 2].map(|other| {
            (sizes[other] + moved * spread[other])
                .max(sizes[other] / 2.0)
                .min(2.0 * total)
        });
        sizes[part] = target;
        let point = climb(likelihood, sizes, Some(part), 0.01);
        sizes = point.sizes;
        let fall = (2.0 * (best.value - point.value)).max(0.0).sqrt();
        if fall <= z && distance >= limit {
            break;
        }
        *(if fall <= z { &mut inside } else { &mut outside }) = distance;
        let next = distance + (z - fall) * fall / (-side * point.gradient[part]);
        let farthest = outside.min(limit).min(8.0 * distance + 1.0);
        distance = match next > inside && next < farthest {
            true => next,
            false if outside.is_finite() => (inside + outside) / 2.0,
            false => farthest,
        };
        if (distance == next && (z - fall).abs() < 0.05 * z) || outside - inside < 0.01 {
            break;
        }
    }
    distance
}

/// [`reach`] for a Poisson count that was seen directly.
fn poisson_reach(count: f64, side: f64, z: f64) -> f64 {
    // The series of the root of `mean - count - count × ln(mean / count) = z² / 2`.
    (z * count.sqrt() + side * z * z / 3.0).max(0.0)
}
