//! A row of cells, as the CSV and JSON readers both give it.

use std::ops::Range;

use datafusion::common::Result;

/// The cells of one row, in a buffer that the next row reuses.
#[derive(Clone, Debug, Default)]
pub struct Row {
    /// Where the row starts in its file.
    pub line: usize,
    /// Where it ends, if its lines may be rows of their own that stray quotes have joined.
    pub joined_to: Option<usize>,
    pub text: String,
    pub cells: Vec<Option<Range<usize>>>,
}

impl Row {
    pub fn reset(&mut self, line: usize) {
        self.line = line;
        self.joined_to = None;
        self.text.clear();
        self.cells.clear();
    }

    /// `None` for a JSON null or an absent key.
    pub fn get(&self, index: usize) -> Option<&str> {
        self.cells
            .get(index)?
            .clone()
            .map(|range| &self.text[range])
    }

    pub fn trimmed(&self, index: usize) -> &str {
        self.get(index).unwrap_or_default().trim()
    }

    /// The number of cells up to the last that is not blank.
    pub fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&index| !self.trimmed(index).is_empty())
            .map_or(0, |last| last + 1)
    }
}

/// One file's rows.
pub trait Rows {
    /// The names of a row's cells. In JSON the list grows as new keys appear.
    fn names(&self) -> &[String];

    /// Reads the next row, or returns `false` at the end.
    fn read(&mut self, row: &mut Row) -> Result<bool>;
}
