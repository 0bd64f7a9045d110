//! Divides files among tasks.

use std::ops::Range;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};

use crate::files::{DataFile, FileReference, ParquetFile};

/// The rows of a part.
pub type Batches = BoxStream<'static, Result<RecordBatch>>;

pub struct FileToRead<'a> {
    pub file: &'a DataFile,
    /// `None` for a text file, which cannot be divided.
    pub parquet: Option<&'a ParquetFile>,
}

/// Neighbouring row groups of a Parquet file, or a text file as its row group 0.
#[derive(Debug, Serialize, Deserialize)]
pub struct Part {
    /// Its file's position among the files.
    pub source: usize,
    pub file: FileReference,
    pub row_groups: Range<usize>,
}

/// From 1 to `most` shares of about the same size. Each is a run of the files in their order, so
/// that it meets few periods.
pub fn share_out(files: &[FileToRead], most: usize) -> Result<Vec<Vec<Part>>> {
    let mut pieces = Vec::new();
    for (source, file) in files.iter().enumerate() {
        let sizes = match file.parquet {
            Some(parquet) => {
                let groups = parquet.metadata.row_groups().iter();
                groups
                    .map(|group| group.compressed_size().unsigned_abs())
                    .collect()
            }
            None => vec![file.file.size],
        };
        let sizes = sizes.into_iter().enumerate();
        pieces.extend(sizes.map(|(row_group, bytes)| (source, row_group, u128::from(bytes) + 1)));
    }
    let total: u128 = pieces.iter().map(|&(.., bytes)| bytes).sum();
    let mut shares = Vec::from_iter((0..most).map(|_| Vec::<Part>::new()));
    let mut before = 0;
    for (source, row_group, bytes) in pieces {
        let middle = before + bytes / 2;
        let share = &mut shares[(middle * most as u128 / total) as usize];
        before += bytes;
        match share.last_mut().filter(|part| part.source == source) {
            Some(part) => part.row_groups.end += 1,
            None => {
                share.push(Part {
                    source,
                    file: FileReference::of(files[source].file)?,
                    row_groups: row_group..row_group + 1,
                });
            }
        }
    }
    shares.retain(|share| !share.is_empty());
    shares.resize_with(shares.len().max(1), Vec::new);
    Ok(shares)
}
