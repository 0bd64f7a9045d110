//! Counts distinct jobs by server, cluster and data centre. Only the first level reads the raw
//! rows; each of the others merges the Parquet table of the level below.
//!
//! `cargo run --example server_rollup`

use std::error::Error;

use datafusion_hll::datafusion::dataframe::DataFrameWriteOptions;
use datafusion_hll::datafusion::prelude::{ParquetReadOptions, SessionContext};

/// A million runs of 200,000 jobs, on 1,000 servers in 20 clusters in 5 data centres.
const JOBS: &str = "
    CREATE VIEW jobs AS
    SELECT 'dc-' || (server / 200) AS datacenter_id, 'cluster-' || (server / 50) AS cluster_id,
           'server-' || server AS server_id, job_id
    FROM (SELECT value / 5 AS job_id, (value * value / 7) % 1000 AS server FROM range(1000000))";

const BY_SERVER: &str = "
    SELECT datacenter_id, cluster_id, server_id, CAST(APPROX_SET(job_id) AS VARBINARY) AS jobs
    FROM jobs
    GROUP BY 1, 2, 3";

const BY_CLUSTER: &str = "
    SELECT datacenter_id, cluster_id, CAST(MERGE(CAST(jobs AS HYPERLOGLOG)) AS VARBINARY) AS jobs
    FROM by_server
    GROUP BY 1, 2";

const BY_DATACENTER: &str = "
    SELECT datacenter_id, estimate, exact
    FROM (SELECT datacenter_id, CARDINALITY(MERGE(CAST(jobs AS HYPERLOGLOG))) AS estimate
          FROM by_cluster GROUP BY 1) sketched
    JOIN (SELECT datacenter_id, count(DISTINCT job_id) AS exact FROM jobs GROUP BY 1) counted
    USING (datacenter_id)
    ORDER BY 1";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let ctx = SessionContext::new();
    datafusion_hll::install(&ctx)?;
    ctx.sql(JOBS).await?;

    let folder = tempfile::tempdir()?;
    for (table, query) in [("by_server", BY_SERVER), ("by_cluster", BY_CLUSTER)] {
        let file = folder.path().join(table).with_extension("parquet");
        let path = file
            .to_str()
            .ok_or("the temporary folder's name is not UTF-8")?;
        ctx.sql(query)
            .await?
            .write_parquet(path, DataFrameWriteOptions::new(), None)
            .await?;
        ctx.register_parquet(table, path, ParquetReadOptions::default())
            .await?;
        println!("{table}: {} KB of Parquet", file.metadata()?.len() / 1000);
    }
    Ok(ctx.sql(BY_DATACENTER).await?.show().await?)
}
