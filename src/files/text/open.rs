//! Chooses the reader for a text file.

use datafusion::common::Result;

use super::header::CsvRows;
use super::json::JsonRows;
use super::row::Rows;
use crate::files::{DataFile, FileFormat, TextOptions};

pub fn rows(file: &DataFile, format: FileFormat, options: &TextOptions) -> Result<Box<dyn Rows>> {
    Ok(match format {
        FileFormat::Json => Box::new(JsonRows::open(file, options)?),
        _ => Box::new(CsvRows::open(file, options)?),
    })
}
