//! Streams text files to DataFusion, converting only the columns that a query reads.

use std::collections::BTreeSet;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use super::{Column, TextBatches, schema};
use crate::files::{DataFile, FileFormat, Listing, Location, TextOptions, blocking};

#[derive(Clone, Debug)]
pub struct TextTable {
    location: Location,
    format: FileFormat,
    options: Arc<TextOptions>,
    columns: Vec<Column>,
}

impl TextTable {
    pub async fn open(
        listing: Listing,
        format: FileFormat,
        options: Arc<TextOptions>,
    ) -> Result<Self> {
        // A row that is missing from a rollup's lookup table would change or drop any number of events.
        let options = Arc::new(TextOptions {
            bad_rows: None,
            ..Arc::unwrap_or_clone(options)
        });
        blocking(move || {
            Ok(Self {
                columns: schema::columns(&listing, format, &options)?,
                location: listing.location,
                format,
                options,
            })
        })
        .await
    }

    /// Why each column of numbers that `sql` mentions is text.
    pub fn why_text(&self, sql: &str) -> Vec<String> {
        let sql = sql.to_lowercase();
        let mentioned = self
            .columns
            .iter()
            .filter(|column| sql.contains(&column.name));
        mentioned.filter_map(Column::why_text).collect()
    }

    /// The same table, but those of `names` that were inferred to be numbers are text.
    pub fn with_text(&self, names: &BTreeSet<String>) -> Self {
        let mut table = self.clone();
        for column in &mut table.columns {
            if column.inferred && names.contains(&column.name) {
                (column.kind, column.inferred) = (None, false);
                column.obstacle = Some("it is sketched".to_owned());
            }
        }
        table
    }
}

/// The columns of the text table that `node` scans, if it scans one.
pub(super) fn columns_of(node: &LogicalPlan) -> Result<Vec<Column>> {
    let LogicalPlan::TableScan(scan) = node else {
        return Ok(Vec::new());
    };
    let provider = source_as_provider(&scan.source)?;
    let table = provider.downcast_ref::<TextTable>();
    Ok(table.map(|table| table.columns.clone()).unwrap_or_default())
}

fn schema_of(columns: &[Column]) -> SchemaRef {
    Arc::new(Schema::new(
        columns.iter().map(Column::field).collect::<Vec<_>>(),
    ))
}

#[async_trait]
impl TableProvider for TextTable {
    fn schema(&self) -> SchemaRef {
        schema_of(&self.columns)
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
        let files = Listing::of(&self.location).await?.files;
        let scans = files
            .chunks(files.len().div_ceil(state.config().target_partitions()))
            .map(|files| {
                Arc::new(TextPartition {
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
struct TextPartition {
    files: Vec<DataFile>,
    format: FileFormat,
    options: Arc<TextOptions>,
    columns: Vec<Column>,
    schema: SchemaRef,
}

impl PartitionStream for TextPartition {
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

impl TextPartition {
    fn read(
        &self,
        file: &DataFile,
        batch_size: usize,
        send: impl Fn(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let mut batches = TextBatches::open(file, self.format, &self.options, &self.columns)?;
        while let Some(batch) = batches.read(batch_size)? {
            let options = RecordBatchOptions::new().with_row_count(Some(batch.lines.len()));
            let schema = Arc::clone(&self.schema);
            send(RecordBatch::try_new_with_options(
                schema,
                batch.arrays,
                &options,
            )?)?;
        }
        Ok(())
    }
}
