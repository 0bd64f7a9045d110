//! After any history of arrivals, failed writes and rebuilds, a table holds each event once.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use datafusion_hll::rollup::{Count, Rollup};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::evolve::{EVOLVED, with_buyers};
use super::{SALES, sales};
use crate::pipeline::safety::{TABLE, fail_each_write};
use crate::pipeline::store::Store;
use crate::pipeline::{counted, selected};
use crate::support::sketch_of;

#[tokio::test]
async fn sums_and_counts_hold_each_event_once_after_any_failed_write() {
    let store = Store::new();
    let run = Rollup::new("memory://store/in", TABLE).query(SALES);
    store
        .write("in/a.csv", sales("1,x,1,1 2,x,2,2 3,x,3,4"))
        .await;
    fail_each_write(&store, &run, 3).await;
    store
        .write("in/b.csv", sales("2,x,4,8 3,y,5,16 4,x,6,32 ,x,7,64"))
        .await;
    fail_each_write(&store, &run, 4).await;
    store
        .write("in/a.csv", sales("2,x,8,128 3,x,3,256 4,x,9,512"))
        .await;
    fail_each_write(&store, &run.clone().rebuild("2026-03-01..2026-03-03"), 4).await;
    store
        .write("in/c.csv", with_buyers("4,x,1,1024,ada 5,x,1,2048,ada"))
        .await;
    fail_each_write(&store, &run.query(EVOLVED).evolve(true), 2).await;
    assert_eq!(
        counted(Count::new(TABLE), &store.session()).await.0,
        "8,,9,4088,"
    );
}

/// A day of March, a key, an id and a value.
type Event = (Option<u8>, u8, Option<u16>, Option<i64>);

/// The key 0 is dropped, and the keys 1 and 2 are joined to one name.
const QUERY: &str = "SELECT ds, name, approx_set(id, 'presto:precision=6') AS ids, count(v) AS n, sum(v) AS total, min(v) AS least, max(v) FILTER (WHERE v < 0) AS loss
    FROM source LEFT JOIN names USING (k) WHERE source.k > 0 GROUP BY ALL";
const COLUMNS: &str = "date_part('day', ds), name, ids, n, total, least, loss";

/// The table's rows, worked out with no engine.
fn expected<'a>(events: impl Iterator<Item = &'a Event>) -> String {
    let mut groups = BTreeMap::<_, Vec<&Event>>::new();
    for event in events.filter(|event| event.1 > 0) {
        groups
            .entry((event.0, (event.1 < 3).then_some("low")))
            .or_default()
            .push(event);
    }
    let cell = |value: Option<i64>| value.map_or(String::new(), |value| value.to_string());
    let row = |((day, name), events): ((Option<u8>, Option<&str>), Vec<&Event>)| {
        let ids = Vec::from_iter(events.iter().filter_map(|event| Some(event.2?.to_string())));
        let bytes = sketch_of(6, ids.iter().map(String::as_str)).to_bytes();
        let hex = String::from_iter(
            bytes
                .iter()
                .filter(|_| !ids.is_empty())
                .map(|byte| format!("{byte:02x}")),
        );
        let values = || events.iter().filter_map(|event| event.3);
        let (total, least, loss) = (
            values().reduce(|a, b| a + b),
            values().min(),
            values().filter(|&v| v < 0).max(),
        );
        format!(
            "{},{},{hex},{},{},{},{}",
            cell(day.map(i64::from)),
            name.unwrap_or(""),
            values().count(),
            cell(total),
            cell(least),
            cell(loss)
        )
    };
    Vec::from_iter(groups.into_iter().map(row)).join(" ")
}

fn csv(events: &[Event]) -> String {
    let cell = |value: Option<i64>| value.map_or(String::new(), |value| value.to_string());
    let line = |&(day, key, id, value): &Event| {
        format!(
            "{},{key},{},{} ",
            cell(day.map(i64::from)),
            cell(id.map(i64::from)),
            cell(value)
        )
    };
    sales(&String::from_iter(events.iter().map(line)))
}

async fn check(seed: u64) {
    let (mut random, store) = (StdRng::seed_from_u64(seed), Store::new());
    let ctx = store.session();
    datafusion_hll::install(&ctx).unwrap();
    let setup = format!(
        "SET datafusion.execution.target_partitions = {}",
        random.random_range(1..5)
    );
    for sql in [
        &setup,
        "CREATE TABLE names (k BIGINT, name VARCHAR) AS VALUES (1, 'low'), (2, 'low')",
    ] {
        ctx.sql(sql).await.unwrap();
    }
    // Half of the histories have a query with no other table, whose sources are checked more strictly.
    let joinless = QUERY
        .replace("LEFT JOIN names USING (k)", "")
        .replace("ds, name", "ds, CASE WHEN k < 3 THEN 'low' END AS name");
    let query = if seed.is_multiple_of(2) {
        QUERY
    } else {
        &joinless
    };
    let run = Rollup::new("memory://store/in", TABLE).query(query);
    let mut files = BTreeMap::<u8, Vec<Event>>::new();
    for _ in 0..5 {
        let mut needs_rebuild = false;
        // A run is killed any number of times, and files may arrive between its attempts.
        loop {
            let (file, rows) = (random.random_range(0..12), random.random_range(0..120));
            let mut event = || {
                let mut maybe = |value: i64| {
                    random
                        .random_bool(0.9)
                        .then(|| random.random_range(0..value))
                };
                (
                    maybe(4).map(|day| day as u8 + 1),
                    maybe(4).unwrap_or(0) as u8,
                    maybe(300).map(|id| id as u16),
                    maybe(2000).map(|value| value - 1000),
                )
            };
            let events = Vec::from_iter((0..rows).map(|_| event()).chain([(
                Some(1),
                1,
                Some(0),
                Some(0),
            )]));
            store.write(&format!("in/{file}.csv"), csv(&events)).await;
            needs_rebuild |= files.insert(file, events).is_some();
            let attempt = match (needs_rebuild, random.random_range(0..8)) {
                (true, _) => run.clone().rebuild(".."),
                (false, day @ 1..5) => run.clone().rebuild(format!("2026-03-0{day}")),
                (false, _) => run.clone(),
            };
            store
                .writes_left
                .store(random.random_range(0..12_i8).into(), Ordering::SeqCst);
            match attempt.run(&ctx).await {
                Ok(_) => break,
                Err(error) => assert!(error.to_string().contains("the store is down"), "{error}"),
            }
        }
        store.writes_left.store(isize::MAX, Ordering::SeqCst);
        assert_eq!(run.run(&ctx).await.unwrap().files_read, 0, "seed {seed}");
        let open =
            format!("CREATE EXTERNAL TABLE IF NOT EXISTS t STORED AS SKETCHES LOCATION '{TABLE}'");
        ctx.sql(&open).await.unwrap();
        let sorted = |from: &str| {
            format!("SELECT {COLUMNS} FROM {from} ORDER BY 1 NULLS FIRST, 2 NULLS FIRST")
        };
        let stored = selected(&ctx, &sorted("t")).await;
        assert_eq!(stored, expected(files.values().flatten()), "seed {seed}");

        let source = "source (ds DATE, k BIGINT, id VARCHAR, v BIGINT) STORED AS CSV LOCATION 'memory://store/in/'";
        ctx.sql(&format!("CREATE OR REPLACE EXTERNAL TABLE {source}"))
            .await
            .unwrap();
        assert_eq!(
            stored,
            selected(&ctx, &sorted(&format!("({query})"))).await,
            "seed {seed}"
        );
    }
}

#[tokio::test]
async fn a_table_is_its_query_after_a_random_history() {
    for seed in 0..8 {
        check(seed).await;
    }
}
