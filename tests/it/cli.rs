//! `hll sql` as a process: scripts, output and errors.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

/// An empty folder to run `hll` in.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
        self
    }

    fn command(&self, args: &[&str]) -> Command {
        self.hll(&[&["sql"], args].concat())
    }

    pub fn hll(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hll"));
        command
            .current_dir(self.0.path())
            .env("RUST_BACKTRACE", "1")
            .args(args);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, args: &[&str]) -> Output {
        self.command(args).output().unwrap()
    }

    /// What a run prints, which must succeed without a warning.
    #[track_caller]
    pub fn stdout(&self, args: &[&str]) -> String {
        let output = self.run(args);
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{args:?}");
        assert!(output.status.success(), "{args:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn csv(&self, flags: &[&str], sql: &str) -> String {
        self.stdout(&[flags, &["--format", "csv", "-c", sql]].concat())
    }

    /// Checks that a run fails, prints no result, and has all of `words` in its message.
    #[track_caller]
    pub fn fails(&self, flags: &[&str], sql: &str, words: &[&str]) -> String {
        let output = self.run(&[flags, &["--format", "csv", "-c", sql]].concat());
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{sql}: {message}"
        );
        assert_eq!(String::from_utf8_lossy(&output.stdout), "");
        for word in words {
            assert!(message.contains(word), "no {word:?} in: {message}");
        }
        message
    }
}

#[test]
fn commands_and_files_run_in_command_line_order() {
    let dir = Folder::new();
    dir.write("a.sql", "SELECT 2 AS b")
        .write("b.sql", "SELECT 4 AS d;");
    let args = [
        "--format=csv",
        "-c",
        "SELECT 1 AS a",
        "-f",
        "a.sql",
        "-c",
        "-- c\nSELECT 3 AS c",
        "-f",
        "b.sql",
    ];
    assert_eq!(dir.stdout(&args), "a\n1\nb\n2\nc\n3\nd\n4\n");
}

#[test]
fn semicolons_in_quotes_and_comments_do_not_split() {
    let script = "\u{feff}-- one; it's\r\nSELECT 'é;''' AS \"a;\";; /* two; */\r\nSELECT $$x;y$$ AS b -- end;";
    let dir = Folder::new();
    let mut child = dir.command(&["--format", "csv"]).spawn().unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(script.as_bytes())
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        String::from_utf8(output.stdout).unwrap(),
        "a;\né;'\nb\nx;y\n"
    );
    assert!(output.status.success());
}

#[test]
fn a_setting_applies_to_the_next_statement_of_the_same_script() {
    let sql = "SET datafusion.sql_parser.dialect = 'mssql'; SELECT 1 AS [a b]; SHOW datafusion.sql_parser.dialect";
    assert_eq!(
        Folder::new().csv(&[], sql),
        "a b\n1\nname,value\ndatafusion.sql_parser.dialect,mssql\n"
    );
}

#[test]
fn statements_without_a_result_run_and_print_nothing() {
    let dir = Folder::new();
    let sql = "CREATE TABLE t(a INT); INSERT INTO t VALUES (1), (2); SET datafusion.execution.batch_size = 100;
               COPY t TO 't.parquet'; DROP TABLE t";
    assert_eq!(dir.stdout(&["-c", sql]), "");
    assert_eq!(
        dir.csv(&[], "SELECT sum(a) AS n FROM 't.parquet'"),
        "n\n3\n"
    );
}

#[test]
fn binary_is_hex_at_any_depth_in_every_format() {
    let sql = "SELECT x'AB' AS a, [x'0F', x'C0'] AS b, {k: arrow_cast(x'FF', 'BinaryView')} AS c, NULL AS d";
    let print = |format| Folder::new().stdout(&["--format", format, "-c", sql]);
    assert_eq!(print("csv"), "a,b,c,d\nab,\"[0f, c0]\",{k: ff},\n");
    assert_eq!(
        print("json"),
        "{\"a\":\"ab\",\"b\":[\"0f\",\"c0\"],\"c\":{\"k\":\"ff\"},\"d\":null}\n"
    );
    assert_eq!(
        print("table").lines().nth(3),
        Some("| ab | [0f, c0] | {k: ff} | NULL |")
    );
}

#[test]
fn an_empty_result_keeps_its_header() {
    let print =
        |format| Folder::new().stdout(&["--format", format, "-c", "SELECT 1 AS a WHERE false"]);
    assert_eq!(print("csv"), "a\n");
    assert_eq!(print("table"), "+---+\n| a |\n+---+\n+---+\n");
    assert_eq!(print("json"), "");
}

#[test]
fn errors_are_one_plain_message() {
    let dir = Folder::new();
    assert_eq!(
        dir.fails(&[], "SELECT 'x'::INT", &[]),
        "error: Cannot cast string 'x' to value of Int32 type\n"
    );
    dir.fails(
        &[],
        "SELECT 'open",
        &["error: invalid SQL: Unterminated string"],
    );
    dir.fails(&["-f", "gone.sql"], "SELECT 1", &["error: gone.sql: "]);
    dir.write("n.csv", "n\n01\n");
    let message = dir.fails(
        &[],
        "SELECT sum(n) FROM 'n.csv'",
        &["sum(Utf8View)", "--types"],
    );
    assert!(
        !message.contains("bug") && !message.contains("during planning"),
        "{message}"
    );
}

#[test]
fn a_script_stops_at_its_first_error_and_names_the_line() {
    let dir = Folder::new();
    dir.write("s.sql", "SELECT 1 AS a;\n\nSELECT nope;\nSELECT 2 AS b;");
    let output = dir.run(&["--format", "csv", "-f", "s.sql"]);
    assert_eq!(
        (output.status.code(), output.stdout.as_slice()),
        (Some(1), &b"a\n1\n"[..])
    );
    assert!(
        output
            .stderr
            .starts_with(b"error: s.sql, statement at line 3: No field named nope")
    );
}

#[test]
fn bad_flags_name_what_is_expected() {
    for (flag, value, expected) in [
        ("--memory-limit", "2", "2G"),
        ("--memory-limit", "0M", "2G"),
        ("--table", "t", "NAME=PATH"),
        ("--delimiter", ";;", "one character"),
        ("--encoding", "klingon", "windows-1252"),
        ("--date-order", "dym", "dmy or mdy"),
        ("--types", "a=money", "timestamp"),
    ] {
        Folder::new().fails(&[flag, value], "SELECT 1", &[flag, expected]);
    }
}

#[test]
fn a_closed_pipe_ends_an_endless_result_and_later_statements_still_run() {
    let dir = Folder::new();
    let sql = "SELECT * FROM range(1000000000000); COPY (SELECT 1) TO 'after.csv'";
    let mut child = dir
        .command(&["--format", "csv", "-c", sql])
        .spawn()
        .unwrap();
    let header = BufReader::new(child.stdout.take().unwrap()).lines().next();
    assert_eq!(header.unwrap().unwrap(), "value");
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr.len()), (Some(0), 0));
    assert!(dir.path("after.csv").exists());
}

#[test]
fn a_million_groups_spill_under_a_memory_limit() {
    let dir = Folder::new();
    let sql = "SET datafusion.execution.target_partitions = 4;
               SELECT count(a) AS n FROM (SELECT value % 1000000, max(repeat(value::TEXT, 30)) AS a FROM range(1000000) GROUP BY 1)";
    assert_eq!(dir.csv(&["--memory-limit", "256M"], sql), "n\n1000000\n");
    dir.fails(
        &["--memory-limit", "1M"],
        "SELECT array_agg(value) FROM range(1000000)",
        &["--memory-limit"],
    );
}

#[test]
fn dense_sketches_spill_under_a_memory_limit() {
    for key in ["value", "value * 7919 % 12000"] {
        let sql = format!(
            "SELECT sum(cardinality(s)) AS n FROM (
                 SELECT merge(CAST(X'020c010080034400' AS P4HYPERLOGLOG)) AS s FROM range(12000) GROUP BY {key})"
        );
        assert_eq!(
            Folder::new().csv(&["--memory-limit", "32M"], &sql),
            "n\n12000\n"
        );
    }
}

#[test]
fn calls_that_differ_only_in_a_cast_can_stand_together() {
    let dir = Folder::new();
    dir.csv(
        &[],
        "COPY (SELECT value % 2 AS k, value AS v FROM range(10)) TO 't.parquet'",
    );
    let sql = "SELECT k, approx_set(v) = approx_set(CAST(v AS VARCHAR)) AS same, approx_distinct(v) AS ids,
                      approx_distinct(CAST(v AS BOOLEAN))
               FROM 't.parquet' t GROUP BY ALL ORDER BY approx_distinct(CAST(v AS BOOLEAN))";
    assert_eq!(
        dir.csv(&[], sql),
        "k,same,ids,approx_distinct(CAST(t.v AS Boolean))\n1,false,5,1\n0,false,5,2\n"
    );
}
