//! The bytes that executors send, counted at their sockets.

use crate::cluster::Cluster;
use crate::data::{Folder, PARTITIONS, one_process, run};
use crate::datafusion::arrow::array::{AsArray, RecordBatch};
use crate::datafusion::arrow::compute::concat_batches;
use crate::datafusion::arrow::datatypes::Int64Type;
use crate::datafusion::prelude::SessionContext;

/// A client whose executors read even their own shuffle files through the network, as nearly all
/// are read in a large cluster.
async fn client(cluster: &Cluster, adaptive: bool) -> SessionContext {
    let ctx = cluster.client(adaptive).await;
    run(&ctx, "SET ballista.shuffle.force_remote_read = true").await;
    ctx
}

async fn moved(cluster: &Cluster, ctx: &SessionContext, sql: &str) -> (u64, RecordBatch) {
    let before: u64 = cluster.sent().iter().sum();
    // With no limit on its time, which a measurement can exceed.
    let batches = ctx.sql(sql).await.unwrap().collect().await.unwrap();
    let result = concat_batches(batches[0].schema_ref(), &batches).unwrap();
    (cluster.sent().iter().sum::<u64>() - before, result)
}

#[tokio::test(flavor = "multi_thread")]
async fn views_move_no_more_than_plain_arrays() {
    let (cluster, folder) = (Cluster::new().await, Folder::new());
    for file in 0..PARTITIONS {
        let query = format!(
            "SELECT md5(CAST(value % 2000 AS VARCHAR)) AS k, value * 4 + {file} AS id FROM range(4000)"
        );
        folder.copy(&query, &format!("events/{file}.parquet")).await;
    }
    let local = folder.register(one_process(), "events").await;
    // 2,000 sketches of 2 KB, which Flight would slice, in batches that are slices themselves.
    let query = |text: &str, binary: &str, wrap: fn(String) -> String| {
        let sketch = wrap(format!(
            "arrow_cast(to_p4hyperloglog(approx_set(id)), '{binary}')"
        ));
        format!(
            "SELECT arrow_cast(k, '{text}') AS key, {sketch} AS s FROM events GROUP BY 1 ORDER BY 1"
        )
    };
    let wraps: [fn(String) -> String; 2] = [
        |sketch| sketch,
        |sketch| format!("[named_struct('s', {sketch})]"),
    ];
    for (wrap, adaptive) in [(wraps[0], false), (wraps[0], true), (wraps[1], false)] {
        let ctx = folder
            .register(client(&cluster, adaptive).await, "events")
            .await;
        let viewed = query("Utf8View", "BinaryView", wrap);
        let (views, result) = moved(&cluster, &ctx, &viewed).await;
        let (plain, _) = moved(&cluster, &ctx, &query("LargeUtf8", "LargeBinary", wrap)).await;
        // A view takes 16 bytes and an offset 8.
        assert!(views < plain + plain / 4, "{views} bytes against {plain}");
        assert!(result.columns() == run(&local, &viewed).await.columns());
    }
}

/// Prints the table of docs/cluster.md.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "a measurement, which needs HLL_EVENTS"]
async fn measure() {
    let events =
        std::env::var("HLL_EVENTS").expect("HLL_EVENTS should name the benchmark's events.parquet");
    let cluster = Cluster::new().await;
    let ctx = client(&cluster, true).await;
    ctx.register_parquet("events", events, Default::default())
        .await
        .unwrap();
    let first = |batch: &RecordBatch| batch.column(0).as_primitive::<Int64Type>().value(0);
    let rows = first(&run(&ctx, "SELECT count(*) FROM events").await);
    println!("{rows} rows, {PARTITIONS} partitions\n| Workload | Count | Groups | Bytes |");
    for (workload, keys) in [
        ("1k-groups", "server_id"),
        ("cube", "CUBE (ds, datacenter_id, cluster_id, os)"),
    ] {
        for count in [
            "cardinality(approx_set(user_id))",
            "count(DISTINCT user_id)",
        ] {
            let sql = format!(
                "SELECT count(*), max(n) FROM (SELECT {count} AS n FROM events GROUP BY {keys})"
            );
            let (bytes, result) = moved(&cluster, &ctx, &sql).await;
            println!("| {workload} | {count} | {} | {bytes} |", first(&result));
        }
    }
}
