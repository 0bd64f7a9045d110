//! What an executor needs to turn a part into rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use serde::{Deserialize, Serialize};

use super::json;
use super::parts::{Batches, Part};
use super::source_reader::SourceReader;
use super::table_reader::TableReader;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reader {
    Source(SourceReader),
    Table(TableReader),
}

/// A reader, and the schema of its rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub reader: Reader,
    #[serde(with = "json::schema")]
    pub schema: SchemaRef,
}

impl Reading {
    pub async fn open(
        &self,
        part: Part,
        columns: Vec<usize>,
        ctx: Arc<TaskContext>,
    ) -> Result<Batches> {
        match &self.reader {
            Reader::Source(reader) => reader.open(part, &self.schema, columns, ctx).await,
            Reader::Table(reader) => reader.open(part, &self.schema, columns, ctx).await,
        }
    }
}
