//! What an executor needs to turn a part into rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use serde::{Deserialize, Serialize};

use super::hash_reader::HashReader;
use super::parts::{Batches, Part};
use super::source_reader::SourceReader;
use super::table_reader::TableReader;
use crate::files::schema_text;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Reader {
    Source(SourceReader),
    Table(TableReader),
    Hashes(HashReader),
}

/// A reader, and the schema of its rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reading {
    pub reader: Reader,
    #[serde(with = "schema_text")]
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
            Reader::Hashes(reader) => reader.open(part, columns, ctx).await,
        }
    }
}
