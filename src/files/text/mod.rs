//! CSV and JSON lines as tables.
//!
//! `lines` decodes a file, `csv` and `json` cut it into cells, `schema` names and types the columns,
//! `column` and `batches` turn cells into arrays, and `table` streams them.

mod batches;
mod column;
mod csv;
pub mod dates;
mod header;
mod json;
mod lines;
mod numbers;
mod open;
mod order;
mod row;
mod schema;
mod sketched;
mod table;

pub use batches::TextBatches;
pub use column::{Column, parse_cells, tidy, tidy_id, tidy_typed};
pub use order::text_order_warnings;
pub use schema::columns as infer_columns;
pub use sketched::{inferred_columns, sketched_columns};
pub use table::TextTable;
