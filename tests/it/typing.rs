//! The types that `hll sql` gives the columns of files, and that no sketch depends on them.

use crate::cli::Folder;
use crate::support::{hex, sketch_of};

#[test]
fn a_column_is_numeric_only_if_that_loses_nothing() {
    let columns = [
        (["7", "-8", "NA"], "Int64"),
        (["101.0", "102.00", ""], "Int64"),
        (["1.5", "2", "-0.25"], "Float64"),
        (["12.50", "3.25", "7.00"], "Float64"),
        (["7", "8", "007"], "Utf8View"),
        (["7", "8", "+7"], "Utf8View"),
        (["1.5", "2", "1e3"], "Utf8View"),
        (["1.1", "1.2", "1.10"], "Utf8View"),
        (["1.000", "2.500", "3"], "Utf8View"),
        (["1", "2", "9223372036854775808"], "Utf8View"),
        (["0.5", "2", "9007199254740993"], "Utf8View"),
    ];
    let names: Vec<_> = (0..columns.len()).map(|at| format!("c{at}")).collect();
    let row = |at: usize| columns.map(|(cells, _)| cells[at]).join(",") + "\n";
    // The last row comes long after any sample.
    let csv = format!(
        "{}\n{}{}{}",
        names.join(","),
        row(0).repeat(3000),
        row(1),
        row(2)
    );
    let types = names.iter().map(|c| format!("arrow_typeof({c}) AS {c}"));
    let sql = format!(
        "SELECT {} FROM 'a.csv' LIMIT 1",
        Vec::from_iter(types).join(",")
    );
    let found = Folder::new().write("a.csv", csv).csv(&[], &sql);
    assert_eq!(
        found.lines().nth(1).unwrap(),
        columns.map(|(_, name)| name).join(",")
    );
}

#[test]
fn the_value_that_keeps_a_column_from_being_numeric_is_named() {
    let dir = Folder::new();
    dir.write("a.csv", "n\n1\n2\n#REF!\n3\n");
    let words = ["\"#REF!\" in a.csv, line 4", "--types n=integer"];
    dir.fails(&[], "SELECT sum(n) FROM 'a.csv'", &words);
}

#[test]
fn a_sketched_id_hashes_as_text_whatever_else_its_file_holds() {
    let dir = Folder::new();
    dir.write("plain.csv", "id,n\n101,1\n")
        .write("floats.csv", "id,n\n101.0,1\n1.5,0\n")
        .write("words.csv", "id,n\n101,1\nabc,0\n")
        .write("lines.jsonl", "{\"id\":101.0,\"n\":1}\n");
    let queries = [
        "SELECT approx_set(id) AS s, sum(n) AS n FROM t WHERE n > 0",
        "SELECT approx_set(CASE WHEN m > 0 THEN u END) AS s, sum(m) AS n FROM (SELECT id AS u, n AS m FROM t)",
        "SELECT approx_set(id) OVER () AS s, n FROM t WHERE n > 0",
        "SELECT approx_set(u) AS s, 1 AS n FROM (SELECT NULL AS u UNION ALL SELECT min(id) FROM t WHERE n > 0)",
    ];
    let row = |sketch: datafusion_hll::Sketch| format!("s,n\n{},1\n", hex(&sketch.to_bytes()));
    for file in ["plain.csv", "floats.csv", "words.csv", "lines.jsonl"] {
        let output = dir.run(&[
            "--format",
            "csv",
            "--table",
            &format!("t={file}"),
            "-c",
            &queries.join(";"),
        ]);
        let expected = row(sketch_of(12, ["101"])).repeat(queries.len());
        assert_eq!(
            String::from_utf8(output.stdout).unwrap(),
            expected,
            "{file}"
        );
    }
    let flags = ["--table", "t=plain.csv"];
    let declared = [&flags[..], &["--types", "ID=integer"]].concat();
    assert_eq!(
        dir.csv(&declared, queries[0]),
        row(sketch_of(12, [101_i64]))
    );
    let after = dir.csv(
        &flags,
        &format!("{}; SELECT id + 1 AS next FROM t", queries[0]),
    );
    assert!(after.ends_with("next\n102\n"), "{after}");
}

#[test]
fn sketching_a_kept_copy_of_an_inferred_column_is_warned_of() {
    for kind in ["TABLE", "VIEW"] {
        let sql = format!("CREATE {kind} t AS SELECT * FROM 'a.csv'; SELECT approx_set(id) FROM t");
        let output = Folder::new().write("a.csv", "id\n1\n").run(&["-c", &sql]);
        let warning = String::from_utf8(output.stderr).unwrap();
        assert!(warning.contains("--types id=text"), "{kind}: {warning}");
    }
}

#[test]
fn a_later_file_that_does_not_fit_an_inferred_type_is_refused() {
    let dir = Folder::new();
    dir.write("t/a.csv", "id\n7\n");
    let sql = "COPY (SELECT '007' AS id) TO 't/b.csv'; SELECT count(DISTINCT id) FROM t";
    dir.fails(
        &["--table", "t=t"],
        sql,
        &["b.csv, line 2", "--types id=text"],
    );
}

#[test]
fn parquet_columns_match_across_case_padding_order_and_width() {
    let sql = r#"COPY (SELECT 1::INT AS user_id, 'US' AS "Country") TO 't/a.parquet';
        COPY (SELECT 'FR' AS "Country", 5000000000 AS " USER_ID ") TO 't/b.parquet';
        COPY (SELECT arrow_cast(1, 'UInt8') AS "User_Id", 'DE' AS "Country") TO 't/c.parquet';
        SELECT * FROM 't' ORDER BY 2;
        SELECT count(user_id) AS n, cardinality(approx_set(user_id)) AS s, max(user_id) AS m FROM 't';
        SELECT "Country" FROM 't' WHERE user_id > 1"#;
    assert_eq!(
        Folder::new().csv(&[], sql),
        "user_id,Country\n1,DE\n5000000000,FR\n1,US\nn,s,m\n3,2,5000000000\nCountry\nFR\n"
    );
}

#[test]
fn folder_values_stay_text_where_numbers_would_merge_them() {
    let dir = Folder::new();
    dir.write("t/k=007/a.csv", "x\na\n")
        .write("t/k=7/a.csv", "x\nb\n");
    assert_eq!(dir.csv(&[], "SELECT k FROM 't' ORDER BY x"), "k\n007\n7\n");
}

#[test]
fn int96_timestamps_keep_their_year() {
    let sql = "SELECT ts FROM 'tests/data/int96.parquet' ORDER BY 1";
    let sql = sql.replace("tests", concat!(env!("CARGO_MANIFEST_DIR"), "/tests"));
    assert_eq!(
        Folder::new().csv(&[], &sql),
        "ts\n1500-06-01T12:00:00\n2026-03-01T23:30:00\n9999-12-31T23:59:59\n"
    );
}
