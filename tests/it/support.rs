//! Helpers that need no engine.

use datafusion_hll::{Sketch, Spec, Value};

#[path = "../../src/testing.rs"]
mod testing;
pub(crate) use testing::{hex, json_lines, seeded, unhex};

pub fn spec(precision: u8) -> Spec {
    format!("presto:precision={precision}").parse().unwrap()
}

pub fn sketch_of<V: Value>(precision: u8, values: impl IntoIterator<Item = V>) -> Sketch {
    let mut sketch = Sketch::new(spec(precision));
    sketch
        .insert_all(&values.into_iter().collect::<Vec<_>>())
        .unwrap();
    sketch
}
