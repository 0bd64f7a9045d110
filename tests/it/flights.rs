//! Real data through the `hll` command, against the numbers and files that Trino made of it.

use crate::cli::Folder;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Trino gives 4072 for the total. The derived bias curve gives one less.
const PLANES: &str = "origin,planes\nEWR,3042\nJFK,1969\nLGA,2942\n,4071\n";

fn hll(folder: &Folder, args: &[&str]) -> String {
    let flights = format!("flights={ROOT}/data/flights.parquet");
    let trino = format!("trino={ROOT}/tests/data/trino-monthly");
    folder.stdout(
        &[
            &["--format", "csv", "--table", &flights, "--table", &trino],
            args,
        ]
        .concat(),
    )
}

fn planes(folder: &Folder, sketch: &str, from: &str) -> String {
    let sql = format!(
        "SELECT origin, cardinality({sketch}) AS planes FROM {from} GROUP BY ROLLUP (origin) ORDER BY 1"
    );
    hll(folder, &["-c", &sql])
}

#[test]
fn planes_by_origin_are_trinos() {
    let folder = Folder::new();
    assert_eq!(planes(&folder, "approx_set(tailnum)", "flights"), PLANES);
    assert_eq!(
        planes(&folder, "merge(CAST(planes AS HYPERLOGLOG))", "trino"),
        PLANES
    );
}

#[test]
fn our_monthly_sketches_are_trinos_byte_for_byte() {
    let sql = "SELECT count(*) AS n FROM trino JOIN (
                   SELECT origin, date_part('month', ds) AS month, approx_set(tailnum) AS planes FROM flights GROUP BY 1, 2
               ) ours USING (origin, month, planes)";
    assert_eq!(hll(&Folder::new(), &["-c", sql]), "n\n36\n");
}

#[test]
fn the_readmes_job_counts_from_a_stored_table_that_merges_with_trinos() {
    let folder = Folder::new();
    let printed = hll(&folder, &["-f", &format!("{ROOT}/examples/flights.sql")]);
    for line in [
        "EWR,3042,3040,",
        "JFK,1969,1957,",
        "LGA,2942,2944,",
        "all,4071,4043,",
        "\n2766,",
    ] {
        assert!(printed.contains(line), "no {line} in {printed}");
    }
    let both = "(SELECT origin, planes FROM 'daily_planes.parquet' UNION ALL SELECT origin, planes FROM trino)";
    assert_eq!(planes(&folder, "merge(planes)", both), PLANES);
}

/// The tables were written by version 0.1.0, and must stay as they are.
#[test]
fn a_table_stored_by_the_first_release_equals_a_fresh_one() {
    let sql = format!(
        "SELECT count(*) AS n FROM '{ROOT}/tests/data/released/0.1.0.parquet' JOIN (
             SELECT carrier, approx_set(tailnum) AS planes, approx_set(flight, 0.05) AS flights, approx_set(ds, 0.005) AS days
             FROM flights GROUP BY 1
         ) ours USING (carrier, planes, flights, days)"
    );
    assert_eq!(hll(&Folder::new(), &["-c", &sql]), "n\n16\n");
    let sql = format!(
        "SELECT count(*) AS n FROM '{ROOT}/tests/data/released/0.1.0-formats.parquet' JOIN (
             SELECT carrier, approx_set(tailnum, 'redis') AS redis, approx_set(concat(tailnum, ds), 'druid') AS druid,
                    approx_set(flight, 'druid:hash=query') AS druid_query, HllCreateSynopsis(flight, 10, 5) AS criteo
             FROM flights GROUP BY 1
         ) ours USING (carrier, redis, druid, druid_query, criteo)"
    );
    assert_eq!(hll(&Folder::new(), &["-c", &sql]), "n\n16\n");
    let sql = format!(
        "SELECT count(*) AS n FROM '{ROOT}/tests/data/released/0.1.0-lake.parquet' JOIN (
             SELECT carrier, approx_set(tailnum, 'datasketches:precision=10') AS spark,
                    approx_set(concat(tailnum, ds), 'datasketches:precision=10,bits=4,strings=utf16') AS hive,
                    approx_set(flight / 4.0, 'datasketches:precision=9,bits=6') AS floats,
                    approx_set(tailnum, 'postgres') AS postgres, approx_set(flight::INT, 'postgres:explicit=0') AS narrow,
                    approx_set(tailnum, 'ultra:precision=10') AS ultra, approx_set(ds, 'ultra') AS days
             FROM flights GROUP BY 1
         ) ours USING (carrier, spark, hive, floats, postgres, narrow, ultra, days)"
    );
    assert_eq!(hll(&Folder::new(), &["-c", &sql]), "n\n16\n");
}
