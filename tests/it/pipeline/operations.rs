//! `hll refresh`, `describe` and `expire`, dry runs, JSON reports and `--min-age`.

use std::fs::File;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use super::queries::{SALES, sales};
use super::{ROLLUP, assert_has, events, finish, rolled_up};
use crate::cli::Folder;

fn report(dir: &Folder, line: &str, status: i32) -> Value {
    serde_json::from_str(&finish(dir.line(&format!("{line} --format json")), status).out).unwrap()
}

#[test]
fn a_refresh_repeats_the_definition_source_and_options_from_any_folder() {
    let dir = Folder::new();
    let query = "SELECT ds, name, sum(v) AS total FROM source JOIN l USING (k) GROUP BY ALL";
    dir.write("l.csv", "k!name\nx!Ex\n")
        .write("in/a.csv", "ds!k!v\n01/03/2026!x!1\n");
    dir.defines(
        "in t --table l=l.csv --delimiter ! --date-order dmy --types v=double",
        query,
    );
    // Neither one file nor a part of the source takes the place of the whole.
    dir.write("late.csv", "ds,k,v\n2026-03-01,x,2\n")
        .write("in/part/b.csv", "ds!k!v\n02/03/2026!x!4\n")
        .write("names.csv", "k,name\nx,Ex\n");
    dir.defines("late.csv t --table l=names.csv", query);
    dir.defines(
        "in/part t --table l=l.csv --delimiter ! --date-order dmy",
        query,
    );

    dir.write("in/c.csv", "ds!k!v\n02/03/2026!x!8.5\n");
    let summary = report(&Folder::new(), &format!("refresh {}", dir.name("t")), 0);
    assert_eq!(
        (
            &summary["files_read"],
            &summary["files_skipped"],
            &summary["rows"]
        ),
        (&json!(1), &json!(2), &json!(1))
    );
    assert_eq!(
        dir.count("t --per day --by name"),
        "ds,name,total 2026-03-01,Ex,3.0 2026-03-02,Ex,12.5"
    );
}

#[test]
fn a_released_table_can_be_refreshed_after_its_next_rollup() {
    let dir = Folder::new();
    dir.copy_released("table-v1", "t");
    dir.refuses("refresh t", &["does not record a source", "hll rollup"]);
    dir.write("in/a.csv", events("5,x,a")).ok(ROLLUP);
    dir.write("in/b.csv", events("5,x,b")).ok("refresh t");
    assert_eq!(dir.count("t --measure id,row_count"), "id,row_count 6,8");
}

#[test]
fn a_failure_is_typed_json_and_a_refresh_says_when_to_try_again() {
    let dir = rolled_up("1,x,1");
    let lock = File::open(dir.path("t/_lock")).unwrap();
    lock.lock().unwrap();
    assert_eq!(report(&dir, "refresh t", 75)["error"]["kind"], "busy");
    assert_eq!(report(&dir, ROLLUP, 1)["error"]["kind"], "busy");
    assert_eq!(report(&dir, "refresh t --dry-run", 0)["files_skipped"], 1);
    lock.unlock().unwrap();
    dir.write("in/a.csv", events("1,x,1 1,x,2"));
    let error = &report(&dir, "refresh t", 1)["error"];
    assert_eq!(error["kind"], "source_changed");
    assert_has(
        error["message"].as_str().unwrap(),
        &["--rebuild 2026-03-01..2026-03-01", "twice"],
    );
}

#[test]
fn a_dry_run_tells_its_plan_and_writes_nothing() {
    let dir = Folder::new();
    dir.write("in/a.csv", sales("1,x,1,1 2,x,2,2"));
    assert_has(
        &dir.defines("in t --dry-run", SALES).out,
        &["would read in/a.csv"],
    );
    assert!(!dir.path("t").exists());
    dir.defines("in t", SALES);
    dir.remove("in/a.csv");
    dir.write("in/b.csv", sales("3,x,3,4"))
        .write("t/_staging-0", "left over");
    let before = dir.files("");
    let said = dir
        .ok("refresh t --rebuild 2026-03-02 --allow-missing --dry-run")
        .out;
    assert_has(
        &said,
        &[
            "b.csv",
            "would rebuild ds=2026-03-02/data.parquet",
            "would drop the rows of",
            "a.csv",
            "1 file to read",
        ],
    );
    assert_has(
        &dir.ok("expire t --before 2026-03-02 --dry-run").out,
        &["would drop ds=2026-03-01/data.parquet"],
    );
    assert!(dir.files("") == before);
    dir.parquet("in/c.parquet", "SELECT 1 AS other");
    dir.refuses("refresh t --dry-run", &["c.parquet has no column"]);
}

#[test]
fn no_file_brings_back_an_expired_day() {
    let dir = rolled_up("1,x,1 2,x,2 3,x,3 ,x,4");
    dir.write("in/old.csv", events("1,x,5")).ok(ROLLUP);
    assert_has(
        &dir.ok("expire t --before 2026-03-03").out,
        &["dropped 2 partitions"],
    );
    assert_has(
        &dir.ok("expire t --before 2026-01-01").out,
        &["dropped 0", "from 2026-03-03"],
    );
    dir.write("in/late.csv", events("2,x,6 3,x,7"));
    assert_eq!(report(&dir, "refresh t", 0)["expired_rows"], 1);
    assert_has(&dir.ok(ROLLUP).err, &["read 0 files"]);
    assert_has(
        &dir.ok("refresh t --rebuild ..").err,
        &["rows from before 2026-03-03"],
    );
    assert_eq!(dir.rows(), "3,x,2,2 ,x,1,1");
    assert_has(&dir.ok(ROLLUP).err, &["read 0 files"]);

    dir.ok("rollup in monthly --count id --date ds --grain month");
    dir.refuses(
        "expire monthly --before 2026-03-15",
        &["--before 2026-03-01"],
    );
    dir.ok("rollup in all --count id");
    dir.refuses("expire all --before 2026-03-01", &["no dates"]);
    dir.refuses(
        "expire nowhere --before 2026-03-01",
        &["not the folder of a sketch table"],
    );
}

#[test]
fn a_description_has_the_definition_the_gaps_and_the_last_run() {
    let dir = rolled_up("1,x,1 1,y,1 2,x,2 5,x,3 5,x,4 7,x,5");
    let said = dir.ok("describe t").out;
    assert_has(
        &said,
        &[
            "approx_set(",
            "presto:precision=12",
            "1.62%",
            "2026-03-01..2026-03-07",
            "2026-03-03..2026-03-04, 2026-03-06",
            "4 partitions, 5 rows, 6 events",
            "Z, finished",
        ],
    );
    dir.write("t/_unfinished", "");
    let state = report(&dir, "describe t", 0);
    assert_eq!(
        (&state["finished"], &state["source"]),
        (
            &json!(false),
            &json!(dir.path("in").canonicalize().unwrap())
        )
    );
    assert_eq!(
        state["gaps"][1],
        json!({"from": "2026-03-06", "to": "2026-03-06"})
    );
    assert_eq!(
        report(&dir, "describe in", 1)["error"]["kind"],
        "invalid_request"
    );
}

#[test]
fn files_that_may_still_be_growing_are_left_for_later() {
    let dir = Folder::new();
    let age = |file: &str| {
        let file = File::options().write(true).open(dir.path(file)).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(700))
            .unwrap();
    };
    let patient = format!("{ROLLUP} --min-age 10m");
    assert_has(
        &dir.write("in/a.csv", events("1,x,1")).ok(&patient).err,
        &["no table was made"],
    );
    age("in/a.csv");
    assert_has(
        &dir.write("in/b.csv", events("1,x,2")).ok(&patient).err,
        &["read 1 file", "left 1 too new"],
    );
    dir.write("in/b.csv", events("1,x,2 1,x,3"));
    assert_eq!(report(&dir, "refresh t", 0)["files_too_new"], 1);
    age("in/b.csv");
    dir.ok("refresh t");
    // A new file that the table holds already is still a source of a rebuild.
    dir.write("in/c.csv", events("1,x,4")).ok(ROLLUP);
    dir.ok(&format!("{patient} --rebuild .."));
    assert_eq!(dir.rows(), "1,x,4,4");
}

#[test]
fn an_expiry_has_no_source_read_again_and_the_next_run_completes_it() {
    let dir = rolled_up("1,x,1 2,x,2 3,x,3");
    dir.write("in/old.csv", events("1,x,5")).ok(ROLLUP);
    let dropped = "t/ds=2026-03-02/data.parquet";
    let bytes = std::fs::read(dir.path(dropped)).unwrap();
    dir.ok("expire t --before 2026-03-03");
    assert_eq!(report(&dir, "refresh t", 0)["files_read"], 0);
    // As an expiry leaves it that is cut short, or that meets a run in S3.
    dir.write(dropped, bytes).ok("refresh t");
    assert_eq!(dir.rows(), "3,x,1,1");
}

#[test]
fn a_run_over_a_part_of_the_source_does_not_become_the_source() {
    let dir = Folder::new();
    let roll_up = |source: &str| dir.ok(&ROLLUP.replace(" in ", &format!(" {source} ")));
    dir.write("in/1/a.csv", events("1,x,1"))
        .write("in/2/b.csv", events("2,x,2"))
        .write("here/x", "");
    std::fs::create_dir(dir.path("empty")).unwrap();
    roll_up("here/../in/*/*.csv");
    std::fs::remove_dir_all(dir.path("here")).unwrap();
    for part in ["in/2/*.csv", "in/2", "in/2/b.csv", "in/*/b*.csv", "empty"] {
        roll_up(part);
        let source = report(&dir, "describe t", 0)["source"].to_string();
        assert!(
            source.ends_with("/in/*/*.csv\"") && !source.contains(".."),
            "{part}: {source}"
        );
    }
    assert!(!dir.ok("refresh t").err.contains("warning"));
    // Another folder does take its place, and a refresh says what that leaves out.
    dir.write("other/c.csv", events("3,x,3"));
    roll_up("other");
    assert_has(&dir.ok("refresh t").err, &["reads only", "in/2/b.csv"]);
    // Trying again will not bring a folder back.
    std::fs::remove_dir_all(dir.path("other")).unwrap();
    assert_eq!(report(&dir, "refresh t", 1)["error"]["kind"], "io");
}
