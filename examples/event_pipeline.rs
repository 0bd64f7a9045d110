//! Feeds a sketch table from an application's own `DataFrame`s, and queries it with SQL.
//!
//! `cargo run --example event_pipeline`

use std::error::Error;

use datafusion_hll::datafusion::prelude::SessionContext;
use datafusion_hll::rollup::Rollup;

const DAILY: &str = "
    SELECT CAST(ts AS DATE) AS ds, region, approx_set(user_id) AS users, sum(amount) AS revenue
    FROM source LEFT JOIN regions USING (country)
    GROUP BY ALL";

/// A made-up day of March with 300 users, half of whom were there the day before.
fn events_of(day: u32) -> String {
    format!(
        "SELECT TIMESTAMP '2026-03-{day:02} 12:00:00' AS ts, value AS user_id,
                ['us', 'fr'][value % 2 + 1] AS country, 5 AS amount
         FROM range({0}, {0} + 300)",
        day * 150
    )
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let ctx = SessionContext::new();
    datafusion_hll::install(&ctx)?;
    ctx.sql("CREATE TABLE regions (country VARCHAR, region VARCHAR) AS VALUES ('us', 'Americas'), ('fr', 'Europe')").await?;
    let folder = tempfile::tempdir()?;
    let table = folder
        .path()
        .to_str()
        .ok_or("the temporary folder's name is not UTF-8")?;

    // The second day is delivered twice, and counts once.
    for day in [1, 2, 2, 3] {
        let events = ctx.sql(&events_of(day)).await?;
        let batch = Rollup::from_frame(events, format!("day-{day}"), table).query(DAILY);
        println!("day {day}: {} new events", batch.run(&ctx).await?.rows);
    }

    let location = table.replace('\'', "''");
    ctx.sql(&format!(
        "CREATE EXTERNAL TABLE daily STORED AS SKETCHES LOCATION '{location}'"
    ))
    .await?;
    let totals = "
        SELECT region, cardinality(merge(users)) AS users, sum(revenue) AS revenue
        FROM daily GROUP BY region ORDER BY region";
    Ok(ctx.sql(totals).await?.show().await?)
}
