//! Sketch tables: raw events in, small Parquet files of sketches out, and counts from those.
//!
//! [`Rollup`] makes a table and keeps it current, and [`Count`] answers questions from it. They are
//! `hll rollup` and `hll count`; `docs/pipeline.md` has the layout and the guarantees.
//!
//! ```
//! use datafusion_hll::datafusion::{error::Result, prelude::SessionContext};
//! use datafusion_hll::rollup::{Count, Rollup};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<()> {
//! # let folder = tempfile::tempdir()?;
//! # let table = folder.path().to_str().unwrap();
//! let ctx = SessionContext::new();
//! let rollup = Rollup::new("data/flights.parquet", table).count(["tailnum"]).by(["origin"]).date("ds");
//! assert_eq!(rollup.run(&ctx).await?.rows, 336_776);
//! assert_eq!(rollup.run(&ctx).await?.rows, 0); // nothing is new
//!
//! let july = Count::new(table).by(["origin"]).from("2013-07-01").to("2013-07-31");
//! july.plan(&ctx).await?.frame.show().await
//! # }
//! ```
//!
//! The session lends its memory pool, settings and object stores. A URL finds the store that is
//! registered for it; failing that, `s3://` is set up from the `AWS_*` environment variables.
//! If it is a client from `datafusion-hll-ballista`, the cluster reads and aggregates the files.

pub(crate) mod distributed;
mod query;
mod refresh;
mod table;

use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::common::config::Dialect;
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionContext;

pub use crate::files::{ColumnType, DateOrder};
pub use query::{Count, Counts};
pub use refresh::{IdType, Progress, Rollup, Summary};
pub use table::Grain;

/// A session like `ctx` with the plugin installed, whose tables `ctx` does not see.
fn scratch(ctx: &SessionContext) -> SessionContext {
    let mut config = ctx.copied_config();
    config
        .options_mut()
        .catalog
        .create_default_catalog_and_schema = true;
    config.options_mut().sql_parser.dialect = Dialect::Generic;
    let builder = SessionStateBuilder::new_from_existing(ctx.state())
        .with_config(config)
        .with_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    let state = crate::install_in_builder(builder).build();
    SessionContext::new_with_state(state)
}

/// The first few of `items`, and how many more there are.
fn some_of(items: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 5;
    let shown: Vec<_> = items.iter().take(SHOWN).map(AsRef::as_ref).collect();
    match items.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
