//! Streams text files to DataFusion, converting only the columns that a query reads.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::column::{Builder, Column, refusal};
use super::{Row, rows, schema};
use crate::source::listing::{DataFile, Format, Listing};
use crate::source::options::{TextOptions, column_name};

/// Ends a batch early when rows are long, as rows of sketches in hex are.
const BATCH_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub struct TextTable {
    path: String,
    format: Format,
    options: Arc<TextOptions>,
    pub(super) columns: Vec<Column>,
    schema: SchemaRef,
}

impl TextTable {
    pub fn open(listing: &Listing, format: Format, options: Arc<TextOptions>) -> Result<Self> {
        let columns = schema::columns(listing, format, &options)?;
        Ok(Self {
            path: listing.path.clone(),
            format,
            options,
            schema: schema_of(&columns),
            columns,
        })
    }
}

fn schema_of(columns: &[Column]) -> SchemaRef {
    Arc::new(Schema::new(
        columns.iter().map(Column::field).collect::<Vec<_>>(),
    ))
}

#[async_trait]
impl TableProvider for TextTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns = match projection {
            Some(indices) => indices
                .iter()
                .map(|&index| self.columns[index].clone())
                .collect(),
            None => self.columns.clone(),
        };
        let schema = schema_of(&columns);
        let files = Listing::of(&self.path)?.files;
        let scans = files
            .chunks(files.len().div_ceil(state.config().target_partitions()))
            .map(|files| {
                Arc::new(Scan {
                    files: files.to_vec(),
                    format: self.format,
                    options: Arc::clone(&self.options),
                    columns: columns.clone(),
                    schema: Arc::clone(&schema),
                }) as Arc<dyn PartitionStream>
            });
        let scans = scans.collect();
        Ok(Arc::new(StreamingTableExec::try_new(
            schema,
            scans,
            None,
            [],
            false,
            limit,
        )?))
    }
}

/// The files that one thread reads.
#[derive(Clone, Debug)]
struct Scan {
    files: Vec<DataFile>,
    format: Format,
    options: Arc<TextOptions>,
    columns: Vec<Column>,
    schema: SchemaRef,
}

impl PartitionStream for Scan {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&self.schema), 2);
        let (scan, sender) = (self.clone(), stream.tx());
        stream.spawn_blocking(move || {
            // The receiver hangs up when the query has enough rows or is cancelled.
            let send = |batch| {
                sender
                    .blocking_send(Ok(batch))
                    .map_err(|_| exec_datafusion_err!("the query has ended"))
            };
            scan.files
                .iter()
                .try_for_each(|file| scan.read(file, ctx.session_config().batch_size(), send))
        });
        stream.build()
    }
}

/// Where one file keeps a column.
#[derive(Clone, Copy)]
enum Place<'a> {
    Cell(usize),
    Folder(Option<&'a str>),
    Absent,
}

impl Scan {
    fn read(
        &self,
        file: &DataFile,
        batch_size: usize,
        send: impl Fn(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let order = self.options.date_order;
        let mut rows = rows(&file.path, self.format, &self.options)?;
        let mut builders: Vec<_> = self.columns.iter().map(Builder::new).collect();
        let (mut row, mut places, mut names_placed) = (Row::default(), Vec::new(), None);
        loop {
            let (mut count, mut bytes) = (0, 0);
            while count < batch_size && bytes < BATCH_BYTES && rows.read(&mut row)? {
                if names_placed.replace(rows.names().len()) != Some(rows.names().len()) {
                    places = self.places(file, rows.names())?;
                }
                for ((builder, place), column) in
                    builders.iter_mut().zip(&places).zip(&self.columns)
                {
                    let cell = match *place {
                        Place::Cell(index) => row.get(index),
                        Place::Folder(value) => value,
                        Place::Absent => None,
                    };
                    if let Err(expected) = builder.push(cell, order) {
                        let refusal = refusal(column, cell.unwrap_or_default(), expected, order);
                        return exec_err!(
                            "{}, line {}, column {}: {refusal}",
                            file.path.display(),
                            row.line,
                            column.name
                        );
                    }
                }
                count += 1;
                bytes += row.text.len();
            }
            if count == 0 {
                return Ok(());
            }
            let arrays = builders.iter_mut().map(Builder::finish).collect();
            let options = RecordBatchOptions::new().with_row_count(Some(count));
            send(RecordBatch::try_new_with_options(
                Arc::clone(&self.schema),
                arrays,
                &options,
            )?)?;
        }
    }

    fn places<'a>(&self, file: &'a DataFile, names: &[String]) -> Result<Vec<Place<'a>>> {
        let place = |Column { name, .. }: &Column| {
            if let Some((_, value)) = file
                .partitions
                .iter()
                .find(|(column, _)| column_name(column) == *name)
            {
                return Ok(Place::Folder(value.as_deref()));
            }
            match names.iter().position(|other| other == name) {
                Some(index) => Ok(Place::Cell(index)),
                None if self.format == Format::Json => Ok(Place::Absent),
                // NULLs would hide a renamed column, and leave this file's ids uncounted.
                None => exec_err!(
                    "{} has no column {name}, only {}; correct its header, or leave it out with a glob",
                    file.path.display(),
                    names.join(", ")
                ),
            }
        };
        self.columns.iter().map(place).collect()
    }
}
