//! Writes partitions, several at a time, as their rows come out of the aggregation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options, partition};
use datafusion::arrow::datatypes::{Int32Type, SchemaRef};
use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, Result, exec_err, internal_datafusion_err};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, Receiver, Sender};

use super::merge::merge;
use crate::files::{DataFile, ParquetFile};
use crate::rollup::definition::{Definition, Period};
use crate::rollup::error::{fail, or_kind};
use crate::rollup::ledger::Absorbed;
use crate::rollup::table::{PartitionWriter, Storage};

/// Partitions in progress. They spend most of their time waiting for the disk or the store.
const WRITERS: usize = 8;
const OLD_BATCH_ROWS: usize = 256;

/// One partition to make or replace.
pub struct Job {
    /// Every source that the new file holds.
    pub sources: Vec<Absorbed>,
    pub old: Option<DataFile>,
    pub keeps_old_rows: bool,
    /// The measures that are NULL throughout the new file, because some of its events lack them.
    pub missing: BTreeSet<String>,
}

#[derive(Clone, Copy, Default)]
pub struct Written {
    pub partitions: usize,
    pub bytes: u64,
    /// The size of the new rows' sketches.
    pub sketch_bytes: u64,
}

/// A partition's new rows. `None` ends them: a channel that only closes has been cut off.
type NewRows = Option<RecordBatch>;

pub struct Writers<'a, F> {
    storage: &'a Storage,
    table: Arc<Definition>,
    jobs: BTreeMap<Period, Job>,
    running: JoinSet<Result<u64>>,
    written: Written,
    on_written: F,
}

impl<'a, F: Fn(usize)> Writers<'a, F> {
    pub fn new(
        storage: &'a Storage,
        table: &Definition,
        jobs: BTreeMap<Period, Job>,
        on_written: F,
    ) -> Self {
        Self {
            table: Arc::new(table.clone()),
            running: JoinSet::new(),
            written: Written::default(),
            storage,
            jobs,
            on_written,
        }
    }

    /// Writes `rows`, which are sorted by their first column, the period. Whatever the outcome, no
    /// write is still in progress when this returns.
    pub async fn write(
        mut self,
        rows: impl Stream<Item = Result<RecordBatch>> + Unpin,
    ) -> Result<Written> {
        let mut outcome = self.distribute(rows).await;
        while !self.running.is_empty() {
            outcome = outcome.and(self.finish_one().await);
        }
        outcome?;
        match self.jobs.is_empty() {
            true => Ok(self.written),
            false => Err(internal_datafusion_err!("some partitions got no rows")),
        }
    }

    async fn distribute(
        &mut self,
        mut rows: impl Stream<Item = Result<RecordBatch>> + Unpin,
    ) -> Result<()> {
        let (schema, measures) = (self.table.schema(), self.table.measures());
        let mut open: Option<(Period, Sender<NewRows>)> = None;
        // A send fails only if its writer has, and joining that gives the cause.
        while let Some(batch) = rows.try_next().await? {
            let periods = batch.column(0).as_primitive::<Int32Type>();
            let columns = stored_columns(&schema, &batch, |at, _| Some(at + 1))?;
            for sketch in measures.iter().filter(|measure| measure.is_sketch()) {
                let lengths = columns[&sketch.name].as_binary_view().lengths();
                self.written.sketch_bytes += lengths.map(u64::from).sum::<u64>();
            }
            for run in partition(&batch.columns()[..1])?.ranges() {
                let period = periods.slice(run.start, 1).iter().next().flatten();
                if let Some((_, sender)) = open.take_if(|(other, _)| *other != period) {
                    let _ = sender.send(None).await;
                }
                let (_, sender) = match &mut open {
                    Some(open) => open,
                    closed => closed.insert((period, self.start(period).await?)),
                };
                let _ = sender.send(Some(columns.slice(run.start, run.len()))).await;
            }
        }
        if let Some((_, sender)) = open {
            let _ = sender.send(None).await;
        }
        Ok(())
    }

    async fn start(&mut self, period: Period) -> Result<Sender<NewRows>> {
        if self.running.len() >= WRITERS {
            self.finish_one().await?;
        }
        let job = self.jobs.remove(&period);
        let job =
            job.ok_or_else(|| internal_datafusion_err!("rows came for an unplanned period"))?;
        let (sender, receiver) = mpsc::channel(2);
        let (storage, table) = (self.storage.clone(), Arc::clone(&self.table));
        (self.running).spawn_blocking(move || job.write(&storage, &table, period, receiver));
        Ok(sender)
    }

    async fn finish_one(&mut self) -> Result<()> {
        if let Some(joined) = self.running.join_next().await {
            let bytes = joined.map_err(|error| DataFusionError::ExecutionJoin(error.into()))??;
            self.written.bytes += bytes;
            self.written.partitions += 1;
            (self.on_written)(self.written.partitions);
        }
        Ok(())
    }
}

impl Job {
    /// Returns the size of the file. This blocks.
    fn write(
        self,
        storage: &Storage,
        table: &Definition,
        period: Period,
        mut rows: Receiver<NewRows>,
    ) -> Result<u64> {
        let (runtime, path) = (Handle::current(), table.path_of(period));
        let failed = storage.cannot_write(&path);
        let schema = table.schema();
        let has_values = |name: &str| !self.missing.contains(name);
        let new = std::iter::from_fn(|| match rows.blocking_recv() {
            Some(batch) => batch.map(|batch| {
                stored_columns(&schema, &batch, |at, name| has_values(name).then_some(at))
            }),
            None => Some(exec_err!("the run has ended")),
        });
        let mut old = futures::stream::empty().boxed();
        if let Some(file) = self.old.clone().filter(|_| self.keeps_old_rows) {
            let file = runtime
                .block_on(ParquetFile::open(file))
                .map_err(or_kind!(Damaged))?;
            let mut names = schema.fields().iter().map(|field| field.name());
            if names.any(|name| has_values(name) && file.schema.index_of(name).is_err()) {
                return fail!(
                    Damaged,
                    "{}: its columns are not the table's",
                    file.file.name
                );
            }
            let columns: Vec<_> = (0..file.schema.fields().len()).collect();
            old = file.read(&columns, 0..file.metadata.num_row_groups(), OLD_BATCH_ROWS)?;
        }
        let old = std::iter::from_fn(|| runtime.block_on(old.next())).map(|batch| {
            let position = |batch: &RecordBatch, name: &str| {
                batch
                    .schema()
                    .index_of(name)
                    .ok()
                    .filter(|_| has_values(name))
            };
            let columns = batch.and_then(|batch| {
                stored_columns(&schema, &batch, |_, name| position(&batch, name))
            });
            columns.map_err(or_kind!(Damaged))
        });

        let writer = PartitionWriter::new(storage.stage()?, table, &self.sources, &self.missing);
        let mut writer = writer.map_err(&failed)?;
        merge(&table.measures(), old, new, |batch| {
            writer.write(batch).map_err(&failed)
        })?;
        let (staged, size) = writer.finish().map_err(&failed)?;
        runtime.block_on(storage.commit(staged, &path, self.old.map(|old| old.version)))?;
        Ok(size)
    }
}

/// `batch` with the columns and types of `schema`. `position` says where `batch` has a column, given its
/// place and name in `schema`; any other is NULL.
fn stored_columns(
    schema: &SchemaRef,
    batch: &RecordBatch,
    position: impl Fn(usize, &str) -> Option<usize>,
) -> Result<RecordBatch> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let columns =
        schema
            .fields()
            .iter()
            .enumerate()
            .map(|(at, field)| match position(at, field.name()) {
                Some(at) => cast_with_options(batch.column(at), field.data_type(), &strict),
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            });
    Ok(RecordBatch::try_new(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
    )?)
}
