//! Tests of size, run on request: `cargo test -- --ignored`. The first needs 10 GB of memory.

use std::sync::Arc;

use datafusion::arrow::array::{BinaryViewArray, Int64Array};

use crate::cli::Folder;
use crate::engine::Engine;
use crate::support::sketch_of;

#[test]
#[ignore = "needs 10 GB of memory"]
fn one_partition_emits_over_two_gibibytes_of_sketches() {
    const GROUPS: i64 = 1_100_000;
    let sketch = sketch_of(12, 0..1000);
    let engine = Engine::with(1, 8192, None);
    let stored = BinaryViewArray::from_iter_values([sketch.to_bytes()]);
    engine.load(vec![
        ("s", Arc::new(stored)),
        ("k", Arc::new(Int64Array::from(vec![0]))),
    ]);
    // Grouping sets keep the two stages apart, so the partial states are one array too.
    for group_by in ["value", "GROUPING SETS ((value))"] {
        let found = engine.text(&format!(
            "SELECT count(*), sum(hll_info(s)['bytes']), sum(CAST(s = (SELECT s FROM t) AS INT))
             FROM (SELECT merge(s) AS s FROM t CROSS JOIN range({GROUPS}) GROUP BY {group_by})"
        ));
        let bytes = GROUPS * sketch.to_bytes().len() as i64;
        assert!(bytes > i32::MAX.into());
        assert_eq!(found, format!("{GROUPS} {bytes} {GROUPS}"));
    }
}

#[test]
#[ignore = "takes minutes in the dev profile"]
fn a_million_groups_finish_in_256_megabytes_with_the_same_answer() {
    let sql = "SELECT count(*) AS groups, sum(cardinality(s)) AS total, sum(n) AS n, approx_set(s) AS fingerprint
               FROM (SELECT approx_set(value) AS s, approx_distinct(value) AS n FROM range(20000000) GROUP BY value % 1000000)";
    let (folder, limit) = (Folder::new(), ["--memory-limit", "256M"]);
    let expected = folder.csv(&[], sql);
    assert!(expected.contains("\n1000000,"), "{expected}");
    assert_eq!(folder.csv(&limit, sql), expected);
    let plan = folder.csv(&limit, &format!("EXPLAIN ANALYZE {sql}"));
    assert!(
        plan.split("spill_count=")
            .skip(1)
            .any(|rest| !rest.starts_with('0')),
        "{plan}"
    );
}
