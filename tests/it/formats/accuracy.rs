//! Seeded, small versions of the simulations in `examples/accuracy`.

use datafusion_hll::{Sketch, Spec};
use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::simulate::{Simulation, drawn_registers, sketch_with};
use super::sketch_in;

const BOUND: f64 = 1.15;

/// The RMS errors of `cardinality` and of `improved` from `m / 2` to a billion values, in standard
/// errors. Each has a spread of about `1 / √(2 × trials)` of its own.
fn errors(spec: &str, trials: u32) -> [Vec<f64>; 2] {
    let spec: Spec = spec.parse().unwrap();
    let m = 1 << spec.precision();
    let counts = [
        m / 2,
        m,
        m * 5 / 2,
        m * 21 / 8,
        5 * m,
        1_000_000,
        1_000_000_000,
    ];
    let simulation = Simulation {
        trials,
        hashed: 3 * m,
    };
    let estimates = |sketch: &Sketch| {
        [
            sketch.estimate() as f64,
            sketch.estimate_by("improved").unwrap(),
        ]
    };
    let errors = simulation.run(spec, &counts, estimates);
    errors.map(|errors| {
        errors
            .iter()
            .map(|at| at.rms() / spec.standard_error())
            .collect()
    })
}

#[track_caller]
fn assert_level(errors: &[f64]) {
    assert!(
        errors.iter().all(|error| (0.6..BOUND).contains(error)),
        "{errors:?}"
    );
}

#[test]
fn presto_and_criteo_have_no_bump() {
    for spec in ["presto:precision=11", "criteo:precision=10,bits=4"] {
        assert_level(&errors(spec, 300)[0]);
    }
}

#[test]
fn redis_has_no_bump() {
    assert_level(&errors("redis", 150)[0]);
}

#[test]
fn datasketches_has_no_bump() {
    assert_level(&errors("datasketches:precision=10,bits=4", 300)[0]);
}

/// Its standard error is `0.761/√m`, and `improved` sees only the HyperLogLog within it.
#[test]
fn ultra_has_no_bump_and_beats_hyperloglog_by_a_quarter() {
    let [own, plain] = errors("ultra:precision=10", 300);
    assert_level(&own);
    assert!(
        own[6] > 0.9 && own[6] < 0.8 * plain[6],
        "{own:?}, {plain:?}"
    );
}

#[test]
fn druid_and_postgres_have_a_bump_and_improved_removes_it() {
    for spec in ["druid", "postgres"] {
        let [own, improved] = errors(spec, 300);
        assert!(own[2].max(own[3]) > BOUND, "{own:?}");
        assert_level(&improved);
    }
}

/// Of 100 million values, only the highest of each register counts. Each goes through our writer in
/// a sketch of its own, and over half of them need the floating max.
#[test]
fn single_value_druid_sketches_keep_their_high_ranks() {
    let spec = "druid".parse().unwrap();
    let registers = drawn_registers(&mut SmallRng::seed_from_u64(1), spec, 1e8);
    let mut union = Sketch::new(spec);
    for (index, &rank) in registers.iter().enumerate() {
        let mut single = vec![0; registers.len()];
        single[index] = rank;
        union
            .merge_bytes(&sketch_with(spec, &single).to_bytes())
            .unwrap();
    }
    assert_eq!(union, sketch_with(spec, &registers));
    assert!(
        union.estimate().abs_diff(100_000_000) < 7_000_000,
        "{union:?}"
    );
    // A value of rank 17, and one of rank 64.
    assert_eq!(sketch_in("druid", ["user-23947"]).to_bytes()[4], 17);
    assert_eq!(sketch_in("druid", [""]).to_bytes()[4], 64);
}
