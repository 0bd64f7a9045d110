//! Parquet files, alone and as tables.

mod damage;
mod file;
mod named_errors;
mod schema;
mod table;
mod zones;

pub use damage::is_catching_panics;
pub use file::ParquetFile;
pub use schema::{column_position, unite};
pub use table::ParquetTable;
