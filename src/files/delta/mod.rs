//! Delta Lake tables. The `delta_kernel` crate reads the log, and our own readers the Parquet files.

mod compactions;
mod log;
mod snapshot;
mod table;

pub use compactions::Compaction;
pub use log::DeltaLog;
pub use snapshot::Snapshot;
pub use table::DeltaTable;
