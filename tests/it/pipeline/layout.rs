//! The files of a table: what is in them, and that old ones still open.

use std::fs::File;

use datafusion::parquet::basic::{Encoding, Type};
use datafusion::parquet::file::metadata::ParquetMetaDataReader;

use super::{assert_has, events};
use crate::cli::Folder;

#[test]
fn row_groups_are_bounded_and_sketches_are_plain_bytes_under_a_memory_limit() {
    let dir = Folder::new();
    let dense = "to_p4hyperloglog(approx_set(value, 0.0040625))";
    let copy = |name, keys| {
        format!(
            "COPY (SELECT {keys} AS k, {dense} AS s FROM range(600) GROUP BY value) TO 'in/{name}.parquet'"
        )
    };
    let run = "rollup in t --count s --by k --id-type integer --memory-limit 32M";
    // 900 sketches of 32 KiB, half of whose keys come twice.
    for (name, keys) in [("a", "value * 7 % 600"), ("b", "899 - value")] {
        dir.csv(&[], &copy(name, keys));
        dir.ok(run);
    }
    let sql = "SELECT count(*) AS n, sum(row_count) AS r, sum(cardinality(s_hll)) AS c FROM 't'";
    assert_eq!(dir.csv(&[], sql), "n,r,c\n900,1200,1200\n");

    let file = File::open(dir.path("t/data.parquet")).unwrap();
    let footer = ParquetMetaDataReader::new()
        .parse_and_finish(&file)
        .unwrap();
    assert_eq!(footer.num_row_groups(), 2);
    for group in footer.row_groups() {
        assert!(group.total_byte_size() <= 16 << 20);
        let sketches = group.column(2);
        assert_eq!(sketches.column_type(), Type::BYTE_ARRAY);
        assert_eq!(sketches.column_descr().logical_type_ref(), None);
        assert!(sketches.statistics().is_none() && sketches.dictionary_page_offset().is_none());
        assert!(
            sketches
                .encodings()
                .all(|e| matches!(e, Encoding::PLAIN | Encoding::RLE))
        );
        assert!(group.column(0).statistics().is_some());
    }
}

#[test]
fn the_first_released_table_still_opens_and_grows() {
    let dir = Folder::new();
    dir.copy_released("table-v1", "t");
    assert_eq!(dir.count("t --by k"), "k,id x,3 y,1 ,1");
    let run = "rollup in t --count id --by k --date ds";
    // Its one source, in a new place, and a late file with one old id and one new.
    dir.write(
        "in/events.csv",
        events("1,x,1 1,x,007 1,y,1 2,x,ada 2,,4 ,x,1"),
    );
    dir.write("in/late.csv", events("1,x,007 1,x,7"));
    assert_has(&dir.ok(run).err, &["read 1 file "]);
    assert_eq!(dir.rows(), "1,x,4,3 1,y,1,1 2,x,1,1 2,,1,1 ,x,1,1");
}

#[test]
fn the_first_released_table_of_narrow_ids_keeps_their_width() {
    let dir = Folder::new();
    dir.copy_released("table-v1-int32", "t");
    assert_eq!(dir.count("t"), "id 3");
    dir.write("in/late.csv", "id\n3\n4\n")
        .ok("rollup in t --count id");
    assert_eq!(dir.count("t"), "id 4");
}

#[test]
fn the_readmes_pipeline_gives_its_figures() {
    let readme = include_str!("../../../README.md");
    let dir = Folder::new();
    let flights = concat!(env!("CARGO_MANIFEST_DIR"), "/data/flights.parquet");
    dir.write("data/flights.parquet", std::fs::read(flights).unwrap());
    let commands = readme
        .lines()
        .filter_map(|line| line.strip_prefix("cargo run -- "));
    let said: Vec<_> = commands.map(|line| dir.ok(line)).collect();
    assert!(said.iter().all(|said| !said.err.contains("warning")));
    let rows: Vec<_> = said[1]
        .out
        .lines()
        .filter(|line| line.starts_with('|'))
        .collect();
    assert_has(readme, &[&rows.join("\n")]);
    assert_has(&said[1].out, &["| 4071 "]);
}
