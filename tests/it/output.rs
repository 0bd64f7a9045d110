//! What `hll` prints: tables, warnings about likely mistakes, and text that must stay text.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, StringArray};
use datafusion::arrow::util::pretty::pretty_format_batches;

use crate::cli::Folder;
use crate::pipeline::{assert_has, finish};

#[test]
fn a_table_is_laid_out_as_arrow_lays_it_out() {
    let cells = [
        "",
        " a ",
        "two\nlines\n",
        "日本語",
        "e\u{301}",
        "👩‍👩‍👧",
        "tab\there",
        "\u{1b}[31m",
    ];
    for count in [0, 1, cells.len()] {
        let column = Arc::new(StringArray::from(cells[..count].to_vec()));
        let batch = RecordBatch::try_from_iter([("", column.clone() as _), ("a\nb", column as _)]);
        let rows = cells.map(|cell| format!("('{cell}')")).join(", ");
        let sql =
            format!("SELECT x AS \"\", x AS \"a\nb\" FROM (VALUES {rows}) t(x) LIMIT {count}");
        let expected = pretty_format_batches(&[batch.unwrap()]).unwrap();
        assert_eq!(Folder::new().stdout(&["-c", &sql]), format!("{expected}\n"));
    }
}

#[test]
fn spreadsheet_safe_guards_text_and_leaves_numbers() {
    let sql = "SELECT x AS \"=name\", -1 AS n FROM (VALUES ('=1+1'), ('+1'), ('-1'), ('@a'), (' =1'), ('a=1'), (NULL)) t(x)";
    let dir = Folder::new();
    assert_eq!(
        dir.csv(&["--spreadsheet-safe"], sql),
        "'=name,n\n'=1+1,-1\n'+1,-1\n'-1,-1\n'@a,-1\n' =1,-1\na=1,-1\n,-1\n"
    );
    assert!(dir.csv(&[], sql).starts_with("=name,n\n=1+1,-1\n"));

    dir.write("in.csv", "k,id\n=1+1,7\n")
        .ok("rollup in.csv t --count id --by k");
    assert_eq!(dir.count("t --by k --spreadsheet-safe"), "k,id '=1+1,1");
}

/// What `hll` shows when its output and its messages go to a terminal.
#[cfg(unix)]
fn on_terminal(dir: &Folder, args: &[&str]) -> String {
    use std::io::Read;

    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut command = dir.hll(args);
    command
        .stdout(terminal.slave.try_clone().unwrap())
        .stderr(terminal.slave);
    let mut child = command.spawn().unwrap();
    drop(command);
    let mut shown = Vec::new();
    // Reading ends with an error when the process has gone.
    let _ = std::fs::File::from(terminal.master).read_to_end(&mut shown);
    child.wait().unwrap();
    String::from_utf8(shown).unwrap().replace("\r\n", "\n")
}

#[cfg(unix)]
#[test]
fn control_characters_are_escaped_on_a_terminal_only() {
    const KEY: &str = "a\u{1b}[2J\u{9b}\u{202e}b";
    let dir = Folder::new();
    dir.write("in.csv", format!("ds,k,id\n2026-03-01,{KEY},7\n"));
    dir.ok("rollup in.csv t --count id --by k --date ds");
    for (args, expected) in [
        (
            &["count", "t", "--by", "k"][..],
            r"| a\u{1b}[2J\u{9b}\u{202e}b | 1  |",
        ),
        (
            &["count", "t", "--by", "k", "--format", "json"],
            r#""a\u001b[2J\u009b\u202eb""#,
        ),
        (
            &[
                "count", "t", "--by", "k", "--per", "day", "--format", "chart",
            ],
            "k = a\u{fffd}[2J",
        ),
        (
            &["sql", "-c", "SELECT CAST(k AS INT) FROM 't'"],
            r"'a\u{1b}[2J",
        ),
    ] {
        let shown = on_terminal(&dir, args);
        assert_has(&shown, &[expected]);
        assert!(
            !shown.contains(['\u{1b}', '\u{9b}', '\u{202e}']),
            "{shown:?}"
        );
    }
    assert_has(&dir.ok("count t --by k").out, &[KEY]);
    assert_has(
        &on_terminal(&dir, &["count", "t", "--by", "k", "--format", "csv"]),
        &[KEY],
    );
}

fn warnings(dir: &Folder, sql: &str) -> String {
    finish(dir.hll(&["sql", "-c", sql]), 0).err
}

#[test]
fn a_difference_of_counts_that_can_wrap_around_gets_a_warning() {
    let dir = Folder::new();
    let rows = "(VALUES (1, 1), (1, 2)) t(a, b)";
    for sql in [
        format!("SELECT approx_distinct(a) - approx_distinct(b) FROM {rows}"),
        format!(
            "SELECT n - lag(n) OVER (ORDER BY b) FROM (SELECT b, approx_distinct(a) AS n FROM {rows} GROUP BY b)"
        ),
    ] {
        assert_has(
            &warnings(&dir, &sql),
            &["wraps around", "CAST(... AS BIGINT)"],
        );
    }
    let safe = "CAST(approx_distinct(a) AS BIGINT) - CAST(approx_distinct(b) AS BIGINT) AS fall, approx_distinct(a) - 3 AS less";
    assert_eq!(
        dir.csv(&[], &format!("SELECT {safe} FROM {rows}")),
        "fall,less\n-1,-2\n"
    );
}

#[test]
fn approx_set_of_sketches_gets_a_warning_and_of_binary_ids_none() {
    let dir = Folder::new();
    dir.csv(&[], "COPY (SELECT approx_set(value) AS s, sha256(CAST(value AS VARCHAR)) AS id FROM range(9) GROUP BY value) TO 's.parquet'");
    for call in ["approx_set(s)", "approx_set(s, 'redis') OVER ()"] {
        let said = warnings(&dir, &format!("SELECT {call} FROM 's.parquet'"));
        assert_has(&said, &["counts the sketches", "use merge"]);
    }
    let sql = "SELECT cardinality(approx_set(id)), cardinality(merge(s)) AS n FROM 's.parquet'";
    assert_eq!(
        dir.csv(&[], sql),
        "cardinality(approx_set(s.parquet.id)),n\n9,9\n"
    );
}
