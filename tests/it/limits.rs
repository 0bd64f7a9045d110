//! Input past a stated limit is refused, and `--memory-limit` holds.
//!
//! The sizes here suit the dev profile. `benches/compare/limits.py` has the same cases at full size.

use std::fs;
use std::process::Output;
use std::thread::sleep;
use std::time::Duration;

use crate::cli::Folder;
use crate::pipeline::assert_has;

fn chain(term: &str, operator: &str, terms: usize) -> String {
    vec![term; terms].join(operator)
}

#[test]
fn a_chain_that_is_too_long_is_refused() {
    let dir = Folder::new();
    for sql in [
        format!("SELECT {}", chain("1", " * ", 20_000)),
        format!("SELECT {}", chain("1", "+", 3_000_000)),
        format!("EXPLAIN SELECT 1 WHERE {}", chain("true", " OR ", 10_001)),
        format!(
            "COPY ({}) TO 'out.csv'",
            chain("SELECT 1", " UNION ALL ", 20_000)
        ),
    ] {
        dir.write("long.sql", sql);
        dir.fails(&["-f", "long.sql"], "SELECT 1", &["more than 10000 terms"]);
    }
    let count = dir.hll(&["count", "t", "--where", &chain("1", "*", 20_000)]);
    assert_has(
        &crate::pipeline::finish(count, 1).err,
        &["more than 10000 terms"],
    );
}

#[test]
fn long_sql_that_is_not_deep_is_run() {
    let (dir, signs) = (Folder::new(), "+".repeat(200_000));
    let sql = format!(
        "/* {signs} */ SELECT length('{signs}') AS a, 1 IN ({}) AS b -- {signs}",
        chain("-2", ",", 200)
    );
    dir.write("long.sql", sql);
    assert_eq!(
        dir.stdout(&["--format", "csv", "-f", "long.sql"]),
        "a,b\n200000,false\n"
    );
}

/// The parser's tree is copied and printed before it is planned, and this one is too deep for that
/// on a stack of the usual size. Planning it in full would take minutes in the dev profile.
#[test]
fn a_chain_within_the_limit_does_not_overflow_the_stack() {
    let dir = Folder::new();
    dir.write(
        "long.sql",
        format!("SELECT {} FROM nowhere", chain("1", "*", 9_990)),
    );
    dir.fails(&["-f", "long.sql"], "SELECT 1", &["nowhere", "not found"]);
}

#[test]
fn too_many_grouping_sets_are_refused() {
    let dir = Folder::new();
    let keys = Vec::from_iter((0..30).map(|key| format!("k{key}"))).join(", ");
    let row = format!("(VALUES ({})) t({keys})", chain("1", ", ", 30));
    for (group_by, limit) in [
        (format!("CUBE ({keys})"), "2^24"),
        (format!("k0, CUBE ({keys})"), "4096"),
        (format!("{keys} WITH CUBE"), "4096"),
        (format!("GROUPING SETS (CUBE ({keys}))"), "4096"),
    ] {
        let sql = format!("SELECT grouping(k0), count(*) FROM {row} GROUP BY {group_by}");
        dir.fails(
            &["--memory-limit", "256M"],
            &sql,
            &["grouping sets", "limit", limit],
        );
    }
}

/// Runs `hll` with the words of `line`, then `last`, under a limit of 64 MiB. Returns its output
/// and, on Linux, its peak resident memory in MiB.
fn limited(dir: &Folder, line: &str, last: &[&str]) -> (Output, u64) {
    let mut command = dir.line(&format!("{line} --memory-limit 64M"));
    command
        .args(last)
        .stdout(fs::File::create(dir.path("stdout")).unwrap());
    let mut child = command.spawn().unwrap();
    let mut peak_kib = 0;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        peak_kib = line.map_or(peak_kib, |kib| {
            kib.trim_end_matches("kB").trim().parse().unwrap()
        });
        sleep(Duration::from_millis(5));
    }
    let mut output = child.wait_with_output().unwrap();
    output.stdout = fs::read(dir.path("stdout")).unwrap();
    (output, peak_kib >> 10)
}

/// Well below the 576 MiB at which the process would be stopped.
const MOST_MIB: u64 = 400;

#[track_caller]
fn finishes(dir: &Folder, line: &str, last: &[&str]) -> String {
    let (output, peak) = limited(dir, line, last);
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert!(peak < MOST_MIB, "{line} {last:?}: {peak} MiB");
    String::from_utf8(output.stdout).unwrap()
}

fn with_tiny_groups(groups: usize) -> Folder {
    let dir = Folder::new();
    let rows = 2 * groups;
    dir.csv(
        &[],
        &format!(
            "COPY (SELECT value % {groups} AS k, value AS id FROM range({rows})) TO 'in.parquet'"
        ),
    );
    dir
}

#[test]
fn tiny_groups_of_a_format_that_is_always_dense_fit() {
    let dir = with_tiny_groups(10_000);
    finishes(
        &dir,
        "rollup in.parquet t --count id --by k --spec criteo:precision=16,bits=8",
        &[],
    );
    assert_eq!(
        dir.csv(&[], "SELECT count(*) AS n FROM 't' WHERE row_count = 2"),
        "n\n10000\n"
    );
}

#[test]
fn small_postgres_sketches_that_are_dense_in_memory_fit() {
    let dir = with_tiny_groups(5_000);
    let sketches = "SELECT k, approx_set(id, 'postgres:precision=17,explicit=0') AS s FROM 'in.parquet' GROUP BY k";
    dir.csv(&[], &format!("COPY ({sketches}) TO 's.parquet'"));
    let sql = "SELECT count(s) AS n FROM (SELECT merge(s) AS s FROM 's.parquet' GROUP BY k)";
    assert_eq!(
        finishes(&dir, "sql --format csv", &["-c", sql]),
        "n\n5000\n"
    );
}

#[test]
fn a_csv_row_of_millions_of_commas_fits() {
    let (dir, commas) = (Folder::new(), ",".repeat(20_000_000));
    dir.write("blank.csv", format!("a,b\n1,2\n{commas}\n3,4\n"));
    let sql = "SELECT count(*) AS n FROM 'blank.csv'";
    assert_eq!(
        finishes(&dir, "sql --format csv --delimiter ,", &["-c", sql]),
        "n\n2\n"
    );
    dir.write("wide.csv", format!("a,b\n{commas}x\n"));
    let words = ["wide.csv, line 2", "more than 1000000 fields"];
    dir.fails(&["--delimiter", ","], "SELECT * FROM 'wide.csv'", &words);
}

#[test]
fn a_large_table_is_printed_without_being_held() {
    let sql = "SELECT repeat('x', 2000) AS x FROM range(100000)";
    let table = finishes(&Folder::new(), "sql", &["-c", sql]);
    assert_eq!(table.len(), 100_004 * 2005);
}

#[test]
fn what_cannot_spill_is_stopped_with_an_error() {
    let sql = "CREATE TABLE t AS SELECT repeat(CAST(value AS VARCHAR), 2000) FROM range(200000)";
    let (output, peak) = limited(&Folder::new(), "sql", &["-c", sql]);
    assert_eq!(output.status.code(), Some(1));
    assert_has(
        &String::from_utf8_lossy(&output.stderr),
        &["--memory-limit", "576 MiB"],
    );
    assert!(peak < 576, "{peak} MiB");
}

/// The limit brings other operators, whose results must be the same to the byte.
#[test]
fn limited_queries_give_the_rows_of_unlimited_ones() {
    let dir = Folder::new();
    let table = "CREATE VIEW t AS SELECT value AS u, value * 7919 % 9001 AS k, value % 3 AS few,
                     CASE WHEN value % 5 > 0 THEN 'a key longer than its prefix ' || CAST(value % 700 AS VARCHAR) END AS text,
                     CASE WHEN value % 2 = 0 THEN 0 ELSE value END AS skewed
                 FROM range(30000)";
    let calls =
        "approx_set(u), approx_distinct(u) FILTER (WHERE few = 1), count(*), avg(u), min(text)";
    let frames = "approx_set(u, 0.26) OVER (PARTITION BY few ORDER BY u ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)";
    for (sql, operator) in [
        (
            format!("SELECT k, {calls} FROM t GROUP BY k ORDER BY k"),
            "HllSortedAggregateExec",
        ),
        (
            format!("SELECT skewed, {calls} FROM t GROUP BY 1 ORDER BY 1 DESC"),
            "HllSortedAggregateExec",
        ),
        (
            format!(
                "SELECT arrow_cast(text, 'Dictionary(Int32, Utf8)') AS d, [few] AS l, {calls} FROM t GROUP BY 1, 2 ORDER BY 1, 2"
            ),
            "HllSortedAggregateExec",
        ),
        (
            format!(
                "SELECT few, k, {calls} FROM t WHERE few = 1 GROUP BY CUBE (few, k) ORDER BY 1, 2"
            ),
            "HllSortedAggregateExec",
        ),
        (
            format!("SELECT k, {calls} FROM t WHERE u < 0 GROUP BY ROLLUP (k)"),
            "HllSortedAggregateExec",
        ),
        (
            format!("SELECT u, {frames} FROM t WHERE u < 3000 ORDER BY few, u"),
            "BoundedWindowAggExec",
        ),
    ] {
        let expected = dir.csv(&["-c", table], &sql);
        let limited = [
            "--memory-limit",
            "1M",
            "-c",
            "SET datafusion.execution.target_partitions = 2; SET datafusion.execution.sort_spill_reservation_bytes = 0",
            "-c",
            table,
        ];
        assert_has(&dir.csv(&limited, &format!("EXPLAIN {sql}")), &[operator]);
        let roomy = [&["--memory-limit", "1G"], &limited[2..]].concat();
        // DataFusion's own sorts need more room than ours.
        let flags = if sql.contains("DESC") || sql.contains("OVER") {
            &roomy[..]
        } else {
            &limited
        };
        assert!(dir.csv(flags, &sql) == expected, "{sql}");
    }
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_no_spill_files() {
    use std::os::unix::process::ExitStatusExt;

    use nix::sys::signal::{Signal, kill};
    use nix::unistd::Pid;

    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let dir = Folder::new();
        fs::create_dir(dir.path("tmp")).unwrap();
        let sql = "SELECT approx_set(value) FROM range(10000000000) GROUP BY value";
        let mut command = dir.hll(&["sql", "--memory-limit", "4M", "-c", sql]);
        let mut child = command.env("TMPDIR", dir.path("tmp")).spawn().unwrap();
        let entries = |path| fs::read_dir(path).into_iter().flatten().flatten();
        while entries(dir.path("tmp")).all(|folder| entries(folder.path()).count() == 0) {
            assert!(
                child.try_wait().unwrap().is_none(),
                "it ended before it spilled"
            );
            sleep(Duration::from_millis(10));
        }
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.signal(), Some(signal as i32));
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert_eq!(entries(dir.path("tmp")).count(), 0);
    }
}

#[test]
fn a_limit_does_not_reverse_a_window_that_shows_its_order() {
    let sql =
        "SELECT array_agg(value) OVER w AS rest, approx_distinct(value) OVER w AS n FROM range(2)
               WINDOW w AS (ORDER BY value ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING)";
    let found = Folder::new().csv(&["--memory-limit", "256M"], sql);
    assert_eq!(found, "rest,n\n\"[0, 1]\",2\n[1],1\n");
}
