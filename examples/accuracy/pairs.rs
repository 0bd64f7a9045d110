//! Trials of `hll_overlap`, on sets whose parts have known sizes.

use datafusion_hll::{Sketch, Spec};
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::simulate::{Errors, covers, drawn_registers, sketch_with};

#[derive(Default)]
pub struct Pairs {
    /// Of the shared count, in values: by `hll_overlap`, and by inclusion-exclusion clamped at 0.
    pub joint: Errors,
    pub subtracted: Errors,
    /// The share of 95% intervals that hold the truth, in the order of the sizes.
    pub coverage: [f64; 3],
    /// The mean ends of the shared count's interval.
    pub interval: [f64; 2],
}

/// `sizes` are only in A, only in B, and shared. Parts above `hashed` have their registers drawn.
pub fn trials(spec: Spec, sizes: [u64; 3], trials: u32, hashed: u64) -> Pairs {
    let mut pairs = Pairs::default();
    for trial in 0..u64::from(trials) {
        let mut rng = SmallRng::seed_from_u64(trial);
        let [mut a, mut b, shared] = [0, 1, 2].map(|part| {
            if sizes[part] > hashed {
                return sketch_with(spec, &drawn_registers(&mut rng, spec, sizes[part] as f64));
            }
            let first = (3 * trial + part as u64) << 32;
            let mut sketch = Sketch::new(spec);
            sketch
                .insert_all(&(first..first + sizes[part]).collect::<Vec<_>>())
                .expect("every format takes integers");
            sketch
        });
        a.merge(&shared).and(b.merge(&shared)).expect("one format");
        let overlap = a.overlap(&b, 0.95).expect("one format");
        let sum = a.estimate() + b.estimate();
        a.merge(&b).expect("one format");
        pairs
            .joint
            .0
            .push(overlap.shared.estimate as f64 - sizes[2] as f64);
        pairs
            .subtracted
            .0
            .push(sum.saturating_sub(a.estimate()) as f64 - sizes[2] as f64);
        for (part, bounds) in [overlap.only_a, overlap.only_b, overlap.shared]
            .into_iter()
            .enumerate()
        {
            pairs.coverage[part] += f64::from(covers(bounds, sizes[part])) / f64::from(trials);
        }
        pairs.interval[0] += overlap.shared.lower as f64 / f64::from(trials);
        pairs.interval[1] += overlap.shared.upper as f64 / f64::from(trials);
    }
    pairs
}
