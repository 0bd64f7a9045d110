//! Rows that could be lost or doubled on the way: through other tables, renames and rebuilds.

use super::{ROLLUP, assert_has, events, rolled_up};
use crate::cli::Folder;

const COARSER: &str = "rollup t total --count id --date ds";

#[test]
fn a_coarser_table_keeps_rows_that_its_source_has_let_go() {
    let dir = rolled_up("1,x,1 1,y,2 1,y,3");
    dir.ok(COARSER);
    dir.remove("in/a.csv");
    dir.remove("t/ds=2026-03-01/data.parquet");
    dir.write("in/late.csv", events("1,x,9 1,x,9 1,x,9 1,x,9"))
        .ok(ROLLUP);
    dir.refuses(
        COARSER,
        &[
            "only copy",
            "--rebuild 2026-03-01..2026-03-01 --allow-missing",
        ],
    );

    // Both ways out that the message gives.
    std::fs::rename(dir.path("t"), dir.path("late")).unwrap();
    dir.ok("rollup late total --count id --date ds");
    assert_eq!(dir.count("total"), "id 4");
    std::fs::rename(dir.path("late"), dir.path("t")).unwrap();
    dir.ok(&format!(
        "{COARSER} --rebuild 2026-03-01..2026-03-01 --allow-missing"
    ));
    assert_eq!(dir.count("total"), "id 1");
}

#[test]
fn a_day_that_a_rebuild_empties_does_not_stay_in_a_coarser_table() {
    let dir = rolled_up("1,x,1 1,x,2");
    dir.ok(COARSER);
    dir.write("in/a.csv", events("2,x,1 2,x,2 2,x,3"))
        .ok(&format!("{ROLLUP} --rebuild 2026-03-01"));
    let settle = "--rebuild 2026-03-01..2026-03-01 --allow-missing";
    dir.refuses(COARSER, &["with no rows", settle]);
    dir.ok(&format!("{COARSER} {settle}"));
    assert_eq!(dir.count("total --per day"), "ds,id 2026-03-02,3");
    dir.write("t/_unfinished", "");
    assert_has(&dir.ok(COARSER).err, &["cut short"]);

    // Once the day has rows again, its expiry takes nothing away.
    dir.write("in/b.csv", events("1,x,5")).ok(ROLLUP);
    dir.ok(COARSER);
    dir.remove("t/ds=2026-03-01/data.parquet");
    dir.ok(COARSER);
    assert_eq!(dir.count("total"), "id 4");
}

#[test]
fn events_are_not_absorbed_both_directly_and_through_their_sketches() {
    let dir = rolled_up("1,x,1");
    dir.ok("rollup in/a.csv in/other --count id --by k --date ds");
    dir.refuses(ROLLUP, &["in/other/ds=2026-03-01", "a.csv", "count twice"]);
    dir.ok(COARSER);
    dir.refuses(
        "rollup in/a.csv total --count id --date ds",
        &["a.csv", "count twice"],
    );
}

#[test]
fn a_source_that_comes_back_changed_under_its_name_is_warned_of() {
    let dir = rolled_up("1,x,1");
    dir.remove("in/a.csv");
    dir.write("in/part=2/a.csv", events("2,x,1"));
    assert!(!dir.ok(ROLLUP).err.contains("is gone"));
    dir.write("in/year=2026/a.csv", events("1,x,1"));
    assert_has(&dir.ok(ROLLUP).err, &["year=2026/a.csv after", "row_count"]);
}

#[test]
fn undated_rows_can_be_rebuilt_alone() {
    let dir = rolled_up("1,x,1 ,x,2 ,x,3");
    dir.write("in/b.csv", events("1,x,7"))
        .write("in/c.csv", events("2,x,8"))
        .ok(ROLLUP);
    dir.remove("in/a.csv");
    dir.remove("in/c.csv");
    let said = dir.ok(&format!("{ROLLUP} --rebuild 2026-03-01 --allow-missing"));
    assert_has(&said.err, &["--rebuild undated --allow-missing"]);
    dir.refuses(
        &format!("{ROLLUP} --rebuild undated"),
        &["undated rows", "a.csv"],
    );
    dir.ok(&format!("{ROLLUP} --rebuild undated --allow-missing"));
    assert_eq!(dir.rows(), "1,x,1,1 2,x,1,1");
}

#[test]
fn a_rebuild_from_a_glob_that_matches_nothing_is_refused() {
    let dir = rolled_up("1,x,1");
    dir.refuses(
        "rollup ni/*.csv t --count id --by k --date ds --rebuild .. --allow-missing",
        &["matches no file"],
    );
    assert_has(
        &dir.ok(&format!("{ROLLUP} --rebuild 2025-03-01")).err,
        &["no partition to rebuild"],
    );
}

#[test]
fn a_partition_of_no_bytes_is_damage() {
    let dir = rolled_up("1,x,1 2,x,2");
    dir.write("t/ds=2026-03-01/data.parquet", "");
    dir.refuses("count t", &["ds=2026-03-01/data.parquet"]);
    dir.refuses(
        ROLLUP,
        &["ds=2026-03-01/data.parquet", "delete it and run again"],
    );
}

#[test]
fn a_declared_type_does_not_change_how_an_id_hashes() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,7.0"))
        .ok(&format!("{ROLLUP} --types id=text"));
    dir.write("in/b.csv", events("1,x,7.0 1,x,7")).ok(ROLLUP);
    assert_eq!(dir.count("t"), "id 1");
    dir.write("zeros.csv", events("1,x,007"));
    dir.refuses("rollup zeros.csv z --count id --types id=integer", &["007"]);
}

#[test]
fn only_a_files_own_folders_replace_its_columns() {
    let dir = Folder::new();
    dir.write("a.csv", events("5,x,1 5,y,2"))
        .write("ds=2026-03-01/_", "");
    dir.ok("rollup ds=2026-03-01/../a.csv k=all/t --count id --by k --date ds");
    dir.ok("rollup k=all/t t --count id --by k --date ds");
    assert_eq!(dir.rows(), "5,x,1,1 5,y,1,1");
}

#[test]
fn large_integers_do_not_become_one_double_key() {
    let dir = Folder::new();
    dir.csv(&[], "COPY (SELECT 0.5 AS k, 1 AS id) TO 'in/a.parquet'");
    dir.ok("rollup in t --count id --by k");
    dir.csv(
        &[],
        "COPY (SELECT 9007199254740993 AS k, 1 AS id) TO 'in/b.parquet'",
    );
    dir.refuses("rollup in t --count id --by k", &["b.parquet", "doubles"]);
}

#[test]
fn no_chain_of_tables_or_moved_file_brings_the_same_events_twice() {
    let dir = rolled_up("1,x,1 2,x,2");
    let flags = "--count id --date ds";
    dir.ok(&format!("rollup t weekly {flags} --grain week"));
    dir.ok(&format!("rollup in twin {flags}"));
    let all = |source: &str, table: &str| format!("rollup {source} {table} --count id");
    let ways = ["in", "t", "t/*/*", "twin", "weekly"];
    for (number, first) in ways.into_iter().enumerate() {
        let table = format!("all{number}");
        dir.ok(&all(first, &table));
        let folder = |way: &'static str| way.split('/').next();
        for second in ways
            .into_iter()
            .filter(|second| folder(second) != folder(first))
        {
            dir.refuses(&all(second, &table), &["count twice"]);
        }
    }
    dir.refuses(&all("t*/ds=*", "both"), &["count twice"]);
    std::fs::rename(dir.path("in"), dir.path("archive")).unwrap();
    dir.refuses(&all("archive", "all4"), &["archive/a.csv", "count twice"]);
    dir.ok(&all("archive", "moved"));
    dir.refuses(&all("t", "moved"), &["count twice"]);
}

#[test]
fn a_glob_over_a_table_hides_neither_an_emptied_day_nor_an_unfinished_run() {
    let dir = rolled_up("1,x,1");
    let coarser = "rollup t/*/data.parquet total --count id --date ds";
    dir.ok(coarser);
    dir.write("t/_unfinished", "");
    assert_has(&dir.ok(coarser).err, &["cut short"]);
    assert_has(&dir.ok("count t/*").err, &["cut short"]);
    dir.write("in/a.csv", events("2,x,1 2,x,2"))
        .ok(&format!("{ROLLUP} --rebuild 2026-03-01"));
    dir.refuses(coarser, &["with no rows"]);
}

#[test]
fn a_finer_table_that_is_made_anew_with_another_grain_is_not_absorbed_again() {
    let dir = Folder::new();
    dir.write(
        "in/a.csv",
        "ds,k,id\n2026-03-01 10:00,x,1\n2026-03-01 11:00,x,2\n",
    )
    .ok(&format!("{ROLLUP} --grain hour"));
    dir.ok(COARSER);
    std::fs::remove_dir_all(dir.path("t")).unwrap();
    dir.ok(ROLLUP);
    dir.refuses(COARSER, &["count twice"]);
}
