//! `datafusion-hll` on a Ballista cluster.
//!
//! Start `hll-scheduler` and some `hll-executor`s, and [`connect`] to them. `docs/cluster.md` has
//! the details.
//!
//! ```no_run
//! use datafusion_hll_ballista::datafusion_hll::datafusion::error::Result;
//! use datafusion_hll_ballista::datafusion_hll::rollup::{Count, Rollup};
//!
//! #[tokio::main]
//! async fn main() -> Result<()> {
//!     let ctx = datafusion_hll_ballista::connect("df://localhost:50050").await?;
//!     let rollup = Rollup::new("data/flights.parquet", "planes");
//!     rollup.count(["tailnum"]).by(["origin"]).date("ds").run(&ctx).await?;
//!     Count::new("planes").by(["origin"]).plan(&ctx).await?.frame.show().await
//! }
//! ```

mod client;
mod codec;
mod planner;
#[doc(hidden)]
pub mod server;
mod session;
mod workarounds;

pub use client::connect;
pub use datafusion_hll;
