//! Files that come late, twice, changed, or go away.

use std::fs;
use std::time::SystemTime;

use super::{ROLLUP, assert_has, events, lasting};
use crate::cli::Folder;

fn two_files() -> Folder {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1 1,x,2 2,x,1"))
        .write("in/b.csv", events("2,x,3 3,y,4"));
    let said = dir.ok(ROLLUP);
    assert_has(
        &said.err,
        &["read 2 files (5 rows, 91 B)", "wrote 3 partitions"],
    );
    assert_eq!(said.out, "");
    dir
}

#[test]
fn a_late_file_merges_and_a_repeat_or_an_expiry_changes_nothing() {
    let dir = two_files();
    let first = dir.files("t");
    dir.write("in/late.csv", events("2,x,1 2,x,5 2,,6"));
    assert_has(
        &dir.ok(ROLLUP).err,
        &["read 1 file ", "skipped 2", "wrote 1 partition "],
    );
    assert_eq!(dir.rows(), "1,x,2,2 2,x,4,3 2,,1,1 3,y,1,1");
    let second = dir.files("t");
    let changed = lasting(second.clone())
        .into_keys()
        .filter(|name| first[name] != second[name]);
    assert_eq!(Vec::from_iter(changed), ["ds=2026-03-02/data.parquet"]);

    for source in ["in", "./in/../in/*.csv", &dir.name("in/late.csv")] {
        assert_has(
            &dir.ok(&ROLLUP.replace(" in ", &format!(" {source} "))).err,
            &["read 0 files"],
        );
    }
    for file in ["in/a.csv", "in/b.csv", "in/late.csv"] {
        dir.remove(file);
        dir.ok(ROLLUP);
    }
    assert!(dir.files("t") == second);
    dir.refuses(&ROLLUP.replace(" in ", " typo "), &["typo"]);
}

#[test]
fn a_rewritten_file_is_refused_until_its_days_are_rebuilt() {
    let dir = two_files();
    dir.write("in/a.csv", events("2,x,9 2,x,8 4,x,1"));
    let advice = "--rebuild 2026-03-01..2026-03-02";
    dir.refuses(ROLLUP, &["a.csv changed", advice]);
    dir.refuses(&format!("{ROLLUP} --rebuild 2026-03-02.."), &[advice]);
    assert_has(&dir.ok(&format!("{ROLLUP} {advice}")).err, &["removed 1"]);
    assert_eq!(dir.rows(), "2,x,3,3 3,y,1,1 4,x,1,1");
    assert!(!dir.path("t/ds=2026-03-01").exists());
    assert_has(&dir.ok(ROLLUP).err, &["read 0 files"]);
}

#[test]
fn a_rebuild_that_would_lose_an_expired_file_needs_permission() {
    let dir = two_files();
    dir.remove("in/b.csv");
    dir.ok(&format!("{ROLLUP} --rebuild ..2026-03-01"));
    let rebuild = format!("{ROLLUP} --rebuild 2026-03-02..2026-03-02");
    dir.refuses(&rebuild, &["b.csv", "--allow-missing"]);
    assert_has(
        &dir.ok(&format!("{rebuild} --allow-missing")).err,
        &["no longer hold", "b.csv"],
    );
    assert_eq!(dir.rows(), "1,x,2,2 2,x,1,1 3,y,1,1");
}

#[test]
fn a_rewritten_file_takes_its_undated_rows_with_it() {
    let dir = Folder::new();
    dir.write("in/a.csv", events("1,x,1 ,x,2")).ok(ROLLUP);
    dir.write("in/a.csv", events("1,x,1 1,x,2"));
    dir.ok(&format!("{ROLLUP} --rebuild 2026-03-01..2026-03-01"));
    assert_eq!(dir.rows(), "1,x,2,2");
}

#[test]
fn touched_moved_and_linked_files_are_not_counted_twice() {
    let dir = two_files();
    let rows = dir.rows();
    let file = fs::File::options().append(true).open(dir.path("in/a.csv"));
    file.unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    #[cfg(unix)]
    std::os::unix::fs::symlink("b.csv", dir.path("in/latest.csv")).unwrap();
    assert_has(&dir.ok(ROLLUP).err, &["read 0 files"]);

    fs::rename(dir.path("in"), dir.path("moved")).unwrap();
    let moved = ROLLUP.replace(" in ", " moved ");
    assert_has(&dir.ok(&moved).err, &["another folder", "read 0 files"]);
    assert!(
        !dir.ok(&format!("{moved} --rebuild .."))
            .err
            .contains("another folder")
    );
    assert_eq!(dir.rows(), rows);

    dir.write("moved/b.csv", events("2,x,3"));
    dir.refuses(&moved, &["b.csv changed"]);
    dir.ok(&format!("{moved} --rebuild .."));
    fs::copy(dir.path("moved/a.csv"), dir.path("moved/again.csv")).unwrap();
    assert_has(&dir.ok(&moved).err, &["copies", "again.csv"]);
}

#[test]
fn equal_files_in_different_partition_folders_are_different_events() {
    let dir = Folder::new();
    dir.write("in/ds=2026-03-01/part.csv", "k,id\nx,1\n")
        .ok(ROLLUP);
    dir.remove("in/ds=2026-03-01/part.csv");
    dir.write("in/ds=2026-03-02/part.csv", "k,id\nx,1\n");
    dir.ok(&ROLLUP.replace(" in ", " in/ds=2026-03-02/part.csv "));
    assert_eq!(dir.rows(), "1,x,1,1 2,x,1,1");
}

#[test]
fn a_table_inside_its_source_does_not_feed_on_itself() {
    let dir = Folder::new();
    dir.write("a.csv", events("1,x,1"));
    for _ in 0..2 {
        dir.ok(&ROLLUP.replace(" in ", " . "));
    }
    assert_eq!(dir.rows(), "1,x,1,1");
    dir.refuses(&ROLLUP.replace(" in ", " t "), &["cannot be a source"]);
}

#[test]
fn a_rebuild_that_would_move_rows_outside_its_days_is_refused() {
    let dir = Folder::new();
    dir.write(
        "in/a.csv",
        "ds,k,id\n01/02/2026,x,1\n01/02/2026,x,2\n02/01/2026,x,3\n",
    );
    dir.ok(&format!("{ROLLUP} --date-order mdy"));
    let rebuild = format!("{ROLLUP} --date-order dmy --rebuild ..");
    dir.refuses(
        &format!("{rebuild}2026-01-31"),
        &["--rebuild 2026-01-02..2026-02-01"],
    );
    dir.ok(&rebuild);
    assert_eq!(dir.count("t --per day"), "ds,id 2026-01-02,1 2026-02-01,2");
}

#[test]
fn a_coarser_table_follows_its_source_table_and_equals_one_made_directly() {
    let dir = two_files();
    let coarser = "rollup t m --count id --date ds --grain month";
    let direct = "rollup in direct --count id --date ds --grain month";
    let rows = |table| dir.csv(&[], &format!("SELECT * FROM '{table}'"));
    dir.ok(coarser);
    dir.write("in/late.csv", events("2,z,7 ,z,8")).ok(ROLLUP);
    dir.ok(coarser);
    dir.ok(direct);
    assert_eq!(rows("m/ds=2026*"), rows("direct/ds=2026*"));
    assert_eq!(dir.count("m --per month"), "ds,id 2026-03-01,5 ,1");

    fs::remove_dir_all(dir.path("t/ds=2026-03-03")).unwrap();
    dir.remove("in/b.csv");
    assert_has(&dir.ok(coarser).err, &["read 0 files"]);
    dir.write("in/later.csv", events("1,z,9")).ok(ROLLUP);
    dir.refuses(coarser, &["ds=2026-03-03", "--allow-missing"]);
}
