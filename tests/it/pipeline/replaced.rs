//! Files that a lake overwrites or compacts, and the copies of partitions that lose rows.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use datafusion::object_store::ObjectStoreExt;
use datafusion_hll::rollup::{Count, OnReplace, Rollup};

use super::queries::{SALES, sales};
use super::safety::{TABLE, fail_each_write};
use super::store::Store;
use super::{ROLLUP, assert_has, counted, events, finish, rolled_up};
use crate::cli::Folder;

/// The files of day 2 have been overwritten by one without the id 3. Day 1's file has expired.
fn overwritten() -> Folder {
    let dir = Folder::new();
    dir.write("in/1/a.csv", sales("1,x,1,1"))
        .write("in/2/a.csv", sales("2,x,2,2"))
        .write("in/2/b.csv", sales("2,x,3,4"));
    dir.defines("in t", SALES);
    for file in ["in/1/a.csv", "in/2/a.csv", "in/2/b.csv"] {
        dir.remove(file);
    }
    dir.write("in/2/c.csv", sales("2,x,2,2 2,x,4,8"));
    dir
}

const DAYS: &str = "t --per day --measure ids,total";

#[test]
fn a_table_that_is_defined_by_a_query_must_be_told_what_replaced_files_mean() {
    let dir = overwritten();
    dir.rejects(
        "in t",
        SALES,
        &[
            "2/a.csv",
            "2/b.csv",
            "--on-replace rebuild",
            "--on-replace add",
        ],
    );
    let plan = dir
        .defines("in t --on-replace rebuild --dry-run", SALES)
        .out;
    assert_has(
        &plan,
        &[
            "would rebuild ds=2026-03-02",
            "would drop the rows of",
            "2/b.csv",
        ],
    );
    assert!(!plan.contains("03-01"));
    dir.defines("in t --on-replace rebuild", SALES);
    assert_eq!(
        dir.count(DAYS),
        "ds,ids,total 2026-03-01,1,1 2026-03-02,2,10"
    );

    // The choice is kept, and also covers a file that grows, and an overwrite that reuses a name.
    dir.write("in/2/c.csv", sales("2,x,2,2 2,x,4,8 2,x,5,16"))
        .write("in/2/d.csv", sales("2,x,6,32"))
        .ok("refresh t");
    assert_eq!(
        dir.count(DAYS),
        "ds,ids,total 2026-03-01,1,1 2026-03-02,4,58"
    );
    dir.remove("in/2/d.csv");
    dir.ok("refresh t");
    assert_eq!(
        dir.count(DAYS),
        "ds,ids,total 2026-03-01,1,1 2026-03-02,4,58"
    );
    dir.write("in/2/c.csv", sales("2,x,7,64")).ok("refresh t");
    assert_eq!(
        dir.count(DAYS),
        "ds,ids,total 2026-03-01,1,1 2026-03-02,1,64"
    );

    let dir = overwritten();
    dir.ok("refresh t --on-replace add");
    dir.write("in/2/d.csv", sales("2,x,6,32")).ok("refresh t");
    assert_eq!(
        dir.count(DAYS),
        "ds,ids,total 2026-03-01,1,1 2026-03-02,4,48"
    );
}

#[test]
fn files_that_expired_elsewhere_or_are_only_unlisted_are_not_taken_for_replaced() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,1"))
        .write("old/a.csv", sales("1,x,2,2"));
    dir.defines("*/a.csv t --on-replace rebuild", SALES);
    dir.remove("old/a.csv");
    dir.write("in/b.csv", sales("1,x,3,4"))
        .defines("in/b.csv t", SALES);
    dir.write("in/c.csv", sales("1,x,4,8"))
        .defines("in t", SALES);
    assert_eq!(dir.count("t --measure total"), "total 15");
    // A compaction of `in` cannot bring back what expired from `old`.
    dir.remove("in/a.csv");
    dir.write("in/d.csv", sales("1,x,1,1 1,y,1,0")).rejects(
        "in t",
        SALES,
        &["old/a.csv", "only copy"],
    );
}

#[test]
fn a_flag_table_adds_replaced_files_with_a_warning_until_it_is_told() {
    let dir = rolled_up("1,x,1");
    dir.remove("in/a.csv");
    let said = dir.write("in/b.csv", events("1,x,1 1,x,2")).ok(ROLLUP).err;
    assert_has(
        &said,
        &[
            "warning",
            "--on-replace rebuild",
            "--rebuild 2026-03-01..2026-03-01 --allow-missing",
        ],
    );
    assert_eq!(dir.rows(), "1,x,3,2");
    dir.remove("in/b.csv");
    dir.write("in/c.csv", events("1,x,2"))
        .ok(&format!("{ROLLUP} --on-replace rebuild"));
    assert_eq!(dir.rows(), "1,x,1,1");
}

#[test]
fn a_partition_that_lost_rows_can_be_put_back_for_a_week() {
    let dir = overwritten();
    let before = dir.files("t")["ds=2026-03-02/data.parquet"].clone();
    assert_has(
        &dir.defines("in t --on-replace rebuild", SALES).err,
        &["_replaced", "7 days"],
    );
    let copies = dir.files("t/_replaced");
    assert!(copies.values().eq([&before]));
    let copy = dir.path("t/_replaced").join(copies.keys().next().unwrap());
    assert_eq!(dir.count("t --measure total"), "total 11");

    fs::copy(&copy, dir.path("t/ds=2026-03-02/data.parquet")).unwrap();
    dir.defines("in t --on-replace add", SALES);
    assert_eq!(dir.count("t --measure total"), "total 17");
    for (days, is_kept) in [(6, true), (8, false)] {
        let written = SystemTime::now() - Duration::from_secs(days * 86_400);
        File::options()
            .write(true)
            .open(&copy)
            .unwrap()
            .set_modified(written)
            .unwrap();
        dir.ok("refresh t");
        assert_eq!(copy.exists(), is_kept);
    }
}

#[test]
fn a_day_that_an_overwrite_in_place_empties_can_be_put_back() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,1"))
        .defines("in t --on-replace rebuild", SALES);
    let before = dir.files("t")["ds=2026-03-01/data.parquet"].clone();
    dir.write("in/a.csv", sales("2,x,2,20")).ok("refresh t");
    assert_eq!(dir.count(DAYS), "ds,ids,total 2026-03-02,1,20");
    assert!(dir.files("t/_replaced").values().eq([&before]));

    let copies = dir.files("t/_replaced");
    let copy = dir.path("t/_replaced").join(copies.keys().next().unwrap());
    fs::create_dir_all(dir.path("t/ds=2026-03-01")).unwrap();
    fs::copy(copy, dir.path("t/ds=2026-03-01/data.parquet")).unwrap();
    dir.write("in/a.csv", sales("1,x,1,1")).ok("refresh t");
    assert_eq!(dir.count(DAYS), "ds,ids,total 2026-03-01,1,1");
}

#[tokio::test]
async fn a_compaction_counts_once_after_any_failed_write() {
    let store = Store::new();
    let run = Rollup::new("memory://store/in", TABLE)
        .query(SALES)
        .on_replace(OnReplace::Rebuild);
    store.write("in/a.csv", sales("1,x,1,1 2,x,2,2")).await;
    store.write("in/b.csv", sales("2,x,3,4 3,x,4,8")).await;
    run.run(&store.session()).await.unwrap();
    for file in ["in/a.csv", "in/b.csv"] {
        store.delete(&file.into()).await.unwrap();
    }
    store
        .write("in/c.csv", sales("1,x,1,1 2,x,2,2 2,x,3,4 3,x,4,8"))
        .await;
    fail_each_write(&store, &run, 3).await;
    assert_eq!(
        counted(Count::new(TABLE), &store.session()).await.0,
        "4,4,15"
    );
}

fn rebuilding(files: &[(&str, &str)]) -> Folder {
    let dir = Folder::new();
    for (name, rows) in files {
        dir.write(name, events(rows));
    }
    dir.ok(&format!("{ROLLUP} --on-replace rebuild"));
    dir
}

fn set_age(dir: &Folder, path: &str, minutes: u64) {
    let file = File::options().write(true).open(dir.path(path)).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(60 * minutes))
        .unwrap();
}

#[test]
fn a_file_is_replaced_wherever_it_has_been_and_even_if_it_is_left_empty() {
    let dir = rebuilding(&[("in/1/a.csv", "1,x,1 2,x,2"), ("in/1/b.csv", "1,x,3")]);
    for (from, to) in [("in/1", "in/2"), ("in/2", "in/1")] {
        fs::rename(dir.path(from), dir.path(to)).unwrap();
        dir.ok("refresh t");
    }
    dir.remove("in/1/a.csv");
    dir.write("in/1/b.csv", "")
        .write("in/1/c.csv", events("1,x,1 1,x,3"));
    let said = dir.ok("refresh t").err;
    assert_has(
        &said,
        &[
            "a.csv",
            "b.csv",
            "ds=2026-03-01/data.parquet",
            "--rebuild 2026-03-02..2026-03-02",
        ],
    );
    assert_eq!(dir.rows(), "1,x,2,2 2,x,1,1");
    fs::rename(dir.path("in/1/c.csv"), dir.path("in/1/d.csv")).unwrap();
    assert!(!dir.ok("refresh t").err.contains("seemingly copies"));
    assert_has(&dir.ok("describe t").out, &["replaced  rebuild"]);
}

#[test]
fn a_file_that_is_only_touched_replaces_nothing() {
    let dir = rebuilding(&[("in/a.csv", "1,x,1"), ("in/b.csv", "1,x,2")]);
    dir.remove("in/b.csv");
    set_age(&dir, "in/a.csv", 5);
    dir.refuses(
        "refresh t --rebuild 2026-03-01",
        &["b.csv", "--allow-missing"],
    );
}

#[test]
fn a_rebuild_waits_for_a_file_that_is_still_growing() {
    let dir = rebuilding(&[("in/a.csv", "1,x,1"), ("in/b.csv", "1,x,2")]);
    dir.ok(&format!("{ROLLUP} --min-age 10m"));
    dir.write("in/a.csv", events("1,x,1 1,x,3"))
        .write("in/b.csv", events("1,x,2 1,x,4"));
    set_age(&dir, "in/a.csv", 60);
    assert_has(
        &finish(dir.line("refresh t"), 75).err,
        &["b.csv", "--min-age"],
    );
    set_age(&dir, "in/b.csv", 60);
    dir.ok("refresh t");
    assert_eq!(dir.rows(), "1,x,4,4");
}

#[test]
fn a_coarser_table_can_follow_the_rebuilds_of_its_source() {
    let dir = rebuilding(&[("in/1/a.csv", "1,x,1 1,x,2"), ("in/2/a.csv", "2,x,3")]);
    dir.ok("rollup t monthly --count id --date ds --grain month");
    dir.remove("in/1/a.csv");
    dir.write("in/1/b.csv", events("1,x,1")).ok("refresh t");
    dir.refuses("refresh monthly", &["--on-replace rebuild"]);
    assert_has(
        &dir.ok("refresh monthly --on-replace rebuild").err,
        &["_replaced"],
    );
    assert_eq!(dir.count("monthly"), "id 2");
    dir.remove("in/2/a.csv");
    dir.ok("refresh t --rebuild 2026-03-02 --allow-missing");
    dir.ok("refresh monthly");
    assert_eq!(dir.count("monthly"), "id 1");
}
