//! The other systems' vectors through SQL, and our bytes under every plan.

use super::vectors::vectors;
use super::{SPECS, sketch_in, union_of};
use crate::engine::Engine;
use crate::support::hex;

#[test]
fn every_vector_is_counted_and_merged_in_one_mixed_column() {
    let all: Vec<_> = ["redis", "druid", "criteo", "datasketches", "postgres"]
        .into_iter()
        .flat_map(vectors)
        .collect();
    let rows: Vec<_> = (all.iter().enumerate())
        .map(|(k, vector)| {
            format!(
                "({k}, to_hyperloglog(X'{}', '{}'))",
                hex(&vector.bytes),
                vector.spec
            )
        })
        .collect();
    let found = Engine::with(3, 7, None).rows(&format!(
        "SELECT max(cardinality(s)), cardinality(merge(s)), hll_info(merge(s))['format']
         FROM (VALUES {}) v(k, s) CROSS JOIN range(3) GROUP BY k ORDER BY k",
        rows.join(", ")
    ));
    assert_eq!(found.len(), all.len());
    for (vector, row) in all.iter().zip(found) {
        vector.assert_count(row[0].parse().unwrap());
        // A union has no running estimate.
        let merged = match vector.json["params"]["mode"] == "HLL" {
            true => union_of([&vector.bytes]).estimate().to_string(),
            false => row[0].clone(),
        };
        assert_eq!(row[1], merged, "{}", vector.name);
        assert_eq!(row[2], vector.spec.format());
    }
}

#[test]
fn criteos_functions_give_criteos_bytes_and_counts() {
    let engine = Engine::new();
    let mut created = 0;
    for vector in vectors("criteo") {
        let (params, theirs) = (&vector.json["params"], hex(&vector.bytes));
        let (p, bits) = (&params["precision"], &params["bits_per_bucket"]);
        let count = engine.text(&format!("SELECT HllDistinctCount(X'{theirs}', {p})"));
        vector.assert_count(count.parse().unwrap());

        let mut synopsis = format!("X'{}'", hex(&vector.build().to_bytes()));
        if let Some([from, to]) = vector.json["input"]["range"].as_array().map(Vec::as_slice) {
            synopsis =
                format!("(SELECT HllCreateSynopsis(value, {p}, {bits}) FROM range({from}, {to}))");
            created += 1;
        }
        let sparse = params["generation"] == 2020;
        let exported = engine.text(&format!(
            "SELECT hll_convert({synopsis}, 'criteo:sparse={sparse}')"
        ));
        assert_eq!(exported, theirs, "{}", vector.name);
    }
    assert!(created > 10);
}

/// Clipped partial states or inner levels would show in the 4-bit totals.
#[test]
fn no_plan_changes_the_bytes_of_any_format() {
    const ROWS: i64 = 120_000;
    for spec in SPECS {
        let of =
            |keep: &dyn Fn(&i64) -> bool| hex(&sketch_in(spec, (0..ROWS).filter(keep)).to_bytes());
        let expected = [of(&|_| true), of(&|value| value % 3 == 0)].join("\n");
        for (partitions, rewrite) in [(1, false), (4, true)] {
            let engine = Engine::with(partitions, 4096, None);
            engine.rows(&format!("SET hll.rewrite_grouping_sets = {rewrite}"));
            let found = engine.text(&format!(
                "SELECT s FROM (SELECT a, b, approx_set(value, '{spec}') AS s
                                FROM (SELECT value, value % 3 AS a, value % 50 AS b FROM range({ROWS}))
                                GROUP BY ROLLUP (a, b))
                 WHERE b IS NULL AND coalesce(a, 0) = 0 ORDER BY a NULLS FIRST"
            ));
            assert!(found == expected, "{spec} in {partitions} partitions");
        }
    }
}

#[test]
fn every_format_slides_and_accumulates() {
    const DAY: i64 = 70;
    for spec in SPECS {
        let found = Engine::new().rows(&format!(
            "SELECT merge(s) OVER (ORDER BY d ROWS 2 PRECEDING), merge(s) OVER (ORDER BY d)
             FROM (SELECT value / {DAY} AS d, approx_set(value, '{spec}') AS s FROM range(12 * {DAY}) GROUP BY 1)
             ORDER BY d"
        ));
        assert_eq!(found.len(), 12);
        for (day, row) in (0i64..).zip(found) {
            let since = |first: i64| hex(&sketch_in(spec, first * DAY..(day + 1) * DAY).to_bytes());
            assert!(
                row == [since(0.max(day - 2)), since(0)],
                "{spec} on day {day}"
            );
        }
    }
}

/// The three sets of precision 12 turn dense only together, and may lie in any partitions.
#[test]
fn no_plan_changes_the_precision_of_a_datasketches_union() {
    let part = |p: u8, ids| sketch_in(&format!("datasketches:precision={p}"), ids).to_bytes();
    let parts = [
        part(12, 0..380i64),
        part(14, 0..5000),
        part(12, 380..760),
        part(4, 0..7),
        part(12, 760..1140),
    ];
    let rows = (0..)
        .zip(&parts)
        .map(|(k, bytes)| format!("({k}, X'{}')", hex(bytes)));
    let table = format!("(VALUES {}) v(k, s)", rows.collect::<Vec<_>>().join(", "));
    let [fewer, all] = [14, 12].map(|p| hex(&part(p, 0..5000)));
    for (partitions, batch) in [(1, 100), (2, 1), (5, 2)] {
        let engine = Engine::with(partitions, batch, None);
        let grouped = format!(
            "SELECT merge(s) FROM {table} GROUP BY ROLLUP (k < 4) ORDER BY k < 4 DESC NULLS LAST"
        );
        assert!(engine.rows(&grouped).concat() == [fewer.clone(), hex(&parts[4]), all.clone()]);
        let sliding =
            format!("SELECT merge(s) OVER (ORDER BY k ROWS 4 PRECEDING) FROM {table} ORDER BY k");
        assert!(engine.rows(&sliding).concat()[3..] == [fewer.clone(), all.clone()]);
    }
}
