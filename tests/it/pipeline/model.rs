//! Any history of arrivals, expiries and rewrites leaves the table that the events themselves give.

use std::collections::BTreeMap;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_hll::rollup::Rollup;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use super::events;
use crate::cli::Folder;
use crate::support::{seeded, sketch_of};

/// A day of March, a key and an id.
type Event = (Option<u8>, Option<u16>, Option<u16>);

/// Row counts and sketches, by the partition's file and the key.
type Rows = BTreeMap<(String, Option<String>), (i64, Option<Vec<u8>>)>;

/// Low enough that some sketches turn dense only when a late file is merged.
const PRECISION: u8 = 6;

#[derive(Clone, Debug)]
enum Change {
    Write(u8, Vec<Event>),
    Expire(u8),
}

fn change() -> impl Strategy<Value = Change> {
    let event = |keys: u16| {
        let (day, key, id) = (1..4_u8, 0..keys, 0..300_u16);
        (
            option::weighted(0.9, day),
            option::weighted(0.9, key),
            option::weighted(0.9, id),
        )
    };
    let rows = prop_oneof![3 => vec(event(3), 0..80), 1 => vec(event(2000), 1500)];
    prop_oneof![
        3 => (0..6_u8, rows).prop_map(|(file, rows)| Change::Write(file, rows)),
        1 => (0..6_u8).prop_map(Change::Expire),
    ]
}

fn expected<'a>(all: impl Iterator<Item = &'a Event>) -> Rows {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (day, key, id) in all {
        let day = day.map_or("__HIVE_DEFAULT_PARTITION__".into(), |d| {
            format!("2026-03-{d:02}")
        });
        let place = (
            format!("ds={day}/data.parquet"),
            key.map(|key| key.to_string()),
        );
        groups
            .entry(place)
            .or_default()
            .push(id.map(|id| id.to_string()));
    }
    let row = |ids: Vec<Option<String>>| {
        let sketch = sketch_of(PRECISION, ids.iter().flatten().map(String::as_str));
        (
            ids.len() as i64,
            (!sketch.is_empty()).then(|| sketch.to_bytes()),
        )
    };
    groups
        .into_iter()
        .map(|(place, ids)| (place, row(ids)))
        .collect()
}

fn stored(dir: &Folder) -> Rows {
    let mut rows = Rows::new();
    for (name, bytes) in dir
        .files("t")
        .into_iter()
        .filter(|(name, _)| !name.starts_with('_'))
    {
        let reader = ParquetRecordBatchReaderBuilder::try_new(bytes::Bytes::from(bytes));
        for batch in reader.unwrap().build().unwrap().map(Result::unwrap) {
            let keys = batch["k"].as_string::<i32>().iter();
            let counts = batch["row_count"].as_primitive::<Int64Type>().values();
            for ((key, &count), sketch) in keys.zip(counts).zip(batch["id_hll"].as_binary::<i32>())
            {
                let place = (name.clone(), key.map(str::to_owned));
                let twice = rows.insert(place, (count, sketch.map(<[u8]>::to_vec)));
                assert_eq!(twice, None);
            }
        }
    }
    rows
}

async fn check(history: Vec<Vec<Change>>, threads: usize) {
    let config = SessionConfig::new().with_target_partitions(threads);
    let (dir, ctx) = (
        Folder::new(),
        SessionContext::new_with_config(config.with_batch_size(100)),
    );
    let rollup = Rollup::new(dir.name("in"), dir.name("t"))
        .count(["id"])
        .by(["k"])
        .date("ds");
    let rollup = rollup.spec(crate::support::spec(PRECISION));
    dir.write("in/none.csv", events(""));
    let (mut present, mut absorbed) = (BTreeMap::new(), BTreeMap::<_, Vec<Event>>::new());
    for changes in history {
        for change in changes {
            match change {
                Change::Write(file, rows) => {
                    let cell = |value: Option<u16>| value.map_or(String::new(), |v| v.to_string());
                    let lines = rows.iter().map(|&(day, key, id)| {
                        format!("{},{},{} ", cell(day.map(u16::from)), cell(key), cell(id))
                    });
                    dir.write(&format!("in/{file}.csv"), events(&String::from_iter(lines)));
                    // A line with no values is not a row.
                    let rows = rows.into_iter().filter(|row| *row != (None, None, None));
                    present.insert(file, Vec::from_iter(rows));
                }
                Change::Expire(file) if present.remove(&file).is_some() => {
                    dir.remove(&format!("in/{file}.csv"));
                }
                Change::Expire(_) => {}
            }
        }
        absorbed.retain(|_, rows| !rows.is_empty());
        let is_rewritten = |(file, rows)| present.get(file).is_some_and(|now| now != rows);
        let rewritten = absorbed.iter().any(is_rewritten);
        assert_eq!(rollup.run(&ctx).await.is_err(), rewritten);
        if rewritten {
            let rebuild = rollup.clone().rebuild("..");
            let expired = absorbed.keys().any(|file| !present.contains_key(file));
            assert_eq!(rebuild.run(&ctx).await.is_err(), expired);
            if expired {
                assert_eq!(stored(&dir), expected(absorbed.values().flatten()));
                rebuild.allow_missing(true).run(&ctx).await.unwrap();
            }
            absorbed.clear();
        }
        absorbed.extend(present.clone());
        assert_eq!(stored(&dir), expected(absorbed.values().flatten()));
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn a_table_holds_exactly_the_events_that_it_absorbed(
        history in vec(vec(change(), 1..4), 2..6),
        threads in 1..5_usize,
    ) {
        tokio::runtime::Runtime::new().unwrap().block_on(check(history, threads));
    }
}
