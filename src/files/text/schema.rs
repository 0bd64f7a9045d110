//! Names and types the columns of a set of text files.
//!
//! Dates and timestamps are told from a sample. A column is numbers only if all of it is.

use ahash::AHashMap;
use datafusion::common::{Result, exec_err};

use super::column::{Column, tidy_typed};
use super::dates;
use super::numbers::Numbers;
use super::open::rows;
use super::row::Row;
use crate::files::{BadRows, ColumnType, FileFormat, Listing, TextOptions, column_name};

/// The values of each column that are checked for dates.
const SAMPLE: usize = 1000;

pub fn columns(
    listing: &Listing,
    format: FileFormat,
    options: &TextOptions,
) -> Result<Vec<Column>> {
    let mut tallies = Tallies::default();
    let mut row = Row::default();
    for file in &listing.files {
        // Bad rows count against a run when it absorbs them, and it may have these files only to
        // look at. So each file gets an allowance of its own here.
        let bad_rows = (options.bad_rows.as_ref()).map(|run| BadRows::new(run.allowance()));
        let own_options = TextOptions {
            bad_rows,
            ..options.clone()
        };
        let mut rows = rows(file, format, &own_options)?;
        let is_known = |name: &String| tallies.positions.contains_key(name);
        if !tallies.columns.is_empty()
            && !rows.names().is_empty()
            && !rows.names().iter().any(is_known)
        {
            return exec_err!(
                "{} shares no column with the files before it; choose some files with a glob",
                file.name
            );
        }
        let mut positions: Vec<_> = rows
            .names()
            .iter()
            .map(|name| tallies.position(name, options))
            .collect();
        // A JSON key may first appear on the last line.
        while (format == FileFormat::Json
            || !positions.iter().all(|&at| tallies.columns[at].is_settled()))
            && rows.read(&mut row)?
        {
            positions.extend(
                rows.names()[positions.len()..]
                    .iter()
                    .map(|name| tallies.position(name, options)),
            );
            for (index, &position) in positions.iter().enumerate() {
                tallies.columns[position].add(row.get(index), &file.name, row.line);
            }
        }
    }
    if tallies.columns.is_empty() {
        return exec_err!("{}: no columns were found", listing.location.text);
    }
    let mut columns: Vec<_> = tallies
        .columns
        .into_iter()
        .map(Tally::into_column)
        .collect();
    for (name, kind) in listing.partition_columns(options) {
        let mut folder = Column::declared(&column_name(&name), kind);
        folder.inferred = kind == ColumnType::Integer && options.declared(&name).is_none();
        match columns.iter_mut().find(|column| column.name == folder.name) {
            Some(column) => *column = folder,
            None => columns.push(folder),
        }
    }
    Ok(columns)
}

#[derive(Default)]
struct Tallies {
    columns: Vec<Tally>,
    positions: AHashMap<String, usize>,
}

impl Tallies {
    fn position(&mut self, name: &str, options: &TextOptions) -> usize {
        *self.positions.entry(name.to_owned()).or_insert_with(|| {
            self.columns.push(Tally {
                name: name.to_owned(),
                declared: options.declared(name),
                ..Tally::default()
            });
            self.columns.len() - 1
        })
    }
}

/// What a column's values look like.
#[derive(Default)]
struct Tally {
    name: String,
    declared: Option<ColumnType>,
    lossless: Numbers,
    obstacle: Option<String>,
    values: usize,
    numbers: usize,
    dates: usize,
    timestamps: usize,
}

impl Tally {
    fn is_settled(&self) -> bool {
        self.declared.is_some() || (self.values >= SAMPLE && self.lossless.is_ruled_out())
    }

    fn add(&mut self, cell: Option<&str>, file: &str, line: usize) {
        let Some(text) = cell.filter(|_| !self.is_settled()).and_then(tidy_typed) else {
            return;
        };
        self.lossless.add(text);
        if self.obstacle.is_none() && self.lossless.is_ruled_out() {
            let shown: String = text.chars().take(60).collect();
            self.obstacle = Some(format!("of {shown:?} in {file}, line {line}"));
        }
        if self.values >= SAMPLE {
            return;
        }
        self.values += 1;
        match dates::guess(text) {
            Some(ColumnType::Date) => self.dates += 1,
            Some(_) => self.timestamps += 1,
            None => self.numbers += usize::from(text.parse::<f64>().is_ok()),
        }
    }

    fn into_column(self) -> Column {
        // A majority decides, so that a mistyped date is reported and does not retype the rest.
        let guess =
            ((self.dates + self.timestamps) * 2 > self.values).then_some(if self.timestamps > 0 {
                ColumnType::Timestamp
            } else {
                ColumnType::Date
            });
        let kind = self.declared.or(guess).or(self.lossless.kind());
        Column {
            inferred: self.lossless.kind().is_some(),
            obstacle: (self.obstacle).filter(|_| kind.is_none() && self.numbers * 2 > self.values),
            optional: false,
            is_blank: self.values == 0 && self.declared.is_none(),
            is_fixed: false,
            name: self.name,
            kind,
        }
    }
}
