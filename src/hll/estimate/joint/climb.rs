//! Newton's method on the likelihood, over sizes that may end at zero.

use super::likelihood::{Likelihood, Point};
use super::parts::{ONLY_A, ONLY_B, Sizes};

/// The smallest size, in items. It stands for zero, and keeps every logarithm finite.
pub(super) const FLOOR: f64 = 1e-3;
const MAX_STEPS: usize = 60;

/// Solves `curvature × step = slopes` for the `free` sizes. Where the likelihood bends the wrong
/// way the twist is left out, and where it is flat the diagonal is raised.
pub(super) fn solve(point: &Point, slopes: Sizes, free: [bool; 3]) -> Sizes {
    let eliminate = |(twist, damping): (f64, f64)| {
        let mut curvature = point.curvature;
        curvature[ONLY_A][ONLY_B] -= twist;
        curvature[ONLY_B][ONLY_A] -= twist;
        let mut rows: [[f64; 4]; 3] = std::array::from_fn(|i| {
            std::array::from_fn(|j| match j {
                _ if j == i && free[i] => curvature[i][i] * (1.0 + damping) + 1e-60,
                3 if free[i] => slopes[i],
                0..3 if free[i] && free[j] => curvature[i][j],
                _ => f64::from(i == j),
            })
        });
        for i in 0..3 {
            let pivot = Some(rows[i]).filter(|row| row[i] > 0.0)?;
            for (_, row) in rows.iter_mut().enumerate().filter(|(other, _)| *other != i) {
                let times = row[i] / pivot[i];
                *row = std::array::from_fn(|j| row[j] - times * pivot[j]);
            }
        }
        Some(std::array::from_fn(|i| rows[i][3] / rows[i][i]))
    };
    [(point.twist, 1e-9), (0.0, 1e-9), (0.0, 1e-3)]
        .into_iter()
        .find_map(eliminate)
        .unwrap_or_default()
}

/// The Newton step that keeps `held` as it is and takes no size below the floor.
fn step(point: &Point, held: Option<usize>) -> Sizes {
    let grounded = |part: usize| point.sizes[part] <= FLOOR;
    let mut free = [0, 1, 2]
        .map(|part| Some(part) != held && !(grounded(part) && point.gradient[part] <= 0.0));
    loop {
        let step = solve(point, point.gradient, free);
        match (0..3).find(|&part| free[part] && grounded(part) && step[part] < 0.0) {
            Some(part) => free[part] = false,
            None => return step,
        }
    }
}

/// Climbs from `start` until less than `tolerance` of log-likelihood is left to gain.
pub(super) fn climb(
    likelihood: &Likelihood,
    start: Sizes,
    held: Option<usize>,
    tolerance: f64,
) -> Point {
    let mut point = likelihood.at(start.map(|size| size.max(FLOOR)));
    for _ in 0..MAX_STEPS {
        let step = step(&point, held);
        let gain: f64 = (0..3)
            .map(|part| step[part] * point.gradient[part] / 2.0)
            .sum();
        if gain.is_nan() || gain < tolerance {
            break;
        }
        let falling = (0..3).filter(|&part| step[part] < 0.0);
        let longest = falling
            .map(|part| point.sizes[part] / -step[part])
            .fold(1.0, f64::min);
        let better = (0..30)
            .map(|halvings| longest / f64::from(1 << halvings))
            .map(|length| {
                likelihood
                    .at([0, 1, 2].map(|part| (point.sizes[part] + length * step[part]).max(FLOOR)))
            })
            .find(|next| next.value >= point.value);
        match better {
            Some(next) => point = next,
            None => break,
        }
    }
    point
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::Exp1;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(600))]

        /// No point that is near, or true, may be likelier.
        #[test]
        fn the_climb_ends_at_the_top(
            precision in 4..14u8,
            truth in [(); 3].map(|()| prop_oneof![-6.0..4.0f64, 0.0..22.0f64].prop_map(f64::exp2)),
            seed in any::<u64>(),
        ) {
            let (m, mut rng) = (1 << precision, SmallRng::seed_from_u64(seed));
            let mut draw = || truth.map(|size| (size / f64::from(m) / rng.sample::<f64, _>(Exp1)).log2().ceil() as u8);
            let (a, b): (Vec<u8>, Vec<u8>) = (0..m).map(|_| draw()).map(|[a, b, x]| (a.max(x), b.max(x))).unzip();
            let likelihood = Likelihood::new(&a, &b, 65 - precision);
            let smaller = truth[0].min(truth[1]) + truth[2];
            let top = climb(&likelihood, truth.map(|size| size.max(1.0 + smaller / 100.0)), None, 1e-5);
            let mut rivals = vec![truth.map(|size| size.max(FLOOR))];
            for (part, factor) in (0..3).flat_map(|part| [0.5, 0.99, 1.01, 2.0].map(|factor| (part, factor))) {
                let mut near = top.sizes;
                near[part] = (near[part] * factor).max(FLOOR);
                rivals.push(near);
            }
            for rival in rivals {
                prop_assert!(likelihood.at(rival).value < top.value + 1e-3, "{:?} beats {:?}", rival, top.sizes);
            }
        }
    }
}
