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
mod order;
mod schema;
mod sketched;
mod table;

use std::ops::Range;

use datafusion::common::Result;

use super::{DataFile, FileFormat, TextOptions};
pub use batches::TextBatches;
pub use column::{Column, parse_cells, tidy, tidy_id, tidy_typed};
pub use order::text_order_warnings;
pub use sketched::{inferred_columns, sketched_columns};
pub use table::TextTable;

/// The cells of one row, in a buffer that the next row reuses.
#[derive(Clone, Debug, Default)]
struct Row {
    /// Where the row starts in its file.
    line: usize,
    text: String,
    cells: Vec<Option<Range<usize>>>,
}

impl Row {
    fn reset(&mut self, line: usize) {
        self.line = line;
        self.text.clear();
        self.cells.clear();
    }

    /// `None` for a JSON null or an absent key.
    fn get(&self, index: usize) -> Option<&str> {
        self.cells
            .get(index)?
            .clone()
            .map(|range| &self.text[range])
    }

    fn trimmed(&self, index: usize) -> &str {
        self.get(index).unwrap_or_default().trim()
    }

    /// The number of cells up to the last that is not blank.
    fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&index| !self.trimmed(index).is_empty())
            .map_or(0, |last| last + 1)
    }
}

/// One file's rows.
trait Rows {
    /// The names of a row's cells. In JSON the list grows as new keys appear.
    fn names(&self) -> &[String];

    /// Reads the next row, or returns `false` at the end.
    fn read(&mut self, row: &mut Row) -> Result<bool>;
}

fn rows(file: &DataFile, format: FileFormat, options: &TextOptions) -> Result<Box<dyn Rows>> {
    Ok(match format {
        FileFormat::Json => Box::new(json::JsonRows::open(file, options)?),
        _ => Box::new(header::CsvRows::open(file, options)?),
    })
}
