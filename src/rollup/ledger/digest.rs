//! Hashes that recognise a file under another name or time. Tables store them, so they never change.
//!
//! A file's *digest* is quick to take. Of a large file it covers only the two ends, so a table also keeps
//! a [`ReadHash`] of the rest, as far as that gave it any rows.

use std::ops::Range;

use datafusion::common::Result;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use crate::files::{DataFile, ParquetFile};

/// A digest covers all of a file up to this size.
pub const WHOLE_DIGEST_BYTES: u64 = 1 << 20;
const END_BYTES: u64 = 32 << 10;

pub(super) async fn file_digest(file: &DataFile) -> Result<String> {
    let size = file.size;
    let ranges = match size <= WHOLE_DIGEST_BYTES {
        true => std::iter::once(0..size).collect(),
        false => vec![0..END_BYTES, size - END_BYTES..size],
    };
    let mut hash = Xxh3::with_seed(size);
    // Folders hold data too: equal files under ds=2026-01-01 and ds=2026-01-02 differ.
    let values = match file.table_schema {
        Some(_) => file.partitions.clone(),
        None => file.all_partitions(),
    };
    for (column, value) in values {
        hash.update(format!("{column}={}/", value.unwrap_or_default()).as_bytes());
    }
    for bytes in file.read(ranges).await? {
        hash.update(&bytes);
    }
    Ok(format!("{:016x}", hash.digest()))
}

pub(super) fn batch_digest(url: &str) -> String {
    format!("{:016x}", xxh3_64(url.as_bytes()))
}

/// A hash of a whole text file, or of some columns of a Parquet file. Hashing the columns that a table
/// does not read could cost many times what the rollup does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReadHash {
    /// The positions of the Parquet columns, or `None` for a text file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub columns: Option<Vec<usize>>,
    /// The sum of a hash for each chunk of those columns, so that row groups can be hashed apart.
    pub sum: u64,
}

impl ReadHash {
    pub async fn of_text(file: &DataFile) -> Result<Self> {
        Ok(Self {
            columns: None,
            sum: file.hash(0..file.size).await?,
        })
    }

    pub async fn of_parquet(
        file: &ParquetFile,
        columns: Vec<usize>,
        row_groups: Range<usize>,
    ) -> Result<Self> {
        let groups = file
            .metadata
            .row_groups()
            .iter()
            .take(row_groups.end)
            .skip(row_groups.start);
        let chunks =
            groups.flat_map(|group| columns.iter().filter_map(|&at| group.columns().get(at)));
        let mut sum = 0_u64;
        for (start, length) in Vec::from_iter(chunks.map(|chunk| chunk.byte_range())) {
            sum = sum.wrapping_add(file.file.hash(start..start + length).await?);
        }
        Ok(Self {
            columns: Some(columns),
            sum,
        })
    }

    /// The hash of the same parts of another `file`.
    pub(super) async fn of_same_parts(&self, file: &DataFile) -> Result<Self> {
        match self.columns.clone() {
            Some(columns) => {
                Self::of_parquet(
                    &ParquetFile::open(file.clone()).await?,
                    columns,
                    0..usize::MAX,
                )
                .await
            }
            None => Self::of_text(file).await,
        }
    }
}
