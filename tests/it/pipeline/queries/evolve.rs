//! Measures that are added to a table later.

use super::{SALES, assert_has, sales};
use crate::cli::Folder;

/// [`SALES`] with two more measures, one of them from a column that the first files lack.
pub const EVOLVED: &str = "SELECT ds, k, approx_set(id) AS ids, approx_set(buyer) AS buyers, count(*) AS n, sum(v) AS total, count(buyer) AS orders FROM source GROUP BY ALL";

pub fn with_buyers(rows: &str) -> String {
    sales(rows).replacen("v\n", "v,buyer\n", 1)
}

/// Days 1 and 2 are from before the measures, and their source has expired. Day 2 has had a late file since.
pub fn evolved() -> Folder {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,1 2,x,2,2"))
        .defines("in t", SALES);
    dir.remove("in/a.csv");
    dir.write(
        "in/b.csv",
        with_buyers("2,x,3,4,ada 3,x,3,8,ada 3,y,4,16, 4,x,5,32,bob 9,x,5,64,ada"),
    );
    dir.rejects(
        "in t",
        EVOLVED,
        &["approx_set(buyer) AS buyers", "--evolve"],
    );
    assert_has(
        &dir.defines("in t --evolve --on-replace add", EVOLVED).err,
        &["NULL in the partitions"],
    );
    dir
}

#[test]
fn an_added_measure_is_null_in_every_row_whose_dates_lack_it() {
    let dir = evolved();
    assert_eq!(
        dir.select("SELECT n, orders, buyers IS NULL FROM 't' WHERE ds < '2026-03-03' ORDER BY ds"),
        "1,,true 2,,true"
    );
    let said = dir.ok("count t --format csv");
    assert_eq!(said.out, "ids,buyers,n,total,orders\n5,,7,127,\n");
    assert_has(
        &said.err,
        &[
            "buyers was added",
            "orders was added",
            "2026-03-01..2026-03-02",
        ],
    );
    assert_eq!(dir.ok("count t --from 2026-03-03 --to 2026-03-04").err, "");
    assert_eq!(dir.ok("count t --measure ids,total").err, "");
    for (args, rows) in [
        ("--from 2026-03-03", "buyers,orders 2,3"),
        ("--where ds>'2026-03-02'", "buyers,orders 2,3"),
        // The key y has no rows in the old partitions, but its dates include them.
        ("--by k", "k,buyers,orders x,, y,,"),
        ("--where k='y'", "buyers,orders ,"),
        (
            "--per week",
            "ds,buyers,orders 2026-02-23,, 2026-03-02,, 2026-03-09,1,1",
        ),
        (
            "--by ds --rollup --from 2026-03-02 --to 2026-03-03",
            "ds,grouping_id,buyers,orders 2026-03-02,0,, 2026-03-03,0,1,1 ,1,,",
        ),
        (
            "--rolling 2 --from 2026-03-03 --to 2026-03-04",
            "ds,buyers_2d,orders_2d,complete_2d 2026-03-03,,,true 2026-03-04,2,2,true",
        ),
    ] {
        assert_eq!(
            dir.count(&format!("t --measure buyers,orders {args}")),
            rows,
            "{args}"
        );
        assert_eq!(
            dir.count(&format!("t/*/* --measure buyers,orders {args}")),
            rows,
            "{args}"
        );
        let sql = dir
            .ok(&format!("count t --measure buyers,orders {args} --explain"))
            .out;
        assert_eq!(super::flat(&dir.csv(&[], &sql)), rows, "{sql}");
    }
    assert_eq!(
        dir.count("t --measure orders --cumulative --from 2026-03-02 --to 2026-03-03"),
        "ds,orders,orders_total 2026-03-02,, 2026-03-03,1,"
    );
    assert_eq!(
        dir.count("t --measure orders --cumulative --rolling 2 --from 2026-03-03 --to 2026-03-03"),
        "ds,orders,orders_total,orders_2d,complete_2d 2026-03-03,1,1,,true"
    );
    assert_has(
        &dir.count("t --measure buyers --retention 1 --from 2026-03-02 --to 2026-03-03"),
        &["2026-03-02,,,, 2026-03-03,1,0,"],
    );
    assert_eq!(
        dir.count("t --measure buyers --bounds"),
        "buyers,buyers_lower,buyers_upper ,,"
    );
    dir.rejects(
        "in t",
        SALES,
        &["approx_set(buyer) AS buyers", "no such column"],
    );
}

#[test]
fn a_rebuild_fills_in_an_added_measure_and_the_footers_alone_keep_it() {
    let dir = Folder::new();
    let hourly =
        |more: &str| format!("SELECT ds, v AS hour, count(*) AS n{more} FROM source GROUP BY ALL");
    let more = hourly(", max(k) AS top");
    dir.write("in/a.csv", sales("1,x,1,5 2,y,1,6"))
        .defines("in t", &hourly(""));
    assert_has(&dir.defines("in t --evolve", &more).err, &["read 0 files"]);
    dir.write("in/b.csv", sales("1,z,1,6"))
        .defines("in t --rebuild 2026-03-02", &more);
    assert_eq!(dir.count("t --by hour"), "hour,n,top 5,1, 6,2,z");
    assert_eq!(
        dir.count("t --by ds,hour"),
        "ds,hour,n,top 2026-03-01,5,1, 2026-03-01,6,1,z 2026-03-02,6,1,y"
    );
    assert_eq!(
        dir.count("t --per day"),
        "ds,n,top 2026-03-01,2, 2026-03-02,1,y"
    );
    let files = dir.files("t");
    dir.remove("t/_table.json");
    dir.defines("in t", &more);
    assert!(dir.files("t") == files);
}

#[test]
fn the_released_table_of_version_2_still_opens_and_grows() {
    let dir = Folder::new();
    dir.copy_released("table-v2", "t");
    assert_eq!(
        dir.count("t --from 2026-03-03"),
        "ids,buyers,n,total,orders 3,2,4,120,3"
    );
    dir.write(
        "in/late.csv",
        with_buyers("1,x,1,100,eve 3,x,3,200,ada 3,x,9,400,eve"),
    )
    .defines("in t", EVOLVED);
    assert_eq!(
        dir.count("t --per day --to 2026-03-03"),
        "ds,ids,buyers,n,total,orders 2026-03-01,1,,2,101, 2026-03-02,2,,2,6, 2026-03-03,3,2,4,624,3"
    );
}

#[test]
fn a_new_measure_changes_nothing_else() {
    let dir = Folder::new();
    let query =
        |more: &str| format!("SELECT approx_set(c['a']) AS ids{more} FROM source NATURAL JOIN l");
    let flags = "in t --evolve --table l=l.csv";
    dir.write("l.csv", "k,o\nx,1\n")
        .parquet("in/a.parquet", "SELECT 'x' AS k, {'a': 1} AS c")
        .defines(flags, &query(""));
    dir.parquet(
        "in/b.parquet",
        "SELECT 'x' AS k, {'a': 2, 'b': 5} AS c, 2 AS o",
    );
    dir.rejects(
        flags,
        &query(", sum(c['b']) AS row_count"),
        &["row_count already"],
    );
    dir.rejects(flags, &query(", max(source.o) AS top"), &["joins or keys"]);
    let more = query(", sum(c['b']) AS total");
    dir.defines(flags, &more);
    assert_eq!(dir.count("t --measure ids"), "ids 2");
    dir.parquet("in/c.parquet", "SELECT 'x' AS k, {'b': 5} AS c")
        .rejects(flags, &more, &["no column c.a"]);
}

#[test]
fn a_measure_stays_null_until_some_source_has_its_column() {
    let dir = Folder::new();
    dir.write("old/a.csv", sales("1,x,1,1 2,x,1,1"))
        .defines("old t", SALES);
    dir.write("in/_empty", "")
        .rejects("in t --evolve", EVOLVED, &["buyer", "--types"]);
    dir.defines("in t --evolve --types buyer=text", EVOLVED);
    dir.write("old/b.csv", with_buyers("2,x,1,1,ada"))
        .defines("old t --rebuild ..", EVOLVED);
    assert_eq!(
        dir.count("t --per day --measure buyers,orders"),
        "ds,buyers,orders 2026-03-01,, 2026-03-02,1,1"
    );
}

#[test]
fn a_new_sketch_of_a_lookup_column_does_not_retype_it() {
    let dir = Folder::new();
    let query = "SELECT count(*) FILTER (WHERE a > b) AS n FROM source JOIN l USING (k)";
    dir.write("l.csv", "k,a,b\nx,10,9\n")
        .write("in/a.csv", sales("1,x,1,1"))
        .defines("in t --table l=l.csv", query);
    let more = query.replace(" FROM", ", approx_set(a) AS sa, approx_set(b) AS sb FROM");
    dir.write("in/b.csv", sales("1,x,2,1"))
        .defines("in t --table l=l.csv --evolve", &more);
    assert_eq!(dir.count("t --measure n"), "n 2");
}
