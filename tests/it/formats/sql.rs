//! The other systems' vectors through SQL, and our bytes under every plan.

use super::vectors::vectors;
use super::{SPECS, sketch_in};
use crate::engine::Engine;
use crate::support::hex;

#[test]
fn every_vector_is_counted_and_merged_in_one_mixed_column() {
    let all: Vec<_> = ["redis", "druid", "criteo"]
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
        assert_eq!(row[1], row[0], "{}", vector.name);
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
