//! The sketch kernels at precision 12, each beside what it should be compared with.
//!
//! ```sh
//! cargo bench --no-default-features --bench kernels
//! ```

use std::hint::black_box;

use cardinality_estimator::CardinalityEstimator;
use criterion::{Criterion, Throughput};
use datafusion_hll::Sketch;

/// Sketches in the column: 40 MB, more than the caches hold.
const SKETCHES: usize = 20_000;

/// Four standard errors.
#[track_caller]
fn assert_near(estimate: u64, exact: usize) {
    let error = estimate as f64 / exact as f64 - 1.0;
    assert!(error.abs() < 0.065, "{estimate} for {exact} values");
}

fn sketch_of<V: datafusion_hll::Value>(values: &[V]) -> Sketch {
    let mut sketch = Sketch::default();
    sketch.insert_all(values).expect("presto takes every value");
    sketch
}

fn insert(criterion: &mut Criterion) {
    for count in [20_000, 1_000_000] {
        let values: Vec<i64> = (0..count as i64)
            .map(|i| i.wrapping_mul(0x2545_f491_4f6c_dd1d))
            .collect();
        let ours = || sketch_of(black_box(&values)).estimate();
        let one_by_one = || {
            let mut sketch = Sketch::default();
            for value in black_box(&values) {
                sketch.insert(value).expect("presto takes every value");
            }
            sketch.estimate()
        };
        let peer = || {
            let mut sketch = CardinalityEstimator::<i64>::new();
            black_box(&values)
                .iter()
                .for_each(|value| sketch.insert(value));
            sketch.estimate() as u64
        };
        let mut group = criterion.benchmark_group(format!("insert {count} int64"));
        group.throughput(Throughput::Elements(count as u64));
        let contenders: [(&str, &dyn Fn() -> u64); 3] = [
            ("insert_all", &ours),
            ("insert", &one_by_one),
            ("cardinality-estimator", &peer),
        ];
        for (name, run) in contenders {
            assert_near(run(), count);
            group.bench_function(name, |bencher| bencher.iter(run));
        }
    }
}

/// Dense sketches of 5,000 to 25,000 values end to end, as in an Arrow column, and the size of
/// their union.
fn column() -> (Vec<u8>, Vec<usize>, usize) {
    let values: Vec<i64> = (0..SKETCHES as i64 * 100 + 25_000).collect();
    let (mut bytes, mut offsets, mut union) = (Vec::new(), vec![0], 0);
    for row in 0..SKETCHES {
        let end = row * 100 + 5_000 + row % 21 * 1_000;
        bytes.extend(sketch_of(&values[row * 100..end]).to_bytes());
        offsets.push(bytes.len());
        union = union.max(end);
    }
    (bytes, offsets, union)
}

fn read_column(criterion: &mut Criterion) {
    let (bytes, offsets, union) = column();
    let rows = || {
        offsets
            .windows(2)
            .map(|ends| &black_box(&bytes)[ends[0]..ends[1]])
    };
    let merge = || {
        let mut sketch = Sketch::default();
        rows().for_each(|row| sketch.merge_bytes(row).expect("a valid sketch"));
        sketch.estimate()
    };
    let count = || {
        rows()
            .map(|row| Sketch::estimate_bytes(row).expect("a valid sketch"))
            .sum::<u64>()
    };
    assert_near(merge(), union);
    assert_near(count(), SKETCHES * 15_000);

    let mut group = criterion.benchmark_group("column of dense sketches");
    group.throughput(Throughput::Elements(SKETCHES as u64));
    // Into memory that is already mapped, so that page faults do not flatter the others.
    let mut copy = bytes.clone();
    group.bench_function("copy", |bencher| {
        bencher.iter(|| black_box(&mut copy).copy_from_slice(&bytes))
    });
    group.bench_function("merge", |bencher| bencher.iter(merge));
    group.bench_function("count", |bencher| bencher.iter(count));
}

fn pack(criterion: &mut Criterion) {
    let sketch = sketch_of(&(0..100_000).collect::<Vec<i64>>());
    assert_eq!(
        Sketch::estimate_bytes(&sketch.to_bytes()),
        Ok(sketch.estimate())
    );
    let mut group = criterion.benchmark_group("one dense sketch");
    group.bench_function("pack", |bencher| {
        bencher.iter(|| black_box(&sketch).to_bytes())
    });
    group.bench_function("estimate", |bencher| {
        bencher.iter(|| black_box(&sketch).estimate())
    });
}

/// From stored bytes, as SQL does it, to all three counts and their intervals.
fn overlap(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("overlap of two dense sketches");
    for (name, a, b) in [
        ("a tenth shared", 0..50_000, 45_000..95_000),
        ("disjoint", 0..50_000, 50_000..100_000),
        ("nested", 0..5_000, 0..50_000),
        ("tiny and huge", 0..600, 300..5_000_000),
    ] {
        let shared = a.end.min(b.end) - b.start;
        let stored = [a, b].map(|values| sketch_of(&values.collect::<Vec<u64>>()).to_bytes());
        let run = |confidence| {
            let [a, b] = black_box(&stored)
                .each_ref()
                .map(|bytes| Sketch::from_bytes(bytes).expect("a valid sketch"));
            a.overlap(&b, confidence).expect("one format").shared
        };
        assert!(
            (run(0.999).lower..=run(0.999).upper).contains(&shared),
            "{name}"
        );
        group.bench_function(name, |bencher| bencher.iter(|| run(0.95)));
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    insert(&mut criterion);
    read_column(&mut criterion);
    pack(&mut criterion);
    overlap(&mut criterion);
    criterion.final_summary();
}
