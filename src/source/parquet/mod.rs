//! Parquet files, alone and as tables.

mod file;
mod schema;
mod table;
mod zones;

pub use file::ParquetFile;
pub use table::ParquetTable;
