//! Large files that move, with or without a change far from their ends.

use std::fs;

use super::{assert_has, flat};
use crate::cli::Folder;

const ROWS: usize = 3000;

/// Over a megabyte of CSV. The row in its middle has the id `odd`, and every other has `usual`.
fn large_csv(odd: &str) -> String {
    let row = |at| format!("{},{at:0400}\n", if at == ROWS / 2 { odd } else { "usual" });
    format!("id,note\n{}", String::from_iter((0..ROWS).map(row)))
}

/// Writes the large file as `in/{folder}/a.{format}`, in place of any other.
fn deliver(dir: &Folder, folder: &str, format: &str, odd: &str) {
    let _ = fs::remove_dir_all(dir.path("in"));
    let (path, csv) = (format!("in/{folder}/a.{format}"), large_csv(odd));
    if format == "csv" {
        dir.write(&path, csv);
        return;
    }
    let options = "'format.compression' 'uncompressed', 'format.dictionary_enabled' false, 'format.statistics_enabled' none";
    let copy = format!(
        "COPY (SELECT note, id, note AS again FROM 'a.csv') TO '{path}' OPTIONS ({options})"
    );
    dir.write("a.csv", csv)
        .csv(&["--types", "note=text"], &copy);
}

#[test]
fn a_file_that_was_moved_and_changed_is_not_taken_for_absorbed() {
    let query = "SELECT approx_set(id) AS id FROM source GROUP BY ALL";
    for (format, definition) in [
        ("csv", ["--count", "id"]),
        ("parquet", ["--count", "id"]),
        ("parquet", ["--query", query]),
    ] {
        let dir = Folder::new();
        let run = |status| {
            super::finish(
                dir.hll(&[&["rollup", "in", "t"], &definition[..]].concat()),
                status,
            )
            .err
        };
        let counts = || flat(&dir.ok("count t --measure id,row_count --format csv").out);
        deliver(&dir, "first", format, "usual");
        run(0);
        // Written again where it is, and then elsewhere, with the same bytes.
        for folder in ["first", "second"] {
            deliver(&dir, folder, format, "usual");
            assert_has(&run(0), &["read 0 files"]);
        }
        deliver(&dir, "third", format, "other");
        assert_has(
            &run(1),
            &["in/third/a.", "changed after being absorbed", "--rebuild"],
        );
        assert_eq!(counts(), format!("id,row_count 1,{ROWS}"));
        dir.ok("refresh t --on-replace rebuild");
        assert_eq!(counts(), format!("id,row_count 2,{ROWS}"));
    }
}

#[test]
fn the_digest_that_the_release_stored_recognises_a_large_file() {
    let dir = Folder::new();
    dir.copy_released("table-v1-large-source", "t");
    deliver(&dir, "elsewhere", "csv", "usual");
    assert_has(&dir.ok("rollup in t --count id").err, &["read 0 files"]);
    assert_eq!(
        dir.count("t --measure row_count"),
        format!("row_count {ROWS}")
    );
}
