//! Sources and tables in S3: `scripts/with_s3.sh cargo test -p datafusion-hll-ballista s3:: -- --ignored`.

use std::sync::Arc;

use crate::cluster::{Cluster, Setup};
use crate::data::{ROWS, assert_same, events, one_process, rows, run};
use crate::datafusion::object_store::aws::AmazonS3Builder;
use crate::datafusion_hll::rollup::{Count, Rollup};

/// The bucket, the key and its secret.
const NAME: &str = "hll-test";

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs an S3 server"]
async fn executors_read_and_write_s3_with_keys_of_their_own() {
    let endpoint =
        std::env::var("HLL_TEST_S3_ENDPOINT").expect("run this under scripts/with_s3.sh");
    let environment = [
        ("AWS_ENDPOINT_URL", endpoint.as_str()),
        ("AWS_ACCESS_KEY_ID", NAME),
        ("AWS_SECRET_ACCESS_KEY", NAME),
    ];
    let cluster = Cluster::with(Setup {
        environment: &environment,
        ..Setup::default()
    })
    .await;
    let mut store = AmazonS3Builder::new()
        .with_bucket_name(NAME)
        .with_allow_http(true);
    for (name, value) in environment {
        store = store.with_config(name.to_lowercase().parse().unwrap(), value);
    }
    let store = Arc::new(store.build().unwrap());
    let (remote, local) = (cluster.client(false).await, one_process());
    for ctx in [&remote, &local] {
        ctx.register_object_store(&format!("s3://{NAME}").parse().unwrap(), store.clone());
    }
    let root = format!("s3://{NAME}/cluster-{}", cluster.scheduler.id());
    for (file, first) in [("a b.parquet", 0), ("c.csv", ROWS / 2)] {
        let query = events(first, first + ROWS / 2);
        run(&local, &format!("COPY ({query}) TO '{root}/events/{file}'")).await;
    }

    let mut results = Vec::new();
    for (ctx, name) in [(&remote, "remote"), (&local, "local")] {
        let table = format!("{root}/{name}");
        let rollup = Rollup::new(format!("{root}/events"), &table)
            .count(["user_id"])
            .by(["site"])
            .date("ds");
        assert_eq!(rollup.run(ctx).await.unwrap().rows, ROWS as u64);
        let count = Count::new(&table)
            .by(["site"])
            .rollup()
            .plan(ctx)
            .await
            .unwrap();

        run(
            ctx,
            &format!(
                "CREATE EXTERNAL TABLE users STORED AS PARQUET LOCATION '{table}/ds=2026-03-01/'"
            ),
        )
        .await;
        let merged = "SELECT site, merge(user_id_hll) AS s FROM users GROUP BY site";
        run(
            ctx,
            &format!("COPY ({merged}) TO '{table}-merged/' STORED AS PARQUET"),
        )
        .await;
        run(
            ctx,
            &format!("CREATE EXTERNAL TABLE merged STORED AS PARQUET LOCATION '{table}-merged/'"),
        )
        .await;
        results.push([
            rows(count.frame).await.unwrap(),
            run(ctx, "SELECT * FROM merged ORDER BY site").await,
        ]);
    }
    for (found, expected) in results[0].iter().zip(&results[1]) {
        assert_same(found, expected, "the result from S3");
    }
}
