//! The first-stage rule changes how a query runs, and nothing about its result.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use crate::engine::{Engine, as_text};
use crate::support::seeded;

const REWRITTEN: &str = "rollup_from=";

/// Keys over the integer columns `a`, `b` and `c`, of each type that the key cache has a way to
/// handle, and some that it has not.
const KEYS: &[&str] = &[
    "a",
    "b",
    "c",
    "a + b",
    "c * 1000000007",
    "c * 3001 - 9000",
    "b > 1",
    "arrow_cast(a, 'UInt8')",
    "arrow_cast(c, 'Date32')",
    "arrow_cast(b, 'Float64')",
    "arrow_cast(b, 'Decimal128(9, 2)')",
    "arrow_cast(c, 'Utf8')",
    "text",
    "words",
    "arrow_cast(repeat('long ', a) || b, 'Utf8View')",
];

const OURS: &[&str] = &[
    "approx_set(x)",
    "approx_set(text, 0.26)",
    "approx_set(x, 0.1) FILTER (WHERE b > 0)",
    "approx_distinct(x, 0.2)",
    "approx_distinct(arrow_cast(x, 'Int16')) FILTER (WHERE a < c)",
    "merge(s)",
    "merge(s) FILTER (WHERE x > 100)",
];

const BESIDE: &[&str] = &[
    "count(*)",
    "count(x) FILTER (WHERE a = 1)",
    "sum(x)",
    "sum(x / 7.0)",
    "sum(arrow_cast(x, 'Decimal128(12, 2)')) FILTER (WHERE c > 2)",
    "min(text)",
    "max(x)",
    "max([x])",
    "avg(x)",
    "avg(arrow_cast(x, 'Decimal128(12, 3)'))",
    "avg(arrow_cast(x, 'Duration(Second)')) FILTER (WHERE b = 0)",
];

fn load(engine: &Engine, rows: &[[Option<i64>; 4]]) {
    let column =
        |at: usize| Arc::new(Int64Array::from_iter(rows.iter().map(|row| row[at]))) as ArrayRef;
    let text = cast(&column(2), &DataType::Utf8).unwrap();
    let words = cast(&text, &"Dictionary(Int32, Utf8)".parse().unwrap()).unwrap();
    let sketch = |row: &[Option<i64>; 4]| {
        row[3].map(|x| crate::support::sketch_of(6 + (x % 3) as u8, x..x + x % 20).to_bytes())
    };
    engine.load(vec![
        ("a", column(0)),
        ("b", column(1)),
        ("c", column(2)),
        ("x", column(3)),
        ("text", cast(&text, &DataType::Utf8View).unwrap()),
        ("words", words),
        (
            "s",
            Arc::new(
                rows.iter()
                    .map(sketch)
                    .collect::<datafusion::arrow::array::BinaryArray>(),
            ),
        ),
    ]);
}

fn tables() -> impl Strategy<Value = Vec<[Option<i64>; 4]>> {
    let cell = |below: i64| prop::option::weighted(0.85, 0..below);
    let row = [cell(4), cell(3), cell(40), cell(300)];
    prop_oneof![1 => vec(row.clone(), 0..3), 4 => vec(row, 0..300)]
}

/// A `GROUP BY` in which each of `keys` is in some set, and often all are in one.
fn groupings(keys: Vec<&'static str>) -> impl Strategy<Value = String> {
    let all = keys.join(", ");
    let sets = vec(subsequence(keys.clone(), 0..=keys.len()), 0..5).prop_flat_map({
        let keys = keys.clone();
        move |sets| {
            let apart = keys.iter().map(|&key| vec![key]).collect();
            select(vec![
                [sets.clone(), vec![keys.clone()]].concat(),
                [sets, apart].concat(),
            ])
            .prop_shuffle()
        }
    });
    let listed = sets.prop_map(|sets| {
        let sets: Vec<_> = sets
            .iter()
            .map(|set| format!("({})", set.join(", ")))
            .collect();
        format!("GROUPING SETS ({})", sets.join(", "))
    });
    let mixed = format!("{}, ROLLUP ({all})", keys[0]);
    prop_oneof![
        2 => listed,
        1 => select(vec![
            format!("ROLLUP ({all})"),
            format!("CUBE ({all})"),
            mixed,
            all
        ])
    ]
}

fn queries() -> impl Strategy<Value = String> {
    let grouped = subsequence(KEYS, 1..=3)
        .prop_shuffle()
        .prop_flat_map(|keys| (Just(keys.clone()), groupings(keys)));
    let filter = select(vec!["true", "true", "a = 1", "x < 0"]);
    (
        grouped,
        subsequence(OURS, 1..=3),
        subsequence(BESIDE, 0..=4),
        filter,
    )
        .prop_map(|((keys, group_by), ours, beside, filter)| {
            let levels = format!("grouping({})", keys.join(", "));
            let levels = (group_by != keys.join(", ")).then_some(levels.as_str());
            let columns = keys.iter().copied().chain(levels).chain(ours).chain(beside);
            let columns: Vec<_> = columns
                .enumerate()
                .map(|(at, column)| format!("{column} AS c{at}"))
                .collect();
            format!(
                "SELECT {} FROM t WHERE {filter} GROUP BY {group_by}",
                columns.join(", ")
            )
        })
}

/// Sorted rows, with floats cut to the digits that the order of summing cannot touch.
fn comparable(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let rounded = |cell: String| match cell.parse::<f64>() {
        Ok(number) if cell.contains('.') && cell.len() > 14 => format!("{number:.7}"),
        Ok(number) if cell.ends_with(".0") => format!("{number:.7}"),
        _ => cell,
    };
    let mut rows: Vec<Vec<_>> = as_text(batches)
        .into_iter()
        .map(|row| row.into_iter().map(rounded).collect())
        .collect();
    rows.sort();
    rows
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn results_are_equal_with_the_rule_on_and_off(
        rows in tables(),
        sql in queries(),
        (partitions, batch_size) in (1..5usize, 2..120usize),
        (cache_keys, skip_partial) in (prop::bool::weighted(0.8), prop::bool::weighted(0.25)),
    ) {
        let engine = Engine::with(partitions, batch_size, None);
        load(&engine, &rows);
        if skip_partial {
            engine.text("SET datafusion.execution.skip_partial_aggregation_probe_rows_threshold = 10");
            engine.text("SET datafusion.execution.skip_partial_aggregation_probe_ratio_threshold = 0.1");
        }
        engine.text(&format!("SET hll.cache_group_keys = {cache_keys}"));
        let plan = engine.text(&format!("EXPLAIN {sql}"));
        let has_finest = plan.contains("groupBy=[[ROLLUP") || plan.contains("groupBy=[[CUBE");
        let has_sets = has_finest || plan.contains("groupBy=[[GROUPING SETS");
        prop_assert!(!has_sets || plan.contains("HllAggregateExec"), "{}", plan);
        prop_assert!((has_finest..=has_sets).contains(&plan.contains(REWRITTEN)), "{}", plan);
        let on = engine.run(&sql).unwrap();

        engine.text("SET hll.cache_group_keys = false");
        engine.text("SET hll.rewrite_grouping_sets = false");
        let off = engine.run(&sql).unwrap();
        prop_assert_eq!(on.first().map(RecordBatch::schema), off.first().map(RecordBatch::schema));
        prop_assert_eq!(comparable(&on), comparable(&off));
    }
}

#[test]
fn explain_shows_when_the_rule_fires() {
    let engine = Engine::new();
    load(&engine, &[[Some(1); 4]]);
    let plan = |calls: &str, group_by: &str| {
        engine.text(&format!(
            "EXPLAIN SELECT {calls} FROM t GROUP BY {group_by}"
        ))
    };
    assert!(plan("approx_set(x)", "CUBE (a, b)").contains("rollup_from=[a, b]"));
    let separate = plan("approx_set(x)", "GROUPING SETS ((a), (b))");
    assert!(separate.contains("HllAggregateExec") && !separate.contains(REWRITTEN));
    for (calls, group_by) in [
        ("count(x)", "CUBE (a, b)"),
        ("approx_set(x), count(DISTINCT x)", "CUBE (a, b)"),
        ("approx_set(x), median(x)", "CUBE (a, b)"),
        ("approx_set(x), array_agg(x ORDER BY c)", "CUBE (a, b)"),
    ] {
        assert!(
            !plan(calls, group_by).contains("HllAggregateExec"),
            "{calls} by {group_by}"
        );
    }
    engine.text("SET datafusion.explain.format = 'tree'");
    assert!(plan("approx_set(x)", "CUBE (a, b)").contains("rollup_from"));
    engine.text("SET hll.rewrite_grouping_sets = false");
    assert!(!plan("approx_set(x)", "CUBE (a, b)").contains("HllAggregateExec"));
}

#[test]
fn the_grand_total_has_a_row_over_no_input() {
    let engine = Engine::new();
    load(&engine, &[[Some(1); 4]]);
    let sql = "SELECT a, approx_set(x), approx_distinct(x), count(*), avg(x) FROM t WHERE x > 5 GROUP BY GROUPING SETS ((a), (), ())";
    assert!(engine.text(&format!("EXPLAIN {sql}")).contains(REWRITTEN));
    assert_eq!(engine.text(sql), "NULL NULL 0 0 NULL\nNULL NULL 0 0 NULL");
}

#[test]
fn sorted_input_gives_the_same_groups() {
    for (partitions, group_by) in [
        (1, "CUBE (value, value % 3)"),
        (3, "ROLLUP (value, value % 3)"),
        (3, "value, ROLLUP (value % 3)"),
    ] {
        let engine = Engine::with(partitions, 16, None);
        let sql = format!(
            "SELECT value, value % 3, approx_set(value / 2) FROM range(100) GROUP BY {group_by}"
        );
        assert!(engine.text(&format!("EXPLAIN {sql}")).contains(REWRITTEN));
        let on = comparable(&engine.run(&sql).unwrap());
        engine.text("SET hll.rewrite_grouping_sets = false");
        assert_eq!(on, comparable(&engine.run(&sql).unwrap()), "{group_by}");
    }
}

/// Keys that drift, spread and multiply take the cache through each of its states and out of use.
#[test]
fn keys_that_outgrow_the_cache_keep_their_groups() {
    let engine = Engine::with(2, 1000, None);
    engine.text("SET datafusion.execution.skip_partial_aggregation_probe_ratio_threshold = 1");
    engine.load(vec![(
        "v",
        Arc::new(Int64Array::from_iter_values(0..140_000)),
    )]);
    for keys in [
        "v / 2",
        "-(v / 70) * 100000",
        "CASE WHEN v < 70000 THEN -9223372036854775808 + v % 5 ELSE 9223372036854775807 - v % 5 END",
        "v % 70000 % 3000, v % 70000 / 20",
        "'key ' || v",
        "arrow_cast('a key that is too long for a view ' || (v % 900), 'Utf8View')",
        // `(x, NULL)` and `(NULL, x)` collide in DataFusion's table.
        "CASE WHEN v % 2 = 0 THEN v % 50000 / 2 END, CASE WHEN v % 2 = 1 THEN v % 50000 / 2 END",
        "nullif(v % 2, 0) * 0, nullif(v % 2, 1) * 0, v % 50000 / 2, v % 50000 / 20",
    ] {
        let sql = format!("SELECT {keys}, sum(v), approx_distinct(v) FROM t GROUP BY {keys}");
        let [on, off] = [true, false].map(|cache_keys| {
            engine.text(&format!("SET hll.cache_group_keys = {cache_keys}"));
            assert_eq!(
                engine
                    .text(&format!("EXPLAIN {sql}"))
                    .contains("HllAggregateExec"),
                cache_keys
            );
            comparable(&engine.run(&sql).unwrap())
        });
        assert!(on == off, "{keys}");
    }
}

#[test]
fn a_cache_that_memory_cannot_hold_is_dropped() {
    let engine = Engine::with(2, 1000, Some(16 << 20));
    let sql =
        "SELECT approx_distinct(value / 1000) FROM range(100000) GROUP BY value % 4 * 1000000";
    assert_eq!(engine.text(sql), "100\n100\n100\n100");
    // Each partition sends its four groups once under pressure, and once at the end.
    let plan = engine.text(&format!("EXPLAIN ANALYZE {sql}"));
    let first_stage = plan
        .lines()
        .find(|line| line.contains("HllAggregateExec"))
        .unwrap();
    assert!(first_stage.contains("output_rows=16,"), "{first_stage}");
}
