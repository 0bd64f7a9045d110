//! Names and types the columns of a set of text files.
//!
//! Only dates and timestamps are guessed. A sketch hashes the number 7 and the text "7" differently,
//! so a guess at numbers would let one odd id change the hash of every other id in its file.

use ahash::AHashMap;
use datafusion::common::{Result, exec_err};

use super::column::{Column, tidy_typed};
use super::{Row, dates, rows};
use crate::source::listing::{Format, Listing};
use crate::source::options::{ColumnType, TextOptions, column_name};

/// The rows read from the start of each CSV file, and the values looked at in each column.
const SAMPLE: usize = 1000;

pub fn columns(listing: &Listing, format: Format, options: &TextOptions) -> Result<Vec<Column>> {
    let mut tallies = Tallies::default();
    let mut row = Row::default();
    for file in &listing.files {
        let mut rows = rows(&file.path, format, options)?;
        let is_known = |name: &String| tallies.positions.contains_key(name);
        if !tallies.columns.is_empty()
            && !rows.names().is_empty()
            && !rows.names().iter().any(is_known)
        {
            return exec_err!(
                "{} shares no column with the files before it; choose some files with a glob",
                file.path.display()
            );
        }
        let mut positions: Vec<_> = rows
            .names()
            .iter()
            .map(|name| tallies.position(name))
            .collect();
        // A JSON key may first appear on the last line.
        let mut unread = if format == Format::Json {
            usize::MAX
        } else {
            SAMPLE
        };
        while unread > 0 && rows.read(&mut row)? {
            positions.extend(
                rows.names()[positions.len()..]
                    .iter()
                    .map(|name| tallies.position(name)),
            );
            for (index, &position) in positions.iter().enumerate() {
                tallies.columns[position].add(row.get(index));
            }
            let settled = !tallies.columns.iter().any(|tally| tally.values < SAMPLE);
            unread = if settled && format != Format::Json {
                0
            } else {
                unread - 1
            };
        }
    }
    if tallies.columns.is_empty() {
        return exec_err!("{}: no columns were found", listing.path);
    }
    for (column, value) in listing.files.iter().flat_map(|file| &file.partitions) {
        let position = tallies.position(&column_name(column));
        tallies.columns[position].add(value.as_deref());
    }
    Ok(tallies
        .columns
        .into_iter()
        .map(|tally| tally.into_column(options))
        .collect())
}

#[derive(Default)]
struct Tallies {
    columns: Vec<Tally>,
    positions: AHashMap<String, usize>,
}

impl Tallies {
    fn position(&mut self, name: &str) -> usize {
        *self.positions.entry(name.to_owned()).or_insert_with(|| {
            self.columns.push(Tally {
                name: name.to_owned(),
                ..Tally::default()
            });
            self.columns.len() - 1
        })
    }
}

/// What a column's first values look like.
#[derive(Default)]
struct Tally {
    name: String,
    values: usize,
    numbers: usize,
    dates: usize,
    timestamps: usize,
}

impl Tally {
    fn add(&mut self, cell: Option<&str>) {
        let Some(text) = cell.filter(|_| self.values < SAMPLE).and_then(tidy_typed) else {
            return;
        };
        self.values += 1;
        match dates::guess(text) {
            Some(ColumnType::Date) => self.dates += 1,
            Some(_) => self.timestamps += 1,
            None => self.numbers += usize::from(text.parse::<f64>().is_ok()),
        }
    }

    fn into_column(self, options: &TextOptions) -> Column {
        // A majority decides, so that a mistyped date is reported and does not retype the rest.
        let guess =
            ((self.dates + self.timestamps) * 2 > self.values).then_some(if self.timestamps > 0 {
                ColumnType::Timestamp
            } else {
                ColumnType::Date
            });
        let kind = options.declared(&self.name).or(guess);
        Column {
            holds_numbers: kind.is_none() && self.values > 0 && self.numbers == self.values,
            name: self.name,
            kind,
        }
    }
}
