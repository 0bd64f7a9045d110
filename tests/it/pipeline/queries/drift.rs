//! Sources and lookup tables that change after a table is made.

use super::{SALES, assert_has, sales};
use crate::cli::Folder;

const QUERY: &str = "SELECT c['app'] AS app, approx_set(id) AS ids, sum(v) AS total, max(ts) AS last FROM source GROUP BY ALL";

fn row(id: &str, v: &str, ts: &str, c: &str) -> String {
    format!("SELECT {id} AS id, {v} AS v, {ts} AS ts, named_struct({c}) AS c")
}

const TS: &str = "arrow_cast(1000, 'Timestamp(ms)')";
const C: &str = "'app', 'a', 'unused', 1";

#[test]
fn a_later_source_is_converted_only_where_nothing_is_lost() {
    let dir = Folder::new();
    let v = "CAST(1.5 AS DECIMAL(5, 2))";
    dir.parquet("first.parquet", &row("CAST(7 AS INT)", v, TS, C))
        .defines("first.parquet t", QUERY);
    let accepted = [
        row(
            "7",
            "2",
            "arrow_cast(2000000, 'Timestamp(µs, \"Asia/Tokyo\")')",
            "'new', true, 'APP', 'a'",
        ),
        row(
            "7.0",
            "0.25",
            TS,
            "'app', arrow_cast('a', 'Dictionary(Int8, Utf8)'), 'unused', 'now text'",
        ),
        row("'7'", "'1.000'", "'1970-01-01 00:00:01'", C),
    ];
    for (number, row) in accepted.iter().enumerate() {
        dir.parquet(&format!("{number}.parquet"), row)
            .defines(&format!("{number}.parquet t"), QUERY);
    }
    assert_eq!(
        dir.count("t --by app"),
        "app,ids,total,last a,1,4.75,1970-01-01T00:00:02"
    );

    for (row, words) in [
        (row("'007'", v, TS, C), ["column id", "007"]),
        (row("7.5", v, TS, C), ["column id", "7.5"]),
        (row("5000000000", v, TS, C), ["column id", "Int32"]),
        (row("true", v, TS, C), ["column id", "Boolean"]),
        (row("7", "0.125", TS, C), ["column v", "0.125"]),
        (row("7", "'0.125'", TS, C), ["column v", "0.125"]),
        (
            row("7", v, "arrow_cast(1, 'Timestamp(µs)')", C),
            ["column ts", "row 1"],
        ),
        (row("7", v, "1000", C), ["column ts", "Int64"]),
        (
            row("7", v, TS, "'application', 'a'"),
            ["no column", "c.app"],
        ),
        (
            row("7", v, TS, C).replace("AS id", "AS user_id"),
            ["no column id", "user_id"],
        ),
    ] {
        dir.parquet("bad.parquet", &row).rejects(
            "bad.parquet t",
            QUERY,
            &[&["bad.parquet"], &words[..]].concat(),
        );
    }
}

#[test]
fn an_id_in_text_files_hashes_alike_whatever_the_first_values_were() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,7,1 1,x,7,2 1,x,7,3kg"))
        .rejects("in t", SALES, &["3kg", "line 4", "--types v="]);
    dir.write("in/a.csv", sales("1,x,7,1"))
        .defines("in t", SALES);
    dir.write(
        "in/b.jsonl",
        r#"{"ds": "2026-03-01", "k": "x", "id": "ada", "v": 2}"#,
    );
    dir.parquet(
        "in/c.parquet",
        "SELECT DATE '2026-03-01' AS ds, 'x' AS k, 7 AS id, 3 AS v",
    )
    .defines("in t", SALES);
    assert_eq!(dir.count("t"), "ids,n,total 2,3,6");
    dir.write("in/d.csv", sales("1,x,7,1.5")).rejects(
        "in t",
        SALES,
        &["d.csv, line 2, column v", "1.5"],
    );
}

#[test]
fn a_column_that_some_first_sources_lack_may_be_null() {
    let dir = Folder::new();
    let query = "SELECT count(*) AS n, sum(v) AS total FROM source";
    dir.parquet("in/a.parquet", "SELECT 1 AS id")
        .parquet("in/b.parquet", "SELECT 1 AS id, 5 AS v");
    assert_has(
        &dir.defines("in t", query).err,
        &["no column v in in/a.parquet", "NULL"],
    );
    dir.parquet("in/c.parquet", "SELECT 2 AS id")
        .defines("in t", query);
    assert_eq!(dir.count("t"), "n,total 3,5");
}

#[test]
fn a_rebuild_joins_every_source_to_the_lookup_table_as_it_is_now() {
    let dir = Folder::new();
    let query = "SELECT ds, name, sum(v) AS total FROM source JOIN l USING (k) GROUP BY ALL";
    let run = |flags: &str| {
        dir.defines(&format!("in t --table l=l.csv{flags}"), query)
            .err
    };
    let rows = || dir.select("SELECT date_part('day', ds), name, total FROM 't' ORDER BY 1, 2");
    dir.write("in/a.csv", sales("1,x,1,1 2,x,1,2 2,y,1,4 3,y,1,8"))
        .write("in/b.csv", sales("2,y,1,16"));
    dir.write("l.csv", "k,name\nx,old\n");
    run("");
    dir.write("l.csv", "k,name\ny,new\n");
    assert_has(&run(""), &["read 0 files"]);
    assert_eq!(rows(), "1,old,1 2,old,2");
    run(" --rebuild 2026-03-02");
    assert_eq!(rows(), "1,old,1 2,new,20");
    run(" --rebuild 2026-03-01");
    assert_has(&run(""), &["read 0 files"]);
    assert_eq!(rows(), "2,new,20");
    run(" --rebuild ..");
    assert_has(&run(""), &["read 0 files"]);
    assert_eq!(rows(), "2,new,20 3,new,8");

    dir.write("in/c.csv", sales("3,y,1,32"))
        .write("l.csv", "k,name\ny,5\n");
    dir.rejects(
        "in t --table l=l.csv",
        query,
        &["name Utf8View", "name Int64"],
    );
}

#[test]
fn an_id_from_a_lookup_table_cannot_change_its_hash() {
    let dir = Folder::new();
    let query = "SELECT approx_set(person) AS people FROM source JOIN l USING (k)";
    dir.write("in/a.csv", sales("1,x,1,1"))
        .write("l.csv", "k,person\nx,7\n")
        .defines("in t --table l=l.csv", query);
    dir.write("in/b.csv", sales("1,x,1,2"))
        .write("l.csv", "k,person\nx,7\ny,ada\n")
        .defines("in t --table l=l.csv", query);
    assert_eq!(dir.count("t"), "people 1");
    dir.write("in/c.csv", sales("1,x,1,3"))
        .parquet("l.parquet", "SELECT 'x' AS k, 7 AS person");
    dir.rejects(
        "in t --table l=l.parquet",
        query,
        &["people as sketches of text", "sketches of integer"],
    );
}

#[test]
fn an_instant_beside_a_zoned_column_is_not_read_as_local() {
    let dir = Folder::new();
    let zoned = "arrow_cast(arrow_cast(1782864000000 + value * 3600000, 'Timestamp(ms, \"UTC\")'), 'Timestamp(ms, \"America/Denver\")')";
    dir.parquet(
        "e.parquet",
        &format!("SELECT value AS u, {zoned} AS ts FROM range(24)"),
    );
    let query = "SELECT date_trunc('day', ts) AS ds, count(*) AS n, approx_set(u) FILTER (WHERE ts >= TIMESTAMPTZ '2026-07-01 12:00:00+00') AS late FROM source GROUP BY 1";
    dir.defines("e.parquet t", query);
    assert_eq!(
        dir.count("t --per day"),
        "ds,n,late 2026-06-30,6,0 2026-07-01,18,12"
    );
}

#[test]
fn an_event_that_moves_to_another_day_is_never_in_both() {
    let dir = Folder::new();
    let shifted = "SELECT ds + days AS ds, count(*) AS n FROM source JOIN l USING (k) GROUP BY 1";
    dir.write("in/a.csv", sales("1,x,1,1 1,y,1,1"))
        .write("l.csv", "k,days\nx,0\ny,0\n")
        .defines("in t --table l=l.csv", shifted);
    dir.write("l.csv", "k,days\nx,1\ny,0\n");
    dir.rejects(
        "in t --table l=l.csv --rebuild 2026-03-02",
        shifted,
        &["read differently", "lookup tables"],
    );

    // A file stands where the new partition's folder belongs, so this rebuild fails after the first day.
    dir.write("t/ds=2026-03-02", "");
    let mut rebuild = dir.line("rollup in t --table l=l.csv --rebuild ..");
    rebuild.args(["--query", shifted]);
    assert_has(&super::finish(rebuild, 1).err, &["cannot write"]);
    dir.remove("t/ds=2026-03-02");
    dir.rejects(
        "in t --table l=l.csv",
        shifted,
        &["cut short", "--rebuild .."],
    );
    dir.defines("in t --table l=l.csv --rebuild ..", shifted);
    assert_eq!(dir.count("t --per day"), "ds,n 2026-03-01,1 2026-03-02,1");

    let joined = shifted.replace("ds + days AS ds", "ds");
    dir.write("b.csv", "ds,k\n01/02/2026,x\n")
        .defines("b.csv u --table l=l.csv --date-order mdy", &joined);
    dir.rejects(
        "b.csv u --table l=l.csv --date-order dmy --rebuild 2026-02-01",
        &joined,
        &["read differently"],
    );
}

#[test]
fn only_what_a_query_reads_has_to_agree_between_files() {
    let dir = Folder::new();
    let query = "SELECT c['app'] AS app, sum(item['q']) AS n FROM (SELECT c, unnest(items) AS item FROM source) GROUP BY ALL";
    dir.parquet(
        "in/a.parquet",
        "SELECT 1 AS junk, {'app': 'a', 'x': 1} AS c, [{'q': 1, 'p': 2}] AS items",
    );
    dir.parquet(
        "in/b.parquet",
        "SELECT 'one' AS junk, {'app': 'a', 'x': 'one'} AS c, [{'q': 2, 'p': 2}] AS items",
    );
    dir.rejects(
        "in t",
        "SELECT max(junk) AS top FROM source",
        &["b.parquet", "Int64 in the files before it"],
    );
    dir.defines("in t", query);
    dir.parquet(
        "in/c.parquet",
        "SELECT {'app': 'a'} AS c, [{'p': 2.5, 'q': 4.0}] AS items",
    )
    .defines("in t", query);
    dir.defines(
        "in t --evolve",
        &query.replace("AS n", "AS n, count(*) AS items"),
    );
    assert_eq!(dir.count("t --measure n"), "n 7");

    dir.parquet(
        "d.parquet",
        "SELECT [{'q': 1, 'p': 2}, {'q': 1, 'p': 3}] AS items",
    );
    dir.defines(
        "d.parquet whole",
        "SELECT sum(cardinality(array_distinct(items))) AS n, sum(items[1]['q']) AS q FROM source",
    );
    assert_eq!(dir.count("whole"), "n,q 2,1");
}

#[test]
fn a_column_with_no_values_yet_is_not_taken_for_text_in_silence() {
    let dir = Folder::new();
    let query = "SELECT max(v) AS top FROM source";
    dir.write("in/a.jsonl", r#"{"v": null}"#)
        .parquet("null.parquet", "SELECT NULL AS v");
    for source in ["in", "null.parquet"] {
        dir.rejects(
            &format!("{source} t"),
            query,
            &["v has no values yet", "--types v="],
        );
    }
    assert_has(
        &dir.defines("in keys", "SELECT v FROM source GROUP BY v")
            .err,
        &["always read it as text"],
    );
    dir.defines("null.parquet t --types v=integer", query);
    dir.write("in/b.csv", "v\n9\n100\n").defines("in t", query);
    assert_eq!(dir.count("t"), "top 100");
}

#[test]
fn floats_lose_neither_digits_nor_extremes() {
    let dir = Folder::new();
    let query = "SELECT k, min(x) AS least, max(x) AS most FROM source GROUP BY k";
    dir.parquet(
        "in/a.parquet",
        "SELECT 1 AS k, CAST(unnest(['2', '5', 'NaN', '3']) AS REAL) AS x",
    )
    .defines("in t", query);
    dir.write("in/b.csv", "k,x\n1,2.1\n").defines("in t", query);
    assert_eq!(dir.count("t"), "least,most 2.0,5.0");
    for lost in ["16777217", "1e300"] {
        dir.write("c.csv", format!("k,x\n1,{lost}\n")).rejects(
            "c.csv t",
            query,
            &[lost, "Float32"],
        );
    }
}
