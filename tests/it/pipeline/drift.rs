//! A table keeps its definition, and an id keeps its hash.

use super::{DATA, ROLLUP, assert_has, events};
use crate::cli::Folder;
use crate::formats::sketch_in;
use crate::support::{hex, sketch_of};

/// Writes `in/NAME.parquet` with one row for each SQL value.
fn parquet(dir: &Folder, files: &[(&str, &str)]) {
    let copy = |(name, ids): &(&str, &str)| {
        format!("COPY (SELECT unnest([{ids}]) AS id) TO 'in/{name}.parquet';")
    };
    dir.csv(&[], &String::from_iter(files.iter().map(copy)));
}

fn sketch(dir: &Folder) -> String {
    dir.csv(&[], "SELECT id_hll AS s FROM 't'")[2..]
        .trim()
        .to_owned()
}

const PLAIN: &str = "rollup in t --count id";

#[test]
fn later_runs_inherit_the_settings_and_cannot_change_them() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1"));
    dir.ok(&format!(
        "{ROLLUP} --grain week --timezone Asia/Tokyo --spec presto:precision=14"
    ));
    dir.write("in/b.csv", events("2,x,2"));
    for (line, made) in [
        (format!("{ROLLUP} --grain day"), "--grain week"),
        (format!("{ROLLUP} --timezone utc"), "--timezone Asia/Tokyo"),
        (
            format!("{ROLLUP} --spec presto"),
            "--spec presto:precision=14",
        ),
        (format!("{ROLLUP} --id-type integer"), "--id-type text"),
        (format!("{ROLLUP} --count k"), "--count id,"),
        (
            ROLLUP.replace(" --by k", ""),
            "--by k, and this run has no --by",
        ),
        (ROLLUP.replace(" --date ds", ""), "--date ds"),
    ] {
        dir.refuses(&line, &[&format!("made with {made}")]);
    }
    dir.ok("rollup in t --count ID --by K --date DS");
    let sql = "SELECT ds, hll_info(id_hll)['precision'] AS p FROM 't' ORDER BY 1";
    assert_eq!(dir.csv(&[], sql), "ds,p\n2026-02-23,14\n2026-03-02,14\n");
}

#[test]
fn an_integer_table_takes_every_lossless_spelling_of_an_id() {
    let dir = Folder::new();
    parquet(&dir, &[("int", "7::INT")]);
    dir.write("in/a.csv", "id\n 7 \n8.0\n9223372036854775809\nNULL\n")
        .ok(PLAIN);
    let later = [
        ("big", "7::BIGINT, -1"),
        ("float", "7.0, 'NaN'::DOUBLE"),
        ("text", "'7'"),
        ("decimal", "8::DECIMAL(20, 2)"),
        ("unsigned", "arrow_cast(9223372036854775809, 'UInt64')"),
        ("null", "NULL"),
    ];
    parquet(&dir, &later);
    dir.ok(PLAIN);
    assert_eq!(
        sketch(&dir),
        hex(&sketch_of(12, [7, 8, -1, i64::MIN + 1]).to_bytes())
    );

    for (ids, cause) in [
        ("1.0, 7.5", "row 2, column id: \"7.5\""),
        ("'007'", "--id-type text"),
        ("1e17", "too large"),
        ("[1]", "List"),
    ] {
        parquet(&dir, &[("bad", ids)]);
        dir.refuses(PLAIN, &["bad.parquet", cause]);
    }
    dir.remove("in/bad.parquet");
    dir.write("in/good.csv", "id\n1\n")
        .write("in/z.csv", "id\n1\n\nabc\n");
    dir.refuses(PLAIN, &["z.csv, line 4, column id: \"abc\""]);
}

#[test]
fn first_sources_that_disagree_need_the_flag() {
    let dir = Folder::new();
    parquet(&dir, &[("a", "7, 8"), ("b", "'7', 'abc'"), ("c", "8.0")]);
    dir.refuses(PLAIN, &["a.parquet", "b.parquet", "--id-type"]);
    dir.refuses(&format!("{PLAIN} --id-type integer"), &["b.parquet", "abc"]);
    dir.ok(&format!("{PLAIN} --id-type text"));
    assert_eq!(
        sketch(&dir),
        hex(&sketch_of(12, ["7", "8", "abc"]).to_bytes())
    );
}

#[test]
fn ids_that_are_bytes_never_meet_their_spelling_in_text() {
    let dir = Folder::new();
    parquet(&dir, &[("a", "x'00ff', x'01ff'")]);
    dir.ok(PLAIN);
    dir.write("in/b.csv", "id\n00ff\n")
        .refuses(PLAIN, &["b.csv", "bytes"]);
    dir.ok(&format!("{PLAIN} --types id=binary"));
    assert_eq!(dir.count("t"), "id 2");
}

#[test]
fn keys_keep_their_type_across_files() {
    let dir = Folder::new();
    dir.csv(&[], "COPY (SELECT 3::INT AS k, 1 AS id) TO 'in/a.parquet'");
    let run = "rollup in t --count id --by k";
    dir.ok(run);
    dir.write("in/b.csv", "id,k\n2,3.0\n3,10\n")
        .write("in/k=03/c.csv", "id\n4\n")
        .ok(run);
    assert_eq!(dir.count("t --by k"), "k,id 3,3 10,1");
    dir.write("in/d.csv", "id,k\n2,03\n")
        .refuses(run, &["d.csv, line 2", "--types k=text"]);
}

#[test]
fn tables_of_different_kinds_are_never_merged() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1"));
    for kind in ["integer", "text"] {
        dir.ok(&format!(
            "rollup in both/{kind} --count id --date ds --id-type {kind}"
        ));
    }
    let words = ["integer", "text"];
    dir.refuses("count both", &words);
    dir.refuses("rollup both m --count id", &words);
    dir.ok("rollup both/text m --count id");
    dir.refuses("rollup both/integer m --count id", &words);
    dir.refuses("rollup . n --count id", &["events", "sketches"]);
}

#[test]
fn a_source_table_must_be_finer_than_the_table_it_feeds() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1"));
    dir.ok(&format!("{ROLLUP} --grain week"));
    let coarser = "rollup t m --count id --date ds";
    dir.refuses(
        &format!("{coarser} --grain month"),
        &["one week", "one month"],
    );
    dir.refuses(
        &format!("{coarser} --timezone Asia/Tokyo"),
        &["UTC", "Asia/Tokyo"],
    );
    dir.refuses(
        &format!("{coarser} --spec presto:precision=14"),
        &["cannot become"],
    );
    dir.refuses(&format!("{coarser} --spec redis"), &["cannot become"]);
    dir.refuses("rollup t m --count k", &["counts id, not k"]);
    dir.ok(&format!("{coarser} --spec presto:precision=10"));
    let sql = "SELECT ds, hll_info(id_hll)['precision'] AS p FROM 'm'";
    assert_eq!(dir.csv(&[], sql), "ds,p\n2026-02-23,10\n");
}

#[test]
fn another_systems_sketches_are_merged_and_never_hashed() {
    let dir = Folder::new();
    let run = format!("rollup {DATA}/trino-monthly t --count planes --by origin");
    dir.refuses(&run, &["another system's sketches", "--id-type"]);
    dir.ok(&format!("{run} --id-type text"));
    assert_eq!(
        dir.count("t --by origin"),
        "origin,planes EWR,3042 JFK,1969 LGA,2942"
    );
}

#[test]
fn every_format_gives_what_one_query_gives() {
    let ids = |range: std::ops::Range<u32>| String::from_iter(range.map(|id| format!("{id}\n")));
    for (spec, kind) in [
        ("redis", "VARCHAR"),
        ("druid", "VARCHAR"),
        ("druid:hash=query", "VARCHAR"),
        ("criteo", "BIGINT"),
    ] {
        let dir = Folder::new();
        dir.write("in/a.csv", format!("id\n{}", ids(0..300)));
        dir.ok(&format!("{PLAIN} --spec {spec}"));
        dir.write("in/b.csv", format!("id\n{}", ids(200..3000)))
            .ok(PLAIN);
        let sql = format!("SELECT approx_set(value::{kind}, '{spec}') AS s FROM range(3000)");
        let expected = dir.csv(&[], &sql);
        assert_eq!(sketch(&dir), expected[2..].trim(), "{spec}");
        dir.ok("rollup t m --count id");
        assert_eq!(
            dir.csv(&[], "SELECT id_hll AS s FROM 'm'"),
            expected,
            "{spec}"
        );
    }
}

#[test]
fn an_unsigned_id_hashes_as_sql_hashes_it_in_every_format() {
    let id = "arrow_cast(18446744073709551615, 'UInt64')";
    for spec in ["presto", "redis", "druid", "druid:hash=query", "criteo"] {
        let dir = Folder::new();
        parquet(&dir, &[("a", id)]);
        dir.ok(&format!("{PLAIN} --spec {spec}"));
        let expected = dir.csv(&[], &format!("SELECT approx_set({id}, '{spec}') AS s"));
        assert_eq!(sketch(&dir), expected[2..].trim(), "{spec}");
    }
}

#[test]
fn specs_that_would_drift_are_refused() {
    let dir = Folder::new();
    dir.write("in/a.csv", "id\nabc\n");
    dir.refuses(
        &format!("{PLAIN} --spec criteo:bits=4"),
        &["bits=4", "clips"],
    );
    dir.refuses(
        &format!("{PLAIN} --spec criteo --id-type text"),
        &["only integers"],
    );
    dir.refuses(
        &format!("{PLAIN} --spec criteo"),
        &["a.csv, line 2", "integer"],
    );
    for hash in ["ingest", "query"] {
        dir.ok(&format!(
            "rollup in both/{hash} --count id --spec druid:hash={hash}"
        ));
    }
    dir.refuses("count both", &["hash=ingest", "hash=query"]);
    dir.refuses("rollup both m --count id", &["hash=ingest", "hash=query"]);
}

#[test]
fn a_folder_that_is_not_this_table_is_left_alone() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1"))
        .write("t/notes.txt", "mine");
    dir.refuses(ROLLUP, &["not a table", "notes.txt"]);
    dir.remove("t/notes.txt");
    dir.ok(ROLLUP);
    let files = dir.files("t");
    dir.write(
        "t/ds=2026-03-01/copy.parquet",
        &files["ds=2026-03-01/data.parquet"],
    );
    dir.refuses(ROLLUP, &["copy.parquet"]);
    dir.remove("t/ds=2026-03-01/copy.parquet");

    let manifest = String::from_utf8(files["_table.json"].clone()).unwrap();
    dir.write(
        "t/_table.json",
        manifest.replace("\"version\": 1", "\"version\": 3"),
    );
    dir.refuses(ROLLUP, &["format version 3"]);
    // The footers alone are enough.
    dir.remove("t/_table.json");
    assert_has(&dir.ok(ROLLUP).err, &["read 0 files"]);
    assert!(dir.files("t") == files);
}

#[test]
fn options_that_cannot_work_are_refused() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1"));
    for (flags, cause) in [
        ("--by ds --date ds", "two columns named ds"),
        ("--by row_count", "two columns named row_count"),
        ("--grain week", "need --date"),
        ("--date ds --timezone Mars/Olympus", "not a time zone"),
        ("--by nope", "a.csv has no column nope, only ds, k, id"),
        ("--rebuild 2026-03-02..2026-03-01", "after its end"),
        ("--rebuild yesterday", "not a date"),
    ] {
        dir.refuses(&format!("{PLAIN} {flags}"), &[cause]);
    }
}

const POSTGRES: &str = "rollup in t --count id --spec postgres";

#[test]
fn a_postgres_table_keeps_the_width_of_its_first_column() {
    let dir = Folder::new();
    parquet(&dir, &[("a", "7::INT, -1::INT")]);
    dir.ok(POSTGRES);
    let unsigned = "arrow_cast(4294967294, 'UInt32')";
    parquet(
        &dir,
        &[("b", "7::BIGINT, 8"), ("c", "8::SMALLINT"), ("d", unsigned)],
    );
    dir.write("in/e.csv", "id\n7\n9\n").ok(PLAIN);
    assert_eq!(
        sketch(&dir),
        hex(&sketch_in("postgres", [7i32, -1, 8, -2, 9]).to_bytes())
    );

    dir.ok(&format!("{PLAIN} --id-type integer"));
    dir.refuses(
        &format!("{PLAIN} --id-type int64"),
        &["made with --id-type int32"],
    );
    parquet(&dir, &[("f", "1, 2147483648")]);
    dir.refuses(PLAIN, &["f.parquet, row 2", "32 bits", "--id-type int64"]);
}

#[test]
fn first_sources_of_two_widths_need_the_flag_in_the_postgres_format_alone() {
    for (flag, expected) in [
        ("int16", sketch_in("postgres", [7i16])),
        ("integer", sketch_in("postgres", [7i32])),
        ("int64", sketch_in("postgres", [7i64])),
    ] {
        let dir = Folder::new();
        parquet(&dir, &[("a", "7::SMALLINT"), ("b", "7::INT")]);
        dir.refuses(POSTGRES, &["int16 in", "int32 in", "--id-type"]);
        dir.ok(&format!("{POSTGRES} --id-type {flag}"));
        assert_eq!(sketch(&dir), hex(&expected.to_bytes()));
        dir.ok("rollup in other --count id");
        dir.ok(&format!("rollup in other --count id --id-type {flag}"));
    }
}

#[test]
fn postgres_tables_of_two_widths_are_never_merged() {
    let dir = Folder::new();
    parquet(&dir, &[("a", "7::INT")]);
    dir.ok("rollup in tables/a --count id --spec postgres");
    dir.ok("rollup in tables/b --count id --spec postgres --id-type int64");
    dir.refuses("count tables/*", &["id as int32", "id as int64"]);
    dir.refuses(
        "rollup tables/* t --count id",
        &["int32", "count an id twice"],
    );
    dir.ok("rollup tables/a t --count id");
    assert_eq!(sketch(&dir), hex(&sketch_in("postgres", [7i32]).to_bytes()));
}

#[test]
fn tables_of_two_string_encodings_are_never_merged() {
    let dir = Folder::new();
    dir.write("in/a.csv", "id\nada\n");
    dir.ok("rollup in tables/a --count id --spec datasketches");
    dir.ok("rollup in tables/b --count id --spec datasketches:strings=utf16");
    dir.refuses("count tables/*", &["strings=utf8", "strings=utf16"]);
    dir.refuses(
        "rollup tables/b t --count id --spec datasketches",
        &["cannot become"],
    );
    dir.ok("rollup tables/b t --count id --spec datasketches:bits=4,strings=utf16");
    let expected = sketch_in("datasketches:bits=4,strings=utf16", ["ada"]);
    assert_eq!(sketch(&dir), hex(&expected.to_bytes()));
}

#[test]
fn one_binary_id_that_reads_as_a_sketch_is_still_an_id() {
    let dir = Folder::new();
    parquet(
        &dir,
        &[(
            "a",
            "x'118b7f', x'118b70', x'010c0000', x'020c0000', x'030c0000'",
        )],
    );
    dir.ok(PLAIN);
    assert_eq!(dir.count("t"), "id 5");
}

/// Writes `in/NAME.parquet` with these values.
fn stored(dir: &Folder, name: &str, values: &[Vec<u8>]) {
    let literals = Vec::from_iter(values.iter().map(|bytes| format!("x'{}'", hex(bytes))));
    parquet(dir, &[(name, &literals.join(", "))]);
}

const FOREIGN: &str = "rollup in t --count id --id-type";

#[test]
fn a_few_sketches_among_other_bytes_are_never_counted_as_ids() {
    for (spec, other, cause) in [
        ("datasketches", &[][..], "no bytes"),
        ("postgres", &[], "no bytes"),
        ("druid", b"damaged", "not a sketch"),
    ] {
        let dir = Folder::new();
        let mut values = vec![other.to_vec(); 5];
        values.insert(2, sketch_in(spec, 0..9).to_bytes());
        stored(&dir, "a", &values);
        dir.refuses(PLAIN, &["another system's sketches"]);
        dir.refuses(&format!("{FOREIGN} int32"), &[cause]);
    }
}

#[test]
fn empty_sketches_do_not_set_a_tables_precision() {
    for format in ["presto", "datasketches"] {
        let (dir, finer) = (Folder::new(), format!("{format}:precision=14"));
        let (empty, filled) = (sketch_in(format, 0..0), sketch_in(&finer, 0..9000));
        stored(&dir, "a", &[empty.to_bytes()]);
        stored(
            &dir,
            "b",
            &[vec![empty.to_bytes(); 70], vec![filled.to_bytes()]].concat(),
        );
        dir.ok(&format!("{FOREIGN} integer"));
        assert!(sketch(&dir) == hex(&filled.to_bytes()));
    }
}

#[test]
fn postgresqls_sketches_need_a_width_and_keep_their_narrow_registers() {
    let (dir, narrow) = (
        Folder::new(),
        sketch_in("postgres:precision=8,bits=3", 0..50_000i32),
    );
    stored(&dir, "a", &[narrow.to_bytes()]);
    dir.refuses(&format!("{FOREIGN} integer"), &["int16, int32 or int64"]);
    dir.refuses(
        &format!("{FOREIGN} int32 --spec postgres:precision=8"),
        &["may be full"],
    );
    dir.ok(&format!("{FOREIGN} int32"));
    assert_eq!(sketch(&dir), hex(&narrow.to_bytes()));
}
