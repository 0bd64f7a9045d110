//! The accumulators under every way that DataFusion drives them.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::col;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::engine::Engine;
use crate::support::{hex, seeded, sketch_of};

fn column(values: impl IntoIterator<Item = Option<i64>>) -> ArrayRef {
    Arc::new(Int64Array::from_iter(values))
}

/// What `approx_set(x, 0.1)` prints for these values.
fn printed<'a>(values: impl IntoIterator<Item = &'a Option<i64>>) -> String {
    let sketch = sketch_of(7, values.into_iter().flatten());
    if sketch.is_empty() {
        "NULL".to_owned()
    } else {
        hex(&sketch.to_bytes())
    }
}

fn accumulator(function: &str) -> Box<dyn GroupsAccumulator> {
    let schema = Arc::new(Schema::new(vec![Field::new("x", DataType::Int64, true)]));
    let call = AggregateExprBuilder::new(
        Engine::new().0.udaf(function).unwrap(),
        vec![col("x", &schema).unwrap()],
    );
    call.schema(schema)
        .alias("a")
        .build()
        .unwrap()
        .create_groups_accumulator()
        .unwrap()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn bytes_do_not_depend_on_the_plan(
        rows in vec((prop_oneof![0..3i64, 0..60i64], prop::option::of(0..300i64), prop::option::of(any::<bool>())), 1..500),
        partitions in 1..9usize,
        batch_size in 1..200usize,
        (skip_partial, cache_keys, ordered) in any::<(bool, bool, bool)>(),
    ) {
        let engine = Engine::with(partitions, batch_size, None);
        engine.text(&format!("SET hll.cache_group_keys = {cache_keys}"));
        if skip_partial {
            engine.text("SET datafusion.execution.skip_partial_aggregation_probe_rows_threshold = 1");
            engine.text("SET datafusion.execution.skip_partial_aggregation_probe_ratio_threshold = 0");
        }
        engine.load(vec![
            ("k", column(rows.iter().map(|row| Some(row.0)))),
            ("x", column(rows.iter().map(|row| row.1))),
            ("f", Arc::new(BooleanArray::from_iter(rows.iter().map(|row| row.2)))),
        ]);
        let mut groups = BTreeMap::<i64, Vec<Option<i64>>>::new();
        for (key, value, filter) in &rows {
            groups.entry(*key).or_default().push(value.filter(|_| *filter == Some(true)));
        }
        let expected: Vec<_> = groups.iter().map(|(key, values)| vec![key.to_string(), printed(values)]).collect();

        // Sorted input makes DataFusion emit its groups a few at a time.
        let t = if ordered { "(SELECT * FROM t ORDER BY k LIMIT 1000)" } else { "t" };
        let direct = format!("SELECT k, approx_set(x, 0.1) FILTER (WHERE f) FROM {t} GROUP BY k ORDER BY k");
        prop_assert_eq!(&engine.rows(&direct), &expected);
        let merged = format!(
            "SELECT k, merge(s) FILTER (WHERE f) FROM (SELECT k, f, approx_set(x, 0.1) AS s FROM {t} GROUP BY k, f, x % 3)
             GROUP BY k ORDER BY k"
        );
        prop_assert_eq!(&engine.rows(&merged), &expected);
        prop_assert_eq!(engine.text("SELECT approx_set(x, 0.1) FILTER (WHERE f) FROM t"), printed(groups.values().flatten()));
    }
}

#[test]
fn spilling_changes_no_byte() {
    for group_by in ["value % 3001", "ROLLUP (value % 7, value % 3001)"] {
        let sql = format!(
            "SELECT approx_set(value, 0.05) AS s, approx_distinct(value) FROM range(300000) GROUP BY {group_by}"
        );
        let (free, tight) = (
            Engine::with(1, 8192, None),
            Engine::with(3, 128, Some(3 << 20)),
        );
        let [expected, found] = [&free, &tight].map(|engine| {
            let mut rows = engine.rows(&sql);
            rows.sort();
            rows
        });
        assert!(found == expected, "{group_by}");
        let plan = tight.text(&format!("EXPLAIN ANALYZE {sql}"));
        let last_stage = plan
            .lines()
            .find(|line| line.contains("mode=Final"))
            .unwrap();
        assert!(
            last_stage.contains("spill_count=") && !last_stage.contains("spill_count=0"),
            "{plan}"
        );
    }
}

#[test]
fn reported_memory_follows_the_sketches() {
    let mut sketches = accumulator("approx_set");
    let groups: Vec<usize> = (0..20_000).map(|row| row / 2).collect();
    for batch in groups.chunks(100) {
        sketches
            .update_batch(&[column((0..100).map(Some))], batch, None, 10_000)
            .unwrap();
    }
    let small = sketches.size();
    assert!(
        (10_000 * 8..10_000 * 90).contains(&small),
        "{small} bytes for 10,000 groups of two"
    );

    for group in 0..100 {
        for start in (0..2000).step_by(100) {
            sketches
                .update_batch(
                    &[column((start..start + 100).map(Some))],
                    &[group; 100],
                    None,
                    10_000,
                )
                .unwrap();
        }
    }
    let dense = sketches.size() - small;
    assert!(
        (100 * 4096..100 * 4200).contains(&dense),
        "{dense} bytes for 100 dense groups"
    );

    assert_eq!(sketches.state(EmitTo::First(50)).unwrap()[0].len(), 50);
    assert_eq!(sketches.size(), small + dense / 2);
    assert_eq!(sketches.evaluate(EmitTo::All).unwrap().len(), 9_950);
    assert_eq!(sketches.size(), 0);
}

#[test]
fn a_skipped_partial_aggregation_costs_eight_bytes_a_row() {
    let mut counts = accumulator("approx_distinct");
    let filter = BooleanArray::from(vec![Some(true), Some(true), Some(false), None, Some(true)]);
    let states = counts
        .convert_to_state(
            &[column([Some(1), None, Some(3), Some(4), Some(5)])],
            Some(&filter),
        )
        .unwrap();
    assert_eq!(states[0].as_binary::<i64>().values().len(), 2 * 8);
    counts.merge_batch(&states, &[0, 1, 1, 1, 0], 2).unwrap();
    assert_eq!(
        counts
            .evaluate(EmitTo::All)
            .unwrap()
            .as_primitive::<UInt64Type>()
            .values(),
        &[2, 0]
    );
}

/// 30 trials measure an RMS error to within 13%, so 1.4 is three deviations out.
#[test]
fn approx_distinct_keeps_its_standard_error() {
    let engine = Engine::new();
    for (value, n) in [
        ("value", 300),
        ("value * 4096", 3000),
        ("value", 20_000),
        ("'user-' || value", 2500),
    ] {
        let ratio: f64 = engine
            .text(&format!(
                "SELECT sqrt(avg(power(CAST(n AS DOUBLE) / {n} - 1, 2))) / 0.0325
                 FROM (SELECT approx_distinct({value}, 0.033) AS n FROM range(30 * {n}) GROUP BY value / {n})"
            ))
            .parse()
            .unwrap();
        assert!(
            (0.3..1.4).contains(&ratio),
            "{ratio} times the error for {n} of {value}"
        );
    }
}
