//! Tables that are defined by a query, and `SketchTable`, on a cluster.

use std::fs;

use crate::cluster::Cluster;
use crate::data::{Folder, assert_fails, assert_same, events, eventually, one_process, run};
use crate::datafusion::prelude::SessionContext;
use crate::datafusion_hll::rollup::{Count, Grain, Rollup};
use crate::rollup::{counts_agree, files};

const QUERY: &str = "
    SELECT ds, name, approx_set(coalesce(CAST(user_id AS VARCHAR), device_id)) AS users,
           approx_set(user_id, 'ultra') FILTER (WHERE e.os = 1) AS some, count(*) AS n, sum(user_id % 7) AS total,
           sum(CAST(user_id % 8 AS DOUBLE)) AS floats
    FROM source e LEFT JOIN names ON e.os = names.os WHERE user_id % 5 > 0 GROUP BY ALL";

async fn with_names(ctx: SessionContext, folder: &Folder) -> SessionContext {
    ctx.register_parquet("names", folder.path("names.parquet"), Default::default())
        .await
        .unwrap();
    ctx
}

#[tokio::test(flavor = "multi_thread")]
async fn a_table_that_is_defined_by_a_query_has_the_same_files_and_counts() {
    let (cluster, folder) = (Cluster::new().await, Folder::with_events().await);
    folder
        .copy(
            "SELECT value AS os, 'os' || value AS name FROM range(2)",
            "names.parquet",
        )
        .await;
    let remote = with_names(cluster.client(false).await, &folder).await;
    let local = with_names(one_process(), &folder).await;
    let agree = async |source: &str, name: &str, set: &dyn Fn(Rollup) -> Rollup| {
        let mut summaries = Vec::new();
        for (side, ctx) in [("remote", &remote), ("local", &local)] {
            let rollup = set(Rollup::new(
                folder.path(source),
                folder.path(&format!("{side}/{name}")),
            ));
            summaries.push(format!(
                "{:?}",
                eventually("a rollup", rollup.run(ctx)).await.unwrap()
            ));
        }
        assert_eq!(summaries[0], summaries[1]);
        assert!(
            files(&folder, &format!("remote/{name}")) == files(&folder, &format!("local/{name}"))
        );
    };
    agree("events", "t", &|rollup| rollup.query(QUERY)).await;
    assert!(cluster.sent().iter().all(|&bytes| bytes > 1_000));

    // A late file, a lost partition, a rebuild, and a new measure.
    folder
        .copy(&events(2_000, 3_000), "events/late.parquet")
        .await;
    for side in ["remote", "local"] {
        fs::remove_dir_all(folder.path(&format!("{side}/t/ds=2026-03-05"))).unwrap();
    }
    agree("events", "t", &|rollup| rollup.query(QUERY)).await;
    let more = QUERY.replace("AS floats", "AS floats, max(site) AS last");
    agree("events", "t", &|rollup| {
        rollup.query(&more).evolve(true).rebuild("2026-03-08..")
    })
    .await;
    let weekly = "SELECT date_trunc('week', ds) AS ds, merge(users) AS users, sum(total) AS total FROM source GROUP BY 1";
    agree("local/t", "weekly", &|rollup| rollup.query(weekly)).await;

    let count = Count::new(folder.path("remote/t"));
    for count in [
        count.clone().by(["name", "ds"]).cube(),
        count.clone().per(Grain::Week).filter("ds > '2026-03-08'"),
        count.rolling([2]).cumulative(),
    ] {
        counts_agree(&count, &remote).await;
    }

    let create = format!(
        "CREATE EXTERNAL TABLE t STORED AS SKETCHES LOCATION '{}'",
        folder.path("remote/t")
    );
    let sql = "SELECT ds, merge(users), sum(total), max(last) FROM t WHERE ds >= '2026-03-07'
               AND n >= (SELECT min(n) FROM t WHERE ds = '2026-03-07') GROUP BY ds ORDER BY ds";
    for ctx in [&remote, &local] {
        run(ctx, &create).await;
    }
    // A partition that the conditions leave out is not opened.
    fs::write(
        folder.path("remote/t/ds=2026-03-01/data.parquet"),
        "damaged",
    )
    .unwrap();
    assert_same(&run(&remote, sql).await, &run(&local, sql).await, sql);

    let large = "SELECT sum(user_id % 2 + 9223372036854775000) AS large FROM source";
    assert_fails(
        Rollup::new(folder.path("events"), folder.path("u"))
            .query(large)
            .run(&remote)
            .await,
        &["large overflows"],
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_frame_of_the_cluster_is_absorbed_as_a_batch() {
    let (cluster, folder) = (Cluster::new().await, Folder::with_events().await);
    for (side, ctx) in [
        ("remote", cluster.client(false).await),
        ("local", one_process()),
    ] {
        let frame = ctx
            .read_parquet(folder.path("events"), Default::default())
            .await
            .unwrap();
        let query = "SELECT ds, approx_set(user_id) AS users FROM source GROUP BY ds";
        let rollup = Rollup::from_frame(frame, "all", folder.path(side)).query(query);
        eventually("a rollup", rollup.run(&ctx)).await.unwrap();
    }
    assert!(files(&folder, "remote") == files(&folder, "local"));
    assert!(cluster.sent().iter().any(|&bytes| bytes > 10_000));
}
