//! Writes partitions, several at a time, as their rows come out of the aggregation.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, partition};
use datafusion::arrow::datatypes::{Int32Type, SchemaRef};
use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, Result, exec_err, internal_datafusion_err};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::runtime::Handle;
use tokio::sync::mpsc::{self, Receiver, Sender};

use super::merge::merge;
use crate::files::{DataFile, ParquetFile, in_file};
use crate::rollup::table::{Absorbed, Definition, PartitionWriter, Period, Storage};

/// Partitions in progress. They spend most of their time waiting for the disk or the store.
const WRITERS: usize = 8;
const OLD_BATCH_ROWS: usize = 256;

/// One partition to make or replace.
pub struct Job {
    /// Every source that the new file holds.
    pub sources: Vec<Absorbed>,
    pub old: Option<DataFile>,
    pub keeps_old_rows: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Written {
    pub partitions: usize,
    pub bytes: u64,
    /// The size of the new rows' sketches.
    pub sketch_bytes: u64,
}

/// A partition's new rows. `None` ends them: a channel that only closes has been cut off.
type Rows = Option<RecordBatch>;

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
        let schema = self.table.schema();
        let mut open: Option<(Period, Sender<Rows>)> = None;
        // A send fails only if its writer has, and joining that gives the cause.
        while let Some(batch) = rows.try_next().await? {
            let periods = batch.column(0).as_primitive::<Int32Type>();
            let columns = self.stored_columns(&schema, &batch)?;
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

    fn stored_columns(&mut self, schema: &SchemaRef, batch: &RecordBatch) -> Result<RecordBatch> {
        let columns = batch.columns()[1..].iter().zip(schema.fields());
        let columns = columns.map(|(column, field)| cast(column, field.data_type()));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        for sketches in &columns[self.table.keys.len() + 1..] {
            let lengths = sketches.as_binary_view().lengths();
            self.written.sketch_bytes += lengths.map(u64::from).sum::<u64>();
        }
        Ok(RecordBatch::try_new(Arc::clone(schema), columns)?)
    }

    async fn start(&mut self, period: Period) -> Result<Sender<Rows>> {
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
        mut rows: Receiver<Rows>,
    ) -> Result<u64> {
        let (runtime, path) = (Handle::current(), table.path_of(period));
        let failed = storage.cannot_write(&path);
        let new = std::iter::from_fn(|| match rows.blocking_recv() {
            Some(batch) => batch.map(Ok),
            None => Some(exec_err!("the run has ended")),
        });
        let mut old = futures::stream::empty().boxed();
        if let Some(file) = self.old.clone().filter(|_| self.keeps_old_rows) {
            let file = runtime.block_on(ParquetFile::open(file))?;
            if file.schema.fields() != table.schema().fields() {
                return Err(in_file(&file.file.name)("its columns are not the table's"));
            }
            let columns: Vec<_> = (0..file.schema.fields().len()).collect();
            old = file.read(&columns, 0..file.metadata.num_row_groups(), OLD_BATCH_ROWS)?;
        }
        let old = std::iter::from_fn(|| runtime.block_on(old.next()));

        let writer = PartitionWriter::new(storage.stage()?, table, &self.sources);
        let mut writer = writer.map_err(&failed)?;
        merge(table.keys.len(), old, new, |batch| {
            writer.write(batch).map_err(&failed)
        })?;
        let (staged, size) = writer.finish().map_err(&failed)?;
        runtime.block_on(storage.commit(staged, &path, self.old.map(|old| old.version)))?;
        Ok(size)
    }
}
