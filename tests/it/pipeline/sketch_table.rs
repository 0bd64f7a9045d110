//! `SketchTable` and `STORED AS SKETCHES`.

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionContext;
use datafusion_hll::rollup::{Grain, Rollup, SketchTable};

use super::queries::{SALES, sales};
use super::safety::TABLE;
use super::store::Store;
use super::{assert_has, rolled_up, selected};

#[tokio::test]
async fn a_registered_table_is_typed_pruned_and_fresh() {
    let store = Store::new();
    let (ctx, run) = (
        store.session(),
        Rollup::new("memory://store/in", TABLE).query(SALES),
    );
    datafusion_hll::install(&ctx).unwrap();
    store
        .write("in/a.csv", sales("1,x,1,1 2,x,2,2 ,x,3,4"))
        .await;
    run.run(&store.session()).await.unwrap();
    ctx.sql(&format!(
        "CREATE EXTERNAL TABLE t STORED AS SKETCHES LOCATION '{TABLE}/'"
    ))
    .await
    .unwrap();
    let totals = "SELECT arrow_typeof(max(ds)), sum(total), cardinality(merge(ids)) FROM t";
    assert_eq!(selected(&ctx, totals).await, "Date32,7,3");

    store.write("in/b.csv", sales("2,x,4,8 3,x,4,16")).await;
    run.run(&store.session()).await.unwrap();
    assert_eq!(selected(&ctx, totals).await, "Date32,31,4");

    store.reads.lock().unwrap().clear();
    let narrow =
        "SELECT total FROM t WHERE ds BETWEEN '2026-03-02' AND DATE '2026-03-02' AND k = 'x'";
    assert_eq!(selected(&ctx, narrow).await, "10");
    assert!(
        store
            .reads
            .lock()
            .unwrap()
            .iter()
            .all(|key| key == "t/ds=2026-03-02/data.parquet")
    );
    assert!(
        !selected(&ctx, &format!("EXPLAIN {narrow}"))
            .await
            .contains("ids")
    );
    assert_eq!(
        selected(&ctx, "SELECT count(*) FROM t WHERE ds > '2030-01-01'").await,
        "0"
    );

    // The table stays readable when it gains a measure, and shows it once it is opened again.
    let more = SALES.replace(" FROM", ", max(v) AS top FROM");
    store.write("in/c.csv", sales("4,x,4,32")).await;
    run.query(&more).evolve(true).run(&ctx).await.unwrap();
    assert_eq!(selected(&ctx, totals).await, "Date32,63,4");
    let table = SketchTable::open(&ctx, TABLE).await.unwrap();
    assert_eq!((table.sql(), table.grain()), (more, Some(Grain::Day)));
    assert_eq!(
        [table.keys().join(","), table.measures().join(",")],
        ["k", "row_count,ids,n,total,top"]
    );
    assert!(!table.is_unfinished().await.unwrap());
    let partitions = table.partitions().await.unwrap();
    let states = partitions.iter().map(|p| {
        (
            p.day.as_deref().map(|day| &day[8..]),
            p.events,
            p.sources.len(),
            p.missing_measures.len(),
        )
    });
    assert_eq!(
        Vec::from_iter(states),
        [
            (Some("01"), 1, 1, 1),
            (Some("02"), 2, 2, 1),
            (Some("03"), 1, 1, 1),
            (Some("04"), 1, 1, 0),
            (None, 1, 1, 1)
        ]
    );
    ctx.register_table("again", Arc::new(table)).unwrap();
    assert_eq!(
        selected(&ctx, "SELECT count(top), max(top) FROM again").await,
        "1,32"
    );
}

#[tokio::test]
async fn what_is_not_the_table_that_was_opened_is_an_error() {
    let dir = rolled_up("1,x,1");
    let builder =
        datafusion_hll::install_in_builder(SessionStateBuilder::new_with_default_features());
    let ctx = SessionContext::new_with_state(builder.build());
    let fails = async |sql: &str, words: &[&str]| {
        let outcome = async { ctx.sql(sql).await?.collect().await };
        assert_has(&outcome.await.unwrap_err().to_string(), words);
    };
    let create = |columns: &str, folder: &str| {
        format!(
            "CREATE EXTERNAL TABLE t {columns} STORED AS SKETCHES LOCATION '{}'",
            dir.name(folder)
        )
    };
    fails(&create("", "in"), &["not the folder of a sketch table"]).await;
    fails(&create("(k INT)", "t"), &["its own columns"]).await;
    ctx.sql(&create("", "t")).await.unwrap();
    assert_eq!(
        selected(&ctx, "SELECT k, row_count, ds FROM t").await,
        "x,1,2026-03-01"
    );

    std::fs::remove_dir_all(dir.path("t")).unwrap();
    fails("SELECT * FROM t", &["is gone"]).await;
    dir.ok("rollup in t --count id --by k --date ds --id-type integer");
    fails("SELECT * FROM t", &["another definition", "open it again"]).await;
}
