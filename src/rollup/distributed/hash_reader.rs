//! Hashes what a rollup reads of its large files, on the executors, so that the client need not read them.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};

use super::parts::{Batches, Part};
use crate::files::ParquetFile;
use crate::rollup::ledger::ReadHash;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HashReader {
    /// For each file, its [`ReadHash::columns`].
    pub columns: Vec<Option<Vec<usize>>>,
}

impl HashReader {
    /// Each part gives one row: its file's position, how many row groups it has, and their [`ReadHash::sum`].
    pub fn schema() -> SchemaRef {
        let fields =
            ["file", "row_groups", "sum"].map(|name| Field::new(name, DataType::UInt64, false));
        Arc::new(Schema::new(fields.to_vec()))
    }

    pub async fn open(
        &self,
        part: Part,
        columns: Vec<usize>,
        ctx: Arc<TaskContext>,
    ) -> Result<Batches> {
        let (file, row_groups) = (
            part.file.resolve(&ctx.runtime_env())?,
            part.row_groups.len(),
        );
        let hash = match self.columns.get(part.source).cloned().flatten() {
            Some(columns) => {
                ReadHash::of_parquet(&ParquetFile::open(file).await?, columns, part.row_groups)
                    .await?
            }
            None => ReadHash::of_text(&file).await?,
        };
        let row = [part.source as u64, row_groups as u64, hash.sum]
            .map(|value| Arc::new(UInt64Array::from(vec![value])) as _);
        let batch = RecordBatch::try_new(Self::schema(), row.to_vec())?.project(&columns)?;
        Ok(stream::iter([Ok(batch)]).boxed())
    }
}
