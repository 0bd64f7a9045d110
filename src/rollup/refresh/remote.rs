//! The sources of a rollup as executors read them: each part by a scan of its own.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::datatypes::{DataType, Field, SchemaBuilder, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::prelude::SessionContext;
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};

use super::input::{Body, Input};
use super::notes::{self, NOTE};
use super::plan::Read;
use super::report::Observer;
use super::scan::SourceScan;
use crate::files::{ColumnType, DateOrder, TextOptions, Warnings, encoding_named};
use crate::rollup::distributed::{Batches, FileToRead, Part, Reader, RemoteTable, is_client};
use crate::rollup::table::{Definition, SourceId};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceReader {
    table: Definition,
    delimiter: Option<char>,
    encoding: Option<String>,
    is_day_first: Option<bool>,
    types: Vec<(String, ColumnType)>,
}

/// The scan's rows with a last column for notes, if `ctx` is the client of a cluster.
pub fn sources(
    ctx: &SessionContext,
    scan: &SourceScan,
    table: &Definition,
) -> Result<Option<Arc<RemoteTable>>> {
    if !is_client(ctx) {
        return Ok(None);
    }
    let options = &scan.options;
    let reader = Reader::Source(SourceReader {
        table: table.clone(),
        delimiter: options.delimiter,
        encoding: options.encoding.map(|encoding| encoding.name().to_owned()),
        is_day_first: options.date_order.map(|order| order == DateOrder::DayFirst),
        types: options.types.clone(),
    });
    let wholes = scan.sources.iter().map(|source| FileToRead {
        file: &source.input.read.file,
        parquet: match &source.input.body {
            Body::Parquet(file) => Some(file),
            Body::Text(_) => None,
        },
        held: Vec::from_iter(source.input.read.held.clone()),
    });
    let mut schema = SchemaBuilder::from(scan.schema.fields());
    schema.push(Field::new(NOTE, DataType::LargeUtf8, true));
    let sources = RemoteTable::new(ctx, reader, schema.finish().into(), &Vec::from_iter(wholes))?;
    Ok(Some(Arc::new(sources)))
}

impl SourceReader {
    pub async fn open(
        &self,
        part: Part,
        schema: &SchemaRef,
        columns: Vec<usize>,
        ctx: Arc<TaskContext>,
    ) -> Result<Batches> {
        let file = part.file.resolve(&ctx.runtime_env())?;
        let read = Read {
            id: SourceId::of(&file),
            // Only the client writes the ledger.
            digest: String::new(),
            held: part.held.into_iter().collect(),
            file,
        };
        let ids = Vec::from_iter(self.table.ids.iter().map(|id| id.name.clone()));
        let inputs = vec![Input::open(read, &ids).await?];
        let scan = SourceScan::new(inputs, &self.table, &self.options(), 1, Observer::default())?;
        scan.narrow(&part.row_groups);

        let scan = Arc::new(scan);
        let noted = Arc::clone(schema);
        let rows = scan.streams()[0].execute(ctx).map(move |batch| {
            let (_, mut arrays, rows) = batch?.into_parts();
            arrays.push(new_null_array(&DataType::LargeUtf8, rows));
            Ok(RecordBatch::try_new(Arc::clone(&noted), arrays)?)
        });
        let schema = Arc::clone(schema);
        let note = stream::once(async move { notes::write(&scan, part.number, schema) });
        Ok((rows
            .chain(note)
            .map(move |batch| Ok(batch?.project(&columns)?)))
        .boxed())
    }

    fn options(&self) -> TextOptions {
        let order = |is_day_first| match is_day_first {
            true => DateOrder::DayFirst,
            false => DateOrder::MonthFirst,
        };
        TextOptions {
            delimiter: self.delimiter,
            // An encoding's own name is one of its labels.
            encoding: self
                .encoding
                .as_ref()
                .and_then(|name| encoding_named(name).ok()),
            date_order: self.is_day_first.map(order),
            types: self.types.clone(),
            warnings: Warnings::default(),
        }
    }
}
