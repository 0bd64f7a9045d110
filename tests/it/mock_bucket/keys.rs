//! Folder markers, and keys that no disk would have.

use super::{Bucket, ROLLUP};
use crate::pipeline::{assert_has, events, finish};

fn id(id: u64) -> String {
    format!("id\n{id}\n")
}

#[test]
fn folder_markers_are_passed_over() {
    let bucket = Bucket::healthy();
    bucket.write("in/ds=1/a.csv", id(1));
    for marker in [
        "in/",
        "in//",
        "in/ds=1/",
        "in/ds=1_$folder$",
        "in/ds=2/",
        "in/./",
        "/",
    ] {
        bucket.write(marker, "folder");
    }
    bucket
        .write("in/data.parquet/", "")
        .write("in_$folder$", "");
    for path in ["", "in", "in/", "in/*", "in/ds=1", "in/**/*.csv"] {
        assert_eq!(bucket.sum(path), 1, "{path}");
    }
}

#[test]
fn keys_with_empty_parts_are_read() {
    let bucket = Bucket::healthy();
    bucket
        .write("in/a.csv", id(1))
        .write("in//a.csv", id(2))
        .write("in/x///é &+%20.csv", id(4))
        .write("/in/a.csv", id(8));
    for (path, sum) in [
        ("", 15),
        ("in", 7),
        ("in/*.csv", 3),
        ("in//*.csv", 2),
        ("in//a.csv", 2),
        ("in/x*/*.csv", 4),
        ("in/x*///*.csv", 4),
    ] {
        assert_eq!(bucket.sum(path), sum, "{path}");
    }
}

#[test]
fn a_table_is_kept_from_keys_with_empty_parts() {
    let bucket = Bucket::healthy();
    bucket
        .dir
        .csv(&[], "COPY (SELECT 'x' AS k, '3' AS id) TO 'a.parquet'");
    bucket
        .write("in//a.csv", events("1,x,1 1,x,2"))
        .write(
            "in/ds=2026-03-02//a.parquet",
            &*bucket.dir.files("")["a.parquet"],
        )
        .write("t/", "folder");
    assert_has(&bucket.run(ROLLUP, 0), &["read 2 files"]);
    assert_has(&bucket.run(ROLLUP, 0), &["read 0 files", "skipped 2"]);
    assert_eq!(
        bucket.csv("SELECT ds, row_count FROM 's3://b/t' ORDER BY ds"),
        "ds,row_count 2026-03-01,2 2026-03-02,1"
    );
    bucket.write("in//a.csv", events("1,x,5"));
    assert_has(&bucket.run(ROLLUP, 1), &["s3://b/in//a.csv"]);
}

#[test]
fn a_key_that_cannot_be_read_is_an_error_only_if_it_is_wanted() {
    for odd in ["./b.csv", "../b.csv", "b\u{1}.csv", "b\n.csv", "b.csv/"] {
        let (bucket, large) = (Bucket::healthy(), id(2) + &"2\n".repeat(1000));
        bucket.write("in/good/a.csv", id(1));
        for folder in ["in/_temporary", "in/.staging", "in/good/_x/", "other"] {
            bucket.write(&format!("{folder}/{odd}"), &*large);
        }
        assert_eq!(bucket.sum("in"), 1, "{odd:?}");

        let key = format!("in/odd/{odd}");
        bucket.write(&key, large);
        assert_eq!(bucket.sum("in/g*"), 1, "{odd:?}");
        for path in ["in", "in/o*"] {
            let words = [&format!("{key:?}"), "rename the object"];
            assert_has(&bucket.failure(path), &words);
        }
    }
}

#[test]
fn a_table_format_is_recognised_among_unusual_keys() {
    for (marker, path, format) in [
        ("in/.hoodie//x", "in", "Hudi"),
        ("in/_spark_metadata/./0", "in", "Spark"),
        ("in/metadata//v1.metadata.json", "in/*/*.csv", "Iceberg"),
        ("in//data/.hoodie/x", "in//data", "Hudi"),
        (".hoodie/", "", "Hudi"),
    ] {
        let bucket = Bucket::healthy();
        bucket.write("in//data/a.csv", id(1)).write(marker, "{}");
        let said = finish(bucket.sql(&format!("SELECT id FROM 's3://b/{path}'")), 0);
        assert_eq!(said.out, id(1));
        assert_has(&said.err, &[format]);
    }
}
