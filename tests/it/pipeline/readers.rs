//! Queries that run while a rollup replaces their partitions.

use std::fs::File;
use std::time::{Duration, SystemTime};

use datafusion::arrow::util::display::array_value_to_string;
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::{Count, Grain, Rollup};

use super::safety::TABLE;
use super::store::Store;
use super::{ROLLUP, counted, events, rolled_up};
use crate::cli::Folder;

/// A count that was planned before two runs replace one partition twice and remove another.
async fn check_planned_count(ctx: &SessionContext, table: &str, grain: Option<Grain>) {
    let dir = Folder::new();
    let run = Rollup::new(dir.name("in"), table)
        .count(["id"])
        .rebuild("..");
    let run = grain
        .into_iter()
        .fold(run, |run, grain| run.date("ds").grain(grain));
    let restate = async |rows: &str| {
        dir.write("in/a.csv", events(rows).replace(",x,", " 10:00:00,x,"));
        run.run(ctx).await.unwrap();
    };
    restate("1,x,1 2,x,2").await;
    let frame = Count::new(table).plan(ctx).await.unwrap().frame;
    let (task, plan) = (
        frame.task_ctx(),
        frame.create_physical_plan().await.unwrap(),
    );
    restate("1,x,1 1,x,3 1,x,4").await;
    restate("1,x,1 1,x,3 1,x,4 1,x,5").await;
    let batches = collect(plan, task.into()).await.unwrap();
    assert_eq!(array_value_to_string(batches[0].column(0), 0).unwrap(), "2");
    assert_eq!(counted(Count::new(table), ctx).await.0, "4");
}

#[tokio::test]
async fn a_query_reads_the_partitions_that_it_listed() {
    for grain in [None, Some(Grain::Day), Some(Grain::Hour)] {
        let dir = Folder::new();
        check_planned_count(&SessionContext::new(), &dir.name("t"), grain).await;
        check_planned_count(&Store::new().session(), TABLE, grain).await;
    }
}

#[test]
fn no_command_fails_while_runs_replace_every_partition() {
    let day_rows = |id| String::from_iter((1..=20).map(|day| format!("{day},x,{id} ")));
    let dir = rolled_up(&day_rows(0));
    std::thread::scope(|scope| {
        let runs = scope.spawn(|| {
            for id in 1..8 {
                dir.write(&format!("in/{id}.csv"), events(&day_rows(id)))
                    .ok(ROLLUP);
            }
        });
        // Each run adds one event with a new id to each partition.
        let sql = "SELECT count(*) AS n FROM 't/*/*.parquet' WHERE row_count = cardinality(id_hll)";
        while !runs.is_finished() {
            assert_eq!(dir.csv(&[], sql), "n\n20\n");
            assert_eq!(dir.count("t --per day").split(' ').count(), 21);
        }
    });
}

#[test]
fn a_replaced_partition_is_kept_for_a_quarter_of_an_hour_from_then() {
    let dir = rolled_up("1,x,1");
    let age = |path: &str, minutes: u64| {
        let file = File::options().write(true).open(dir.path(path)).unwrap();
        file.set_modified(SystemTime::now() - Duration::from_secs(60 * minutes))
            .unwrap();
    };
    age("t/ds=2026-03-01/data.parquet", 600);
    dir.write("in/b.csv", events("1,x,2")).ok(ROLLUP);
    let stamp = format!(
        "t/_previous/{}",
        dir.files("t/_previous").into_keys().next_back().unwrap()
    );
    for (minutes, is_kept) in [(14, true), (16, false)] {
        age(&stamp, minutes);
        dir.ok(ROLLUP);
        assert_eq!(dir.path("t/_previous").exists(), is_kept);
    }
}
