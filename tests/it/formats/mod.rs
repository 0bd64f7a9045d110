//! The formats of Redis, Druid and Criteo, and what holds for every format.

mod accuracy;
mod any_bytes;
mod faults;
mod intervals;
#[path = "../../../examples/accuracy/pairs.rs"]
mod pairs;
mod properties;
mod redis_server;
#[path = "../../../examples/accuracy/simulate.rs"]
mod simulate;
#[cfg(feature = "cli")]
mod sql;
mod vectors;

use datafusion_hll::{Sketch, Value};

/// One spec for each way of hashing and of packing.
pub const SPECS: [&str; 9] = [
    "presto:precision=11",
    "redis",
    "druid",
    "druid:hash=query",
    "criteo:precision=10,bits=4",
    "criteo:precision=11,bits=5",
    "criteo:precision=10,bits=6",
    "criteo:precision=12,bits=8",
    "presto:precision=7",
];

pub fn sketch_in<V: Value>(spec: &str, values: impl IntoIterator<Item = V>) -> Sketch {
    let mut sketch = Sketch::new(spec.parse().unwrap());
    sketch
        .insert_all(&values.into_iter().collect::<Vec<_>>())
        .unwrap();
    sketch
}
