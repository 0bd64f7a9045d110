//! Installs the plugin into an application's session, and queries Parquet in SQL.
//!
//! `cargo run --example embed_sql`

use datafusion_hll::datafusion::error::Result;
use datafusion_hll::datafusion::prelude::{ParquetReadOptions, SessionContext};

#[tokio::main]
async fn main() -> Result<()> {
    let ctx = SessionContext::new();
    datafusion_hll::install(&ctx)?;
    let flights = concat!(env!("CARGO_MANIFEST_DIR"), "/data/flights.parquet");
    ctx.register_parquet("flights", flights, ParquetReadOptions::default())
        .await?;

    let query = "
        SELECT origin, cardinality(approx_set(tailnum)) AS planes, approx_distinct(dest) AS destinations
        FROM flights
        GROUP BY ROLLUP (origin)
        ORDER BY origin";
    ctx.sql(query).await?.show().await
}
