//! Opens Parquet, CSV and JSON lines as people save them, on disk or in an object store.
//!
//! This module serves the `hll` command, [`crate::rollup`] and the Ballista package only. It is not
//! part of the crate's API and may change in any release.

mod file;
mod listing;
mod location;
mod options;
mod parquet;
mod partitions;
mod paths;
mod reference;
mod tables;
mod text;
mod warnings;

use std::fmt::Display;

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

pub use self::parquet::is_catching_panics;
pub(crate) use self::parquet::{ParquetFile, ParquetTable};
pub(crate) use file::{DataFile, FileFormat};
pub(crate) use listing::{Listing, WILDCARDS, list};
pub use location::s3;
pub(crate) use location::{Location, Place};
pub(crate) use options::column_name;
pub use options::{ColumnType, DateOrder, TextOptions, encoding_named};
pub(crate) use partitions::{Folders, NULL_PARTITION, folder_type, folder_value};
pub(crate) use reference::FileReference;
pub use tables::Sources;
pub(crate) use text::{Column, TextBatches, dates, parse_cells, tidy, tidy_id, tidy_typed};
pub use warnings::Warnings;

/// How many files are asked for their footers or first bytes at a time. It hides a store's latency.
pub(crate) const CONCURRENT_FILES: usize = 32;

/// Puts a file's name before an error.
pub(crate) fn in_file<E: Display>(name: impl Display) -> impl Fn(E) -> DataFusionError {
    move |error| exec_datafusion_err!("{name}: {error}")
}

/// Runs `work` on a thread that may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let done = SpawnedTask::spawn_blocking(work).join_unwind().await;
    done.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
}
