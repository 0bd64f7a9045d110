//! Helpers that need no engine.

use datafusion_hll::{Sketch, Spec, Value};

#[path = "../../src/testing.rs"]
mod testing;
pub(crate) use testing::seeded;

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn unhex(text: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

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

pub fn json_lines(text: &str) -> Vec<serde_json::Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
