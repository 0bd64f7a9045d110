//! Reads some columns of one text file into arrays.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_err};

use super::column::{Builder, Column, refusal, tidy_typed};
use super::numbers::Numbers;
use super::open::rows;
use super::row::{Row, Rows};
use crate::files::partitions::folder_value;
use crate::files::{DataFile, FileFormat, TextOptions};
use crate::wording::option;

/// Ends a batch early when rows are long, as rows of sketches in hex are.
const BATCH_BYTES: usize = 4 << 20;

/// Its methods block.
pub struct TextBatches<'a> {
    file: &'a DataFile,
    format: FileFormat,
    options: &'a TextOptions,
    columns: &'a [Column],
    rows: Box<dyn Rows>,
    places: Vec<CellPosition<'a>>,
    /// How many names the file had when `places` was filled.
    placed: Option<usize>,
}

/// Where one file keeps a column.
#[derive(Clone, Copy)]
enum CellPosition<'a> {
    Cell(usize),
    Folder(Option<&'a str>),
    Absent,
}

pub struct TextBatch {
    pub arrays: Vec<ArrayRef>,
    /// Where each row starts in the file.
    pub lines: Vec<usize>,
}

impl<'a> TextBatches<'a> {
    pub fn open(
        file: &'a DataFile,
        format: FileFormat,
        options: &'a TextOptions,
        columns: &'a [Column],
    ) -> Result<Self> {
        Ok(Self {
            rows: rows(file, format, options)?,
            places: Vec::new(),
            placed: None,
            file,
            format,
            options,
            columns,
        })
    }

    /// The next `size` rows at most, or `None` at the end.
    pub fn read(&mut self, size: usize) -> Result<Option<TextBatch>> {
        let order = self.options.date_order;
        let mut builders: Vec<_> = self.columns.iter().map(Builder::new).collect();
        let (mut row, mut lines, mut bytes) = (Row::default(), Vec::new(), 0);
        while lines.len() < size && bytes < BATCH_BYTES && self.rows.read(&mut row)? {
            self.place()?;
            for ((builder, place), column) in
                builders.iter_mut().zip(&self.places).zip(self.columns)
            {
                let cell = match *place {
                    CellPosition::Cell(index) => row.get(index),
                    CellPosition::Folder(value) => value,
                    CellPosition::Absent => None,
                };
                // The file may have come or changed since the column was typed.
                let lossy = column.inferred
                    && matches!(place, CellPosition::Cell(_))
                    && (cell.and_then(tidy_typed)).is_some_and(|v| !Numbers::fits(column.kind, v));
                let pushed = match lossy {
                    true => Err("a plain number, as the column's other values are"),
                    false => builder.push(cell, order),
                };
                if let Err(expected) = pushed {
                    let refusal = refusal(column, cell.unwrap_or_default(), expected, order);
                    let (file, name) = (&self.file.name, &column.name);
                    return exec_err!("{file}, line {}, column {name}: {refusal}", row.line);
                }
            }
            lines.push(row.line);
            bytes += row.text.len();
        }
        if self.format == FileFormat::Csv && !self.rows.names().is_empty() {
            self.place()?;
        }
        let arrays = builders.iter_mut().map(Builder::finish).collect();
        Ok((!lines.is_empty()).then_some(TextBatch { arrays, lines }))
    }

    /// The columns that no row has had so far.
    pub fn absent(&self) -> impl Iterator<Item = &str> {
        let columns = self.columns.iter().zip(&self.places);
        let absent = columns.filter(|(_, place)| matches!(place, CellPosition::Absent));
        absent.map(|(column, _)| column.name.as_str())
    }

    fn place(&mut self) -> Result<()> {
        let (file, names) = (self.file, self.rows.names());
        if self.placed.replace(names.len()) == Some(names.len()) {
            return Ok(());
        }
        let place = |Column { name, optional, .. }: &Column| {
            if let Some(value) = folder_value(&file.partitions, name) {
                return Ok(CellPosition::Folder(value));
            }
            match names.iter().position(|other| other == name) {
                Some(index) => Ok(CellPosition::Cell(index)),
                None if *optional || self.format == FileFormat::Json => Ok(CellPosition::Absent),
                // NULLs would hide a renamed column, and leave this file's ids uncounted.
                None => exec_err!(
                    "{} has no column {name}, only {}; correct its header, {}or leave it out with a glob",
                    file.name,
                    names.join(", "),
                    if names.len() == 1 {
                        format!("set {}, ", option("delimiter"))
                    } else {
                        String::new()
                    }
                ),
            }
        };
        self.places = self.columns.iter().map(place).collect::<Result<_>>()?;
        Ok(())
    }
}
