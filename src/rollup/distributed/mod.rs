//! Reading files on a cluster's executors, with the readers and checks of a single process.
//!
//! The client lists the files and divides them into `parts`. A `table` of those goes to the
//! scheduler, which plans it as an `exec` over the parts held in memory. Ballista knows how to give
//! each task its own share of a table in memory, and would give every task all of any other leaf.

pub mod cluster;
mod exec;
mod parts;
mod table;
pub mod wire;

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::prelude::SessionContext;
use futures::stream::BoxStream;
use serde::{Deserialize, Serialize};

use super::query::TableReader;
use super::refresh::SourceReader;
pub(super) use parts::{FileToRead, Part};
pub(super) use table::RemoteTable;

/// In a session's configuration, says that its queries run on a cluster.
pub struct Client;

pub(super) fn is_client(ctx: &SessionContext) -> bool {
    let state = ctx.state_ref();
    state.read().config().get_extension::<Client>().is_some()
}

pub(super) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// What turns a part into rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Reader {
    Source(SourceReader),
    Table(TableReader),
}

/// A reader, and the schema of its rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Reading {
    reader: Reader,
    #[serde(with = "wire::schema")]
    schema: SchemaRef,
}

impl Reading {
    async fn open(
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
