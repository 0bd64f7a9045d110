//! A sketch table as executors read it.
//!
//! DataFusion's own scan would arrive there without the check that a file is the version that was
//! listed, and would take a column that a file spells differently for one full of NULLs.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SessionStateBuilder, TaskContext};
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::physical_plan::execute_stream;
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::parts::{Batches, Part};
use crate::files::{ColumnType, ParquetFile, ParquetTable};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TableReader {
    pub folders: Vec<(String, ColumnType)>,
}

impl TableReader {
    pub async fn open(
        &self,
        part: Part,
        schema: &Schema,
        columns: Vec<usize>,
        ctx: Arc<TaskContext>,
    ) -> Result<Batches> {
        let mut file = ParquetFile::open(part.file.resolve(&ctx.runtime_env())?).await?;
        let Some(row_groups) = file.metadata.row_groups().get(part.row_groups) else {
            return internal_err!("{} has fewer row groups than it had", file.file.name);
        };
        let footer = file.metadata.file_metadata().clone();
        file.metadata = Arc::new(ParquetMetaData::new(footer, row_groups.to_vec()));

        let fields = schema.fields().iter().map(|field| field.as_ref().clone());
        let table = ParquetTable::with_fields(fields.collect(), vec![file], self.folders.clone());
        let session = SessionStateBuilder::new().with_config(ctx.session_config().clone());
        let session = session.with_runtime_env(ctx.runtime_env()).build();
        let scan = table.scan(&session, Some(&columns), &[], None).await?;
        Ok(execute_stream(scan, ctx)?.boxed())
    }
}
