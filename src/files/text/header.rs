//! Finds a CSV file's delimiter and header, and holds its rows to them.

use datafusion::common::Result;

use super::csv::read_record;
use super::dates;
use super::lines::Lines;
use super::row::{Row, Rows};
use crate::files::{ColumnType, DataFile, TextOptions, column_name};
use crate::wording::{declaring, option};

/// The delimiters that are detected, likeliest first.
const DELIMITERS: [char; 4] = [',', '\t', ';', '|'];

/// Enough records to outnumber any title.
const SAMPLE_RECORDS: usize = 50;
/// The sample ends early if its records are so long that they take this much memory.
const SAMPLE_BYTES: usize = 96 << 20;

/// How spreadsheets label a last row of sums, which would count as one more id.
const TOTALS: [&str; 3] = ["total", "totals", "grand total"];

pub struct CsvRows {
    lines: Lines,
    delimiter: char,
    header: Row,
    names: Vec<String>,
    /// Whether the first column may hold "Total" as a value: it is declared text, or did before.
    total_is_value: bool,
    /// The line of the row just read, if it looks like a spreadsheet's sum.
    total: Option<usize>,
}

impl CsvRows {
    pub fn open(file: &DataFile, options: &TextOptions) -> Result<Self> {
        let candidates = options
            .delimiter
            .map_or(DELIMITERS.to_vec(), |delimiter| vec![delimiter]);
        let mut best = (Layout::of(file, candidates[0], options)?, candidates[0]);
        for &delimiter in &candidates[1..] {
            let layout = Layout::of(file, delimiter, options)?;
            if layout.fit > best.0.fit {
                best = (layout, delimiter);
            }
        }
        let (layout, delimiter) = best;

        let mut lines = Lines::open(file, options)?;
        let mut header = Row::default();
        for _ in 0..=layout.header {
            read_record(&mut lines, delimiter, &mut header)?;
        }
        let names = column_names(&header);
        let is_number = |name: &String| name.bytes().all(|byte| byte.is_ascii_digit());
        if names
            .first()
            .is_some_and(|first| dates::guess(first).is_some() || names.iter().all(is_number))
        {
            return Err(lines.error(
                header.line,
                "this is data, not a header; add a first line of column names",
            ));
        }
        lines.start_rows(options);
        let first_type = names.first().and_then(|name| options.declared(name));
        Ok(Self {
            total_is_value: names.len() < 2 || first_type == Some(ColumnType::Text),
            total: None,
            lines,
            delimiter,
            header,
            names,
        })
    }

    /// Two stray quotes in one column make a valid row of all the lines from one to the other. Its
    /// cells then hold the delimiters of a whole row, at least.
    fn may_join_rows(&self, row: &Row) -> bool {
        row.text.matches(self.delimiter).count() + 1 >= self.names.len()
    }

    /// Files joined with `cat` repeat their header, and must keep its order.
    fn is_header(&self, row: &Row) -> Result<bool> {
        let names = 0..self.names.len();
        let same = |a: usize, b: usize| row.trimmed(a).eq_ignore_ascii_case(self.header.trimmed(b));
        if !names.clone().all(|a| names.clone().any(|b| same(a, b))) {
            return Ok(false);
        }
        if names.clone().all(|at| same(at, at)) {
            return Ok(true);
        }
        match names.clone().all(|b| names.clone().any(|a| same(a, b))) {
            true => Err(self.lines.error(
                row.line,
                "the header is repeated in another order; split the file here",
            )),
            false => Ok(false),
        }
    }
}

impl Rows for CsvRows {
    fn names(&self) -> &[String] {
        &self.names
    }

    fn read(&mut self, row: &mut Row) -> Result<bool> {
        while read_record(&mut self.lines, self.delimiter, row)? {
            if self.lines.skips_row(row.line)? {
                continue;
            }
            let (width, expected) = (row.width(), self.names.len());
            if width == 0 || self.is_header(row)? {
                continue;
            }
            if width > expected || row.cells.len() < expected {
                let message = format!(
                    "found {} fields, but the header on line {} has {expected}; if {:?} is not the delimiter, set {}",
                    row.cells.len(),
                    self.header.line,
                    self.delimiter,
                    option("delimiter")
                );
                self.lines.reject(row.line, message)?;
                self.lines.skips_row(row.line)?;
                continue;
            }
            if self.lines.number() > row.line && self.may_join_rows(row) {
                row.joined_to = Some(self.lines.number());
            }
            self.total_is_value |= self.total.is_some();
            let is_total = |word: &&str| row.trimmed(0).eq_ignore_ascii_case(word);
            self.total = (!self.total_is_value && TOTALS.iter().any(is_total)).then_some(row.line);
            return Ok(true);
        }
        match self.total {
            Some(line) => Err(self.lines.error(
                line,
                format!(
                    "the last row looks like a total; remove it, or keep it with {}",
                    declaring(&self.names[0], "text")
                ),
            )),
            None => Ok(false),
        }
    }
}

/// How the start of a file reads with one delimiter.
struct Layout {
    /// The number of records above the header.
    header: usize,
    /// Greater is better: the header splits, more records match it, it has more columns.
    fit: (bool, usize, usize),
}

impl Layout {
    fn of(file: &DataFile, delimiter: char, options: &TextOptions) -> Result<Self> {
        let mut lines = Lines::open(file, options)?;
        let mut records = Vec::new();
        let (mut row, mut bytes) = (Row::default(), 0);
        // An error may be this delimiter's fault. If not, reading the file meets it again.
        while records.len() < SAMPLE_RECORDS
            && bytes < SAMPLE_BYTES
            && read_record(&mut lines, delimiter, &mut row).unwrap_or(false)
        {
            bytes += row.text.len() + size_of_val(&row.cells[..]);
            records.push(row.clone());
        }
        let header = find_header(&records);
        let width = records.get(header).map_or(0, Row::width);
        let matching = records[header..]
            .iter()
            .filter(|row| (row.width()..=row.cells.len()).contains(&width));
        Ok(Self {
            header,
            fit: (width > 1, matching.count(), width),
        })
    }
}

/// Skips blank rows, comments, Excel's `sep=` line, and a title: rows that are narrower than the
/// table and set off from it, or that are one cell or a `Label:` each. Anything else is the header,
/// so that a ragged file fails and loses no row.
fn find_header(records: &[Row]) -> usize {
    let is_filler =
        |row: &Row| row.width() == 0 || row.text.starts_with("# ") || row.text.starts_with("sep=");
    let widths: Vec<_> = records
        .iter()
        .map(|row| if is_filler(row) { 0 } else { row.width() })
        .collect();
    let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
    let Some(usual) = widths
        .iter()
        .copied()
        .filter(|&width| width > 0)
        .max_by_key(|&width| (count(width), width))
    else {
        return records.len();
    };
    let first_of = |least: usize| widths.iter().take_while(|&&width| width < least).count();
    let is_title = |at: &usize| widths[*at] <= 1 || records[*at].trimmed(0).ends_with(':');
    let untitled = (0..records.len()).find(|at| !is_title(at));
    let holds_names = |row: &Row| {
        let is_value = |cell: &str| cell.parse::<f64>().is_ok() || dates::guess(cell).is_some();
        !(0..row.width()).any(|index| is_value(row.trimmed(index)))
    };
    // In a table of one column, every row looks like a title.
    let is_table =
        |at: usize| (records[at..].iter()).all(|row| row.width() == 0 || row.cells.len() > 1);
    match (first_of(usual), untitled) {
        (table, _) if table > 0 && usual > 1 && widths[table - 1] == 0 => table,
        (_, Some(table)) if holds_names(&records[table]) && is_table(table) => table,
        _ => first_of(1),
    }
}

/// A blank name becomes `column_3`, and a repeated one `name_3`, by position.
fn column_names(header: &Row) -> Vec<String> {
    let mut names = Vec::new();
    for index in 0..header.width() {
        let mut name = column_name(header.trimmed(index));
        if name.is_empty() {
            name = format!("column_{}", index + 1);
        }
        while names.contains(&name) {
            name = format!("{name}_{}", index + 1);
        }
        names.push(name);
    }
    names
}
