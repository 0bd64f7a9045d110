//! How close our count of a DataSketches sketch with no running estimate is to the library's own.

use datafusion_hll::Sketch;
use datasketches::hll::HllSketch;

use crate::{counts, percent, print_header, print_row, spec};

/// The registers to go through at each precision, in sketches of up to 16 values a register.
const WORK: u64 = 1 << 23;

pub fn against_the_library() {
    let columns = ["Precision", "Sketches", "Equal", "99% within", "All within"];
    print_header(
        "DataSketches' composite estimate, against Apache's crate, in standard errors",
        &columns,
    );
    for precision in 4..=21 {
        let spec = spec(&format!("datasketches:precision={precision}"));
        let m = 1 << precision;
        let mut pairs = Vec::new();
        for trial in 0..(WORK / m).min(1000) {
            let (mut sketch, mut inserted) = (Sketch::new(spec), 0);
            for count in counts(m / 8, 16 * m, 16) {
                let values: Vec<u64> = (inserted..count).map(|i| (trial << 32) + i).collect();
                sketch
                    .insert_all(&values)
                    .expect("every format takes integers");
                inserted = count;
                let theirs =
                    HllSketch::deserialize(&sketch.to_bytes()).expect("the library reads ours");
                pairs.push((sketch.estimate() as f64, theirs.estimate()));
            }
        }
        let equal = pairs.iter().filter(|pair| pair.0 == pair.1.round()).count();
        let gap = |&(ours, theirs): &(f64, f64)| (ours - theirs.round()).abs() / theirs;
        let mut gaps = Vec::from_iter(pairs.iter().map(gap));
        gaps.sort_by(f64::total_cmp);
        let within = |share: usize| gaps[(gaps.len() - 1) * share / 100] / spec.standard_error();
        print_row([
            precision.to_string(),
            pairs.len().to_string(),
            percent(equal as f64 / pairs.len() as f64),
            format!("{:.3}", within(99)),
            format!("{:.3}", within(100)),
        ]);
    }
}
