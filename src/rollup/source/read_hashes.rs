//! The parts of a run's large files that it reads, which the table keeps a hash of.

use std::ops::Range;

use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::file_columns::FileColumns;
use super::input::Body;
use super::scan::SourceScan;
use crate::files::{CONCURRENT_FILES, DataFile, ParquetFile};
use crate::rollup::ledger::{ReadHash, WHOLE_DIGEST_BYTES};

const ALL_ROW_GROUPS: Range<usize> = 0..usize::MAX;

/// A file whose digest does not cover all that the run reads of it.
pub struct LargeFile<'a> {
    /// Its position among the inputs.
    pub input: usize,
    pub file: &'a DataFile,
    /// Its footer and the positions of the columns that are read, unless it is text.
    pub parquet: Option<(&'a ParquetFile, Vec<usize>)>,
}

impl<'a> LargeFile<'a> {
    /// The files that a table's log lists are not among these, since they are never changed.
    pub fn all_of(scan: &'a SourceScan) -> Result<Vec<Self>> {
        let mut all = Vec::new();
        for (at, input) in scan
            .inputs
            .iter()
            .enumerate()
            .filter(|(_, input)| input.size() > WHOLE_DIGEST_BYTES)
        {
            match &input.body {
                Body::Text(file, _) => all.push(Self {
                    input: at,
                    file,
                    parquet: None,
                }),
                Body::Parquet(parquet) if parquet.file.table_schema.is_none() => {
                    let types = scan.schema.fields().iter().map(|field| field.data_type());
                    let columns = FileColumns::new(
                        input,
                        0,
                        scan.layout.rules.iter().zip(types),
                        &scan.options,
                    )?;
                    let (columns, is_wanted) = columns.stored_parts();
                    let columns = parquet.leaves(&columns, is_wanted);
                    all.push(Self {
                        input: at,
                        file: &parquet.file,
                        parquet: Some((parquet, Vec::from_iter(columns))),
                    });
                }
                _ => {}
            }
        }
        Ok(all)
    }

    /// The hash of each file, in this process. Only the parts that were not hashed in passing are read.
    pub async fn hash_all(files: &[Self]) -> Result<Vec<ReadHash>> {
        let hashes = files.iter().map(async |large| match &large.parquet {
            Some((parquet, columns)) => {
                ReadHash::of_parquet(parquet, columns.clone(), ALL_ROW_GROUPS).await
            }
            None => ReadHash::of_text(large.file).await,
        });
        stream::iter(Vec::from_iter(hashes))
            .buffered(CONCURRENT_FILES)
            .try_collect()
            .await
    }
}
