//! Parquet files, alone and as tables.

mod file;
mod schema;
mod table;

pub use file::ParquetFile;
pub use table::ParquetTable;
