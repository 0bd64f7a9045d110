//! The table that a client sends to the scheduler.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{LargeStringArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use serde::{Deserialize, Serialize};

use super::exec::ReadExec;
use super::json::to_json;
use super::parts::{FileToRead, Part, share_out};
use super::reading::{Reader, Reading};

#[derive(Debug, Serialize, Deserialize)]
pub struct RemoteTable {
    reading: Reading,
    shares: Vec<Vec<Part>>,
}

impl RemoteTable {
    pub fn new(
        config: &SessionConfig,
        reader: Reader,
        schema: SchemaRef,
        files: &[FileToRead],
    ) -> Result<Self> {
        Ok(Self {
            reading: Reading { reader, schema },
            shares: share_out(files, config.target_partitions().max(1))?,
        })
    }
}

#[async_trait]
impl TableProvider for RemoteTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.reading.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let schema = Arc::new(Schema::new(vec![Field::new(
            "part",
            DataType::LargeUtf8,
            false,
        )]));
        let mut partitions = Vec::new();
        for share in &self.shares {
            let parts = share.iter().map(to_json).collect::<Result<Vec<_>>>()?;
            let parts = Arc::new(LargeStringArray::from(parts));
            partitions.push(vec![RecordBatch::try_new(
                Arc::clone(&schema),
                vec![parts],
            )?]);
        }
        let parts = MemorySourceConfig::try_new_exec(&partitions, schema, None)?;
        let all = || (0..self.reading.schema.fields().len()).collect();
        let columns = projection.cloned().unwrap_or_else(all);
        Ok(Arc::new(ReadExec::new(
            Arc::new(self.reading.clone()),
            columns,
            parts,
        )?))
    }
}
