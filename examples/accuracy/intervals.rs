//! How often the 95% intervals of `hll_bounds` and `hll_overlap` hold the truth.

use crate::simulate::Simulation;
use crate::{BILLION, SIMULATION, counts, pairs, print_header, print_row, spec};

fn share(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub fn of_counts() {
    // Five times the trials, so that the extremes over some 50 counts are not those of the noise.
    let simulation = Simulation {
        trials: 5 * SIMULATION.trials,
        hashed: 100_000,
    };
    print_header(
        "Coverage of hll_bounds",
        &["Spec", "Lowest", "Highest above m/8"],
    );
    let counts = [counts(1, 100_000, 3), vec![1_000_000, BILLION]].concat();
    for name in [
        "presto:precision=8",
        "presto",
        "redis",
        "druid",
        "criteo:precision=10,bits=4",
        "criteo",
        "datasketches",
        "postgres",
        "ultra",
    ] {
        let coverage = counts.iter().zip(simulation.coverage(spec(name), &counts));
        let lowest = coverage.clone().map(|(_, share)| share).fold(1.0, f64::min);
        let dense = coverage.filter(|(count, _)| **count > 1 << (spec(name).precision() - 3));
        let highest = dense.map(|(_, share)| share).fold(0.0, f64::max);
        print_row([format!("`{name}`"), share(lowest), share(highest)]);
    }
}

pub fn of_overlaps() {
    let columns = [
        "Spec",
        "Only in A",
        "Only in B",
        "Shared",
        "RMS error",
        "By subtraction",
        "Mean interval",
        "Coverage: shared",
        "Only in A",
        "Only in B",
    ];
    print_header("hll_overlap", &columns);
    for (name, sizes) in [
        ("presto", [200, 200, 100]),
        ("presto", [1000, 1000, 100]),
        ("presto", [45_000, 45_000, 5000]),
        ("presto", [50_000, 50_000, 5000]),
        ("presto", [50_000, 50_000, 50_000]),
        ("presto", [50_000, 50_000, 0]),
        ("presto", [0, 50_000, 5000]),
        ("presto", [1000, 100_000, 9000]),
        ("presto", [99_000, 99_000, 1000]),
        ("presto:precision=14", [99_000, 99_000, 1000]),
        ("presto:precision=16", [99_000, 99_000, 1000]),
        ("presto", [50, 10_000_000, 50]),
        ("redis", [50, 50, 50]),
        ("redis", [45_000, 45_000, 5000]),
        ("druid", [200, 200, 100]),
        ("druid", [45_000, 45_000, 5000]),
        ("criteo", [45_000, 45_000, 5000]),
        ("datasketches", [45_000, 45_000, 5000]),
        ("postgres", [45_000, 45_000, 5000]),
        ("ultra", [45_000, 45_000, 5000]),
    ] {
        let found = pairs::trials(spec(name), sizes, SIMULATION.trials, SIMULATION.hashed);
        let ([lower, upper], [only_a, only_b, shared]) =
            (found.interval, found.coverage.map(share));
        let errors = [&found.joint, &found.subtracted].map(|errors| format!("{:.1}", errors.rms()));
        let rest = [format!("{lower:.0} to {upper:.0}"), shared, only_a, only_b];
        print_row(
            [format!("`{name}`")]
                .into_iter()
                .chain(sizes.map(|n| n.to_string()))
                .chain(errors)
                .chain(rest),
        );
    }
}
