//! `bounds` and `overlap`: seeded simulations against the truth, and what must hold for any sets.

use datafusion_hll::{Bounds, Overlap, Sketch, Spec};
use proptest::prelude::*;
use proptest::sample::select;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::simulate::{Simulation, drawn_registers, sketch_with};
use super::{SPECS, pairs, sketch_in};
use crate::support::seeded;

fn parts(bounds: Bounds) -> [u64; 3] {
    [bounds.lower, bounds.estimate, bounds.upper]
}

fn estimates(overlap: Overlap) -> [u64; 3] {
    [overlap.only_a, overlap.only_b, overlap.shared].map(|bounds| bounds.estimate)
}

/// In 1,000 trials, a true 95% shows as 93% or less once in 400 times.
fn assert_coverage(spec: &str, counts: &[u64]) {
    let spec: Spec = spec.parse().unwrap();
    let simulation = Simulation {
        trials: 1000,
        hashed: 5000,
    };
    for (&count, share) in counts.iter().zip(simulation.coverage(spec, counts)) {
        let most = if count > 1 << (spec.precision() - 3) {
            0.98
        } else {
            1.0
        };
        assert!(
            (0.93..=most).contains(&share),
            "{share} at {count} in {spec}"
        );
    }
}

#[test]
fn presto_and_criteo_bounds_cover_95_percent() {
    for spec in ["presto:precision=10", "criteo:precision=10,bits=4"] {
        assert_coverage(
            spec,
            &[1, 10, 60, 100, 140, 500, 1000, 2500, 5000, 1_000_000_000],
        );
    }
}

#[test]
fn druid_bounds_cover_95_percent_across_its_bump() {
    assert_coverage("druid", &[10, 130, 270, 2000, 5000, 1_000_000]);
}

#[test]
fn datasketches_and_ultra_bounds_cover_95_percent() {
    for spec in ["datasketches:precision=10", "ultra:precision=10"] {
        assert_coverage(spec, &[1, 60, 100, 300, 1000, 5000, 1_000_000_000]);
    }
}

#[test]
fn postgres_bounds_cover_95_percent_even_as_its_registers_fill() {
    assert_coverage(
        "postgres:precision=10",
        &[1, 80, 81, 500, 2560, 1_000_000_000],
    );
    assert_coverage("postgres:precision=9,bits=2", &[500, 2000, 5000]);
}

#[test]
fn redis_bounds_cover_95_percent() {
    assert_coverage("redis", &[30, 400, 2100, 1_000_000]);
}

#[test]
fn bounds_follow_the_size_and_the_confidence() {
    let width = |count: i64, level| {
        let bounds = sketch_in("presto", 0..count).bounds(level).unwrap();
        (bounds.upper - bounds.lower) as f64 / bounds.estimate as f64
    };
    assert_eq!(parts(Sketch::default().bounds(0.95).unwrap()), [0; 3]);
    assert_eq!(
        parts(sketch_in("presto", 0..500).bounds(0.95).unwrap()),
        [500; 3]
    );
    assert!(width(1000, 0.95) < 0.75 * width(100_000, 0.95));
    assert!((width(100_000, 0.95) / (2.0 * 1.96 * 0.01625) - 1.0).abs() < 0.03);
    assert!((width(100_000, 0.6827) / (2.0 * 0.01625) - 1.0).abs() < 0.03);
}

#[test]
fn a_tenth_shared_is_found_far_better_than_by_subtraction() {
    let found = pairs::trials(Spec::default(), [45_000, 45_000, 5000], 400, 5000);
    assert!(
        found.subtracted.rms() > 1.7 * found.joint.rms(),
        "{} against {}",
        found.subtracted.rms(),
        found.joint.rms()
    );
    assert!(
        found
            .coverage
            .iter()
            .all(|share| (0.90..=0.99).contains(share)),
        "{:?}",
        found.coverage
    );
}

#[test]
fn identical_nested_disjoint_and_empty_sets() {
    for spec in SPECS {
        for count in [5, 400, 30_000] {
            let [set, larger, other] =
                [0..count, 0..3 * count, count..2 * count].map(|values| sketch_in(spec, values));
            let (size, empty) = (set.estimate(), Sketch::new(set.spec()));
            let with = |other: &Sketch| set.overlap(other, 0.999).unwrap();
            assert_eq!(
                (estimates(with(&set)), with(&set).jaccard),
                ([0, 0, size], 1.0),
                "{spec}"
            );
            assert_eq!(
                (estimates(with(&empty)), with(&empty).shared.upper),
                ([size, 0, 0], 0)
            );
            assert_eq!(with(&empty).only_a, set.bounds(0.999).unwrap());
            let nested = with(&larger);
            assert!(
                nested.only_a.lower == 0 && nested.shared.estimate * 10 >= size * 9,
                "{spec}: {nested:?}"
            );
            let disjoint = with(&other);
            assert!(
                disjoint.shared.lower == 0 && disjoint.jaccard < 0.1,
                "{spec}: {disjoint:?}"
            );
        }
    }
    let nothing = Sketch::default().overlap(&Sketch::default(), 0.95).unwrap();
    assert_eq!((estimates(nothing), nothing.jaccard), ([0; 3], 0.0));
}

#[test]
fn sparse_sketches_are_counted_directly_at_any_two_precisions() {
    for (format, low, high) in [
        ("presto", 9, 12),
        ("ultra", 9, 12),
        ("datasketches", 10, 13),
        ("postgres", 10, 13),
    ] {
        let (a, b) = (
            sketch_in(&format!("{format}:precision={low}"), 0..60),
            sketch_in(&format!("{format}:precision={high}"), 45..500),
        );
        let overlap = a.overlap(&b, 0.95).unwrap();
        assert_eq!(
            [overlap.only_a, overlap.only_b, overlap.shared].map(parts),
            [[45; 3], [440; 3], [15; 3]]
        );
        assert_eq!(overlap.jaccard, 0.03);
    }
}

#[test]
fn different_precisions_are_folded() {
    let (a, b) = (
        sketch_in("presto:precision=14", 0..30_000),
        sketch_in("presto:precision=11", 20_000..60_000),
    );
    let shared = a.overlap(&b, 0.99).unwrap().shared;
    let folded = sketch_in("presto:precision=11", 0..30_000)
        .overlap(&b, 0.99)
        .unwrap()
        .shared;
    assert_eq!((shared.lower, shared.upper), (folded.lower, folded.upper));
    assert!(
        (shared.lower..shared.upper).contains(&10_000) && shared.upper - shared.lower < 4000,
        "{shared:?}"
    );
}

#[test]
fn a_tiny_set_against_a_huge_one_may_lie_anywhere() {
    let spec = Spec::default();
    let huge = sketch_with(
        spec,
        &drawn_registers(&mut SmallRng::seed_from_u64(3), spec, 1e9),
    );
    let overlap = sketch_in("presto", 0..100).overlap(&huge, 0.95).unwrap();
    for bounds in [overlap.shared, overlap.only_a] {
        assert_eq!((bounds.lower, bounds.upper), (0, 100));
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_overlap_is_ordered_symmetric_and_within_its_sets(
        spec in select(&["presto:precision=4", "presto:precision=9", "druid", "criteo:precision=10,bits=4", "datasketches:precision=8", "postgres:precision=8,bits=3", "ultra:precision=8"][..]),
        log_sizes in [(); 3].map(|()| prop_oneof![-3.0..14.0f64, -3.0..70.0f64]),
        confidence in prop_oneof![Just(0.95), 1e-9..1.0f64, Just(1.0 - 1e-15)],
        seed in any::<u64>(),
    ) {
        let (spec, mut rng) = (spec.parse().unwrap(), SmallRng::seed_from_u64(seed));
        let [mut a, mut b, shared] = log_sizes.map(|log| sketch_with(spec, &drawn_registers(&mut rng, spec, log.exp2())));
        a.merge(&shared).and(b.merge(&shared)).unwrap();
        let (overlap, swapped) = (a.overlap(&b, confidence).unwrap(), b.overlap(&a, confidence).unwrap());
        prop_assert_eq!((overlap.shared, overlap.only_a), (swapped.shared, swapped.only_b));
        for bounds in [overlap.shared, overlap.only_a, overlap.only_b, a.bounds(confidence).unwrap()] {
            prop_assert!(parts(bounds).is_sorted(), "{:?}", overlap);
        }
        prop_assert!(overlap.shared.estimate <= a.estimate().min(b.estimate()));
        prop_assert!(overlap.only_a.estimate <= a.estimate() && (0.0..=1.0).contains(&overlap.jaccard));
    }
}
