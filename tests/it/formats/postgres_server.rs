//! Both ways through a real PostgreSQL with the `hll` extension, on request. They need `psql`, and
//! only read.
//!
//! ```sh
//! HLL_POSTGRES_URL=postgresql://127.0.0.1/test cargo test --no-default-features postgres_server -- --ignored
//! ```

use std::io::Write;
use std::ops::Range;
use std::process::{Command, Stdio};

use datafusion_hll::Sketch;

use super::{sketch_in, union_of};
use crate::support::{hex, unhex};

/// `log2m`, `regwidth`, `expthresh` and `sparseon`.
type Parameters = (u8, u8, i16, u8);

const DEFAULT: Parameters = (11, 5, -1, 1);
const PARAMETERS: [Parameters; 12] = [
    DEFAULT,
    (4, 5, -1, 1),
    (7, 1, -1, 1),
    (8, 2, 0, 1),
    (10, 3, 1, 1),
    (10, 4, 256, 1),
    (11, 5, 8192, 0),
    (12, 5, 0, 0),
    (12, 6, -1, 1),
    (9, 7, 16, 1),
    (14, 5, -1, 1),
    (17, 5, -1, 1),
];
/// Empty, on both sides of the default's two switches, and full.
const COUNTS: [i64; 12] = [0, 1, 2, 17, 160, 161, 700, 780, 781, 900, 5200, 60_000];

/// The cells of the one row that each query gives.
fn ask(queries: &[String]) -> Vec<Vec<String>> {
    let url =
        std::env::var("HLL_POSTGRES_URL").expect("set HLL_POSTGRES_URL to a database with hll");
    let mut script = tempfile::tempfile().unwrap();
    script.write_all(queries.join(";\n").as_bytes()).unwrap();
    std::io::Seek::rewind(&mut script).unwrap();
    let output = Command::new("psql")
        .args([
            "--no-psqlrc",
            "--tuples-only",
            "--no-align",
            "--set=ON_ERROR_STOP=1",
            "--dbname",
            &url,
        ])
        .env("PGCLIENTENCODING", "UTF8")
        .stdin(script)
        .stderr(Stdio::inherit())
        .output()
        .expect("psql is installed");
    assert!(output.status.success());
    let cells = |line: &str| {
        line.split('|')
            .map(|cell| cell.replace("\\x", ""))
            .collect()
    };
    let rows: Vec<_> = str::from_utf8(&output.stdout)
        .unwrap()
        .lines()
        .map(cells)
        .collect();
    assert_eq!(rows.len(), queries.len());
    rows
}

fn spec((p, bits, explicit, sparse): Parameters) -> String {
    format!(
        "postgres:precision={p},bits={bits},explicit={explicit},sparse={}",
        sparse == 1
    )
}

/// The server's sketch of `hash`, an expression of the number `i`.
fn aggregated(hash: &str, ids: Range<i64>, parameters: Parameters) -> String {
    let ((p, bits, explicit, sparse), Range { start, end }) = (parameters, ids);
    let arguments = format!("{p}, {bits}, {explicit}, {sparse}");
    format!(
        "(SELECT coalesce(hll_add_agg({hash}, {arguments}), hll_empty({arguments}))
          FROM generate_series({start}, {end} - 1) AS i)"
    )
}

fn literal(sketch: &Sketch) -> String {
    format!("'\\x{}'::hll", hex(&sketch.to_bytes()))
}

fn with_count(sketch: &str) -> String {
    format!("SELECT s, hll_cardinality(s) FROM (SELECT {sketch} AS s) AS t")
}

/// Checks the server's bytes and count against ours, and says whether it had a count.
#[track_caller]
fn assert_same(row: &[String], ours: &Sketch) -> bool {
    assert!(row[0] == hex(&ours.to_bytes()), "{ours:?}");
    assert_eq!(Sketch::estimate_bytes(&unhex(&row[0])), Ok(ours.estimate()));
    let count: f64 = row[1].parse().unwrap();
    assert!(
        count.is_nan() || count.round() as u64 == ours.estimate(),
        "{ours:?}, not {count}"
    );
    !count.is_nan()
}

fn cases() -> impl Iterator<Item = (Parameters, i64)> {
    PARAMETERS
        .into_iter()
        .flat_map(|parameters| COUNTS.map(|count| (parameters, count)))
}

#[test]
#[ignore = "needs a PostgreSQL server"]
fn what_postgresql_builds_has_our_bytes_and_count() {
    let query =
        |(parameters, count)| with_count(&aggregated("hll_hash_bigint(i)", 0..count, parameters));
    let mut without_a_count = 0;
    for ((parameters, count), row) in cases().zip(ask(&Vec::from_iter(cases().map(query)))) {
        let ours = sketch_in(&spec(parameters), 0..count);
        if !assert_same(&row, &ours) && parameters.1 > 5 {
            let error = ours.estimate() as f64 / count as f64 - 1.0;
            assert!(error.abs() < 3.0 * ours.spec().standard_error(), "{ours:?}");
            without_a_count += 1;
        }
    }
    assert!(without_a_count > 0);
}

#[test]
#[ignore = "needs a PostgreSQL server"]
fn each_type_is_hashed_as_postgresql_hashes_it() {
    for ids in [-50..50, -3000..3000] {
        let (all, spec) = (|| ids.clone(), &spec(DEFAULT));
        let text = |id: i64| "é😀".repeat(id.rem_euclid(9) as usize) + &id.to_string();
        let spelt = "repeat('é😀', (i % 9 + 9) % 9) || i";
        let typed = [
            (
                "hll_hash_boolean(i > 0)".to_owned(),
                sketch_in(spec, all().map(|id| id > 0)),
            ),
            (
                "hll_hash_smallint(i::smallint)".to_owned(),
                sketch_in(spec, all().map(|id| id as i16)),
            ),
            (
                "hll_hash_integer(i::integer)".to_owned(),
                sketch_in(spec, all().map(|id| id as i32)),
            ),
            (
                "hll_hash_bigint(i::bigint << 33)".to_owned(),
                sketch_in(spec, all().map(|id| id << 33)),
            ),
            (
                format!("hll_hash_text({spelt})"),
                sketch_in(spec, all().map(text)),
            ),
            (
                "hll_hash_bytea(int8send(i))".to_owned(),
                sketch_in(spec, all().map(i64::to_be_bytes)),
            ),
        ];
        let queries = typed
            .each_ref()
            .map(|(hash, _)| with_count(&aggregated(hash, all(), DEFAULT)));
        for (row, (hash, ours)) in ask(&queries).iter().zip(&typed) {
            assert!(assert_same(row, ours), "{hash}");
        }
    }
}

#[test]
#[ignore = "needs a PostgreSQL server"]
fn what_is_built_here_is_counted_extended_and_united_by_postgresql() {
    let (mut queries, mut expected) = (Vec::new(), Vec::new());
    for (parameters, count) in cases() {
        let of = |ids: Range<i64>| sketch_in(&spec(parameters), ids);
        let (ours, later) = (literal(&of(0..count)), count / 2..count + 9);
        let theirs = aggregated("hll_hash_bigint(i)", later.clone(), parameters);
        queries.extend(
            [
                &ours,
                &format!("{ours} || hll_hash_bigint({count})"),
                &format!("{ours} || {theirs}"),
            ]
            .map(|sql| with_count(sql)),
        );
        expected.extend([
            of(0..count),
            of(0..count + 1),
            union_of([of(0..count), of(later)].map(|part| part.to_bytes())),
        ]);
    }
    for (row, ours) in ask(&queries).iter().zip(&expected) {
        assert_same(row, ours);
    }
}

/// With fields of under 8 bits the extension can erase register 0 of its own sparse layout.
#[test]
#[ignore = "needs a PostgreSQL server"]
fn the_shortest_fields_keep_their_first_register() {
    let parameters = [
        (4, 1, 0, 1),
        (4, 2, 0, 1),
        (4, 3, 0, 1),
        (5, 2, 0, 1),
        (6, 1, 0, 1),
    ];
    let sets = (0..40).flat_map(|start| (1..9).map(move |len| 100 * start..100 * start + len));
    let ours: Vec<_> = sets
        .flat_map(|ids: Range<i64>| parameters.map(|one| sketch_in(&spec(one), ids.clone())))
        .collect();
    let queries: Vec<_> = ours
        .iter()
        .map(|sketch| format!("SELECT hll_cardinality({})", literal(sketch)))
        .collect();
    for (row, ours) in ask(&queries).iter().zip(&ours) {
        assert_eq!(
            row[0].parse::<f64>().unwrap().round() as u64,
            ours.estimate(),
            "{}",
            literal(ours)
        );
    }
}
