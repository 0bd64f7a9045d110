//! Builds, merges and counts sketches with the DataFrame API.
//!
//! `cargo run --example embed_dataframe`

use datafusion_hll::datafusion::error::Result;
use datafusion_hll::datafusion::execution::SessionStateBuilder;
use datafusion_hll::datafusion::prelude::{ParquetReadOptions, SessionContext, col};
use datafusion_hll::expr_fn::{approx_set, cardinality, merge};

#[tokio::main]
async fn main() -> Result<()> {
    let builder = SessionStateBuilder::new().with_default_features();
    let ctx = SessionContext::new_with_state(datafusion_hll::install_in_builder(builder).build());
    let flights = concat!(env!("CARGO_MANIFEST_DIR"), "/data/flights.parquet");

    let daily = ctx
        .read_parquet(flights, ParquetReadOptions::default())
        .await?
        .aggregate(
            vec![col("ds"), col("carrier")],
            vec![approx_set(col("tailnum")).alias("sketch")],
        )?;

    daily
        .aggregate(
            vec![col("carrier")],
            vec![merge(col("sketch")).alias("sketch")],
        )?
        .select(vec![
            col("carrier"),
            cardinality(col("sketch")).alias("planes"),
        ])?
        .sort(vec![col("planes").sort(false, false)])?
        .show_limit(5)
        .await
}
