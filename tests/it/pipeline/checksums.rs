//! Damage to a stored partition, and how the tables of earlier releases gain their checksums.

use std::fs::{self, File};

use datafusion::parquet::file::metadata::ParquetMetaDataReader;
use datafusion_hll::rollup::{Count, Error, Rollup, SketchTable};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::safety::TABLE;
use super::store::Store;
use super::{ROLLUP, assert_has, events, finish, rolled_up};
use crate::cli::Folder;

const PARTITION: &str = "t/ds=2026-03-01/data.parquet";

/// A store with a table of one partition, and that partition's bytes.
async fn stored(keys: usize, ids: usize) -> (Store, Vec<u8>) {
    let store = Store::new();
    let rows = (0..keys * ids).map(|id| format!("1,k{},{id} ", id % keys));
    store
        .write("in/a.csv", events(&String::from_iter(rows)))
        .await;
    let run = Rollup::new("memory://store/in", TABLE)
        .count(["id"])
        .by(["k"])
        .date("ds");
    run.run(&store.session()).await.unwrap();
    let bytes = store.files("t").await[PARTITION].to_vec();
    (store, bytes)
}

#[tokio::test]
async fn a_flipped_bit_in_any_byte_is_found() {
    let (store, bytes) = stored(2, 3).await;
    let table = SketchTable::open(&store.session(), TABLE).await.unwrap();
    assert_eq!(table.verify().await.unwrap().partitions, 1);
    for at in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[at] ^= 1 << (at % 8);
        store.write(PARTITION, damaged).await;
        let error = table.verify().await.expect_err(&format!("byte {at}"));
        assert!(
            matches!(Error::of(&error), Some(Error::Damaged { .. })),
            "byte {at}: {error}"
        );
        assert_has(&error.to_string(), &[PARTITION]);
    }
}

#[tokio::test]
async fn a_count_that_meets_damage_fails_and_names_the_file() {
    let (store, bytes) = stored(120, 300).await;
    assert!(bytes.len() > 3 << 15, "the file must have several blocks");
    let ctx = store.session();
    let count = async || {
        Count::new(TABLE)
            .by(["k"])
            .plan(&ctx)
            .await?
            .frame
            .collect()
            .await
    };
    count().await.unwrap();
    let mut random = StdRng::seed_from_u64(1);
    let mut stretches: Vec<_> = (0..25)
        .map(|_| random.random_range(0..bytes.len()))
        .map(|at| at..at + 1)
        .collect();
    // This one takes the checksums with it, and spares the footer.
    let magic = bytes
        .windows(8)
        .rposition(|word| word == b"HLLSUMS1")
        .unwrap();
    stretches.push(magic - 4000..magic + 8);
    for stretch in stretches {
        let mut damaged = bytes.clone();
        damaged[stretch.clone()]
            .iter_mut()
            .for_each(|byte| *byte ^= 4);
        store.write(PARTITION, damaged).await;
        let error = count().await.expect_err(&format!("{stretch:?}"));
        assert_has(&error.to_string(), &[PARTITION]);
    }
}

fn flip(dir: &Folder, path: &str, at: usize) {
    let mut bytes = fs::read(dir.path(path)).unwrap();
    bytes[at] ^= 1;
    dir.write(path, bytes);
}

#[test]
fn every_reader_checks_and_describe_names_each_damaged_file() {
    let dir = rolled_up("1,x,1 2,x,2 3,x,3");
    assert_has(
        &dir.ok("describe t --verify").out,
        &["no damage in 3 partitions"],
    );
    let other = "t/ds=2026-03-03/data.parquet";
    flip(&dir, PARTITION, 30);
    dir.write(other, "");
    let said = finish(dir.line("describe t --verify --format json"), 1);
    assert_has(
        &said.out,
        &[r#""kind":"damaged""#, "2 of 3", PARTITION, other],
    );
    assert!(!said.out.contains("03-02"));
    dir.remove(other);

    let words = [PARTITION, "do not match their checksum"];
    dir.fails(&[], "SELECT merge(id_hll) FROM 't'", &words);
    dir.fails(&[], "SELECT sum(row_count) FROM 't/*/*.parquet'", &words);
    dir.refuses(
        "rollup t monthly --count id --date ds --grain month",
        &words,
    );
    assert_eq!(dir.count("t --from 2026-03-02"), "id 1");
    // A late file must not have the damage merged in, and given a new checksum.
    dir.write("in/late.csv", events("1,x,9"));
    assert_has(&finish(dir.line(ROLLUP), 1).err, &words);
    dir.remove(PARTITION);
    dir.ok(ROLLUP);
    assert_eq!(dir.rows(), "1,x,2,2 2,x,1,1 3,x,1,1");
}

#[test]
fn a_released_table_gains_checksums_and_keeps_its_rows() {
    for (table, run, partitions) in [
        ("table-v1", ROLLUP, 3),
        ("table-v1-int32", "rollup in t --count id", 1),
    ] {
        let dir = Folder::new();
        dir.copy_released(table, "t");
        dir.write("in/empty.csv", events(""));
        let all = || dir.csv(&[], "SELECT * FROM 't' ORDER BY id_hll, row_count, 1");
        let unchecked = |count| format!(r#""partitions":{partitions},"without_checksums":{count}"#);
        let verified = || dir.ok("describe t --verify --format json").out;
        let before = all();
        assert_has(&verified(), &[&unchecked(partitions)]);
        dir.ok(&format!("{run} --dry-run"));
        assert_has(&verified(), &[&unchecked(partitions)]);
        assert_has(
            &dir.ok(run).err,
            &[
                "wrote 0 partitions",
                &format!("added checksums to {partitions} "),
            ],
        );
        assert_has(&verified(), &[&unchecked(0)]);
        assert_eq!(all(), before);
        assert!(!dir.ok(run).err.contains("checksums"));
    }
}

#[test]
fn a_coarser_table_is_not_disturbed_when_its_source_gains_checksums() {
    let dir = Folder::new();
    dir.copy_released("table-v1", "t");
    let monthly =
        |source| format!("rollup {source} monthly --count id --by k --date ds --grain month");
    dir.ok(&monthly("t"));
    // With a day gone, the month can no longer be recomputed.
    dir.ok("expire t --before 2026-03-02");
    // A copy has other times.
    for (name, bytes) in dir.files("t") {
        dir.write(&format!("t/{name}"), bytes);
    }
    dir.write("in/a.csv", events("5,x,new")).ok(ROLLUP);
    fs::rename(dir.path("t"), dir.path("moved")).unwrap();
    assert_has(&dir.ok(&monthly("moved")).err, &["read 1 file "]);
    assert_eq!(
        dir.count("monthly --measure id,row_count"),
        "id,row_count 5,7"
    );
}

#[test]
fn a_damaged_partition_of_a_released_table_is_reported_and_left() {
    let dir = Folder::new();
    dir.copy_released("table-v1", "t");
    let mut bytes = fs::read(dir.path(PARTITION)).unwrap();
    bytes[4..40].fill(0xff);
    dir.write(PARTITION, &bytes)
        .write("in/a.csv", events("5,x,1"));
    assert_has(
        &dir.ok(ROLLUP).err,
        &["left without checksums", PARTITION, "added checksums to 2 "],
    );
    assert_eq!(fs::read(dir.path(PARTITION)).unwrap(), bytes);
    dir.refuses("describe t --verify", &["1 of 4", PARTITION]);
}

#[test]
fn a_footer_stays_small_however_many_sources_its_partition_has() {
    let dir = Folder::new();
    let add = |files: std::ops::Range<usize>| {
        for id in files {
            dir.write(&format!("in/{id}.csv"), events(&format!("1,x,{id}")));
        }
        let said = dir.ok(ROLLUP).err;
        // Without the index, the next run must find the sources in the partition.
        dir.remove("t/_index");
        said
    };
    add(0..300);
    assert_has(&add(300..301), &["read 1 file ", "skipped 300"]);
    let footer = ParquetMetaDataReader::new()
        .parse_and_finish(&File::open(dir.path(PARTITION)).unwrap())
        .unwrap();
    let entries = footer.file_metadata().key_value_metadata().unwrap();
    assert!(
        entries
            .iter()
            .all(|entry| entry.value.as_ref().unwrap().len() < 1000)
    );
    dir.ok("rollup t monthly --count id --date ds --grain month");
    assert_eq!(dir.count("monthly --measure row_count"), "row_count 301");
    dir.refuses(
        "rollup in/7.csv monthly --count id --date ds",
        &["count twice"],
    );
}
