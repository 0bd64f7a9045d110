//! Takes a HyperLogLog key out of Redis, merges it with a sketch built in SQL, and puts the union
//! back. It writes two keys that start with `hll-example:`, and deletes them.
//!
//! ```sh
//! cargo run --example redis_round_trip -- redis://127.0.0.1:6379
//! ```

use std::error::Error;

use datafusion_hll::datafusion::arrow::array::AsArray;
use datafusion_hll::datafusion::arrow::datatypes::Int64Type;
use datafusion_hll::datafusion::common::ScalarValue;
use datafusion_hll::datafusion::prelude::SessionContext;
use redis::Commands;

const TODAY: &str = "hll-example:today";
const ALL_TIME: &str = "hll-example:all-time";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let url = std::env::args()
        .nth(1)
        .ok_or("give the URL of a Redis server")?;
    let mut redis = redis::Client::open(url)?.get_connection()?;

    // Redis has seen today's planes, of which two are new.
    let () = redis.pfadd(TODAY, &["N14228", "N24211", "N0NEW1", "N0NEW2"])?;
    let today: Vec<u8> = redis.get(TODAY)?;

    let ctx = SessionContext::new();
    datafusion_hll::install(&ctx)?;
    let flights = concat!(env!("CARGO_MANIFEST_DIR"), "/data/flights.parquet");
    ctx.register_parquet("flights", flights, Default::default())
        .await?;
    let sql = "SELECT s, cardinality(s)
               FROM (SELECT merge_hll(approx_set(tailnum, 'redis'), CAST($1 AS HYPERLOGLOG)) AS s FROM flights)";
    let query = ctx
        .sql(sql)
        .await?
        .with_param_values(vec![ScalarValue::Binary(Some(today))])?;
    let row = &query.collect().await?[0];

    let () = redis.set(ALL_TIME, row.column(0).as_binary_view().value(0))?;
    let there: i64 = redis.pfcount(ALL_TIME)?;
    let here = row.column(1).as_primitive::<Int64Type>().value(0);
    println!("cardinality {here}, PFCOUNT {there}");
    Ok(redis.del(&[TODAY, ALL_TIME])?)
}
