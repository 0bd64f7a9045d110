//! Streams the sources' rows to DataFusion, and counts which file has how many for which period.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{Int32Type, Int64Type, SchemaRef};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::{
    RecordBatchReceiverStreamBuilder, RecordBatchStreamAdapter,
};
use datafusion::physical_plan::streaming::PartitionStream;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::aggregate::input_schema;
use super::convert::hashes_bits;
use super::input::{Body, Input};
use super::report::{Observer, Progress};
use super::shape::FileColumns;
use crate::files::{FileFormat, ParquetFile, TextBatches, TextOptions};
use crate::rollup::table::{Definition, Period};

/// Events are small whatever their sketches grow to, so a memory limit need not shrink their batches.
const EVENT_BATCH_ROWS: usize = 8192;
/// A batch of stored sketches has fewer rows than usual if it would be larger than this.
const SKETCH_BATCH_BYTES: usize = 16 << 20;

pub struct SourceScan {
    pub schema: SchemaRef,
    pub sources: Vec<Source>,
    pub holds_events: bool,
    pub options: TextOptions,
    /// Each thread's share of the work, in file order so that it meets few periods.
    queues: Mutex<Vec<VecDeque<Piece>>>,
    observer: Observer,
    bytes_read: AtomicU64,
    pub bytes_to_read: u64,
}

pub struct Source {
    pub input: Input,
    shape: FileColumns,
    rows: Mutex<BTreeMap<Period, u64>>,
    /// The columns that no line of a JSON file has.
    absent: Mutex<BTreeSet<String>>,
}

/// A row group of a Parquet file, or a whole text file.
#[derive(Clone, Copy)]
struct Piece {
    source: usize,
    row_group: usize,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Source {
    /// The rows read so far in each period, including those that the table held already.
    pub fn rows(&self) -> BTreeMap<Period, u64> {
        locked(&self.rows).clone()
    }

    pub fn absent(&self) -> BTreeSet<String> {
        locked(&self.absent).clone()
    }

    pub fn add_rows(&self, rows: impl IntoIterator<Item = (Period, u64)>) {
        let mut all = locked(&self.rows);
        for (period, count) in rows {
            let sum = all.entry(period).or_default();
            *sum = sum.saturating_add(count);
        }
    }

    pub fn add_absent(&self, columns: impl IntoIterator<Item = String>) {
        locked(&self.absent).extend(columns);
    }
}

impl SourceScan {
    pub fn new(
        inputs: Vec<Input>,
        table: &Definition,
        options: &TextOptions,
        threads: usize,
        observer: Observer,
    ) -> Result<Self> {
        let holds_events = inputs.iter().all(Input::holds_events);
        let mut pieces = Vec::new();
        for (source, input) in inputs.iter().enumerate() {
            let count = match &input.body {
                Body::Text(_) => 1,
                Body::Parquet(file) => file.metadata.num_row_groups(),
            };
            pieces.extend((0..count).map(|row_group| Piece { source, row_group }));
        }
        let shares = pieces.chunks(pieces.len().div_ceil(threads).max(1));
        let mut queues: Vec<VecDeque<_>> = shares.map(|share| share.to_vec().into()).collect();
        queues.resize_with(threads, VecDeque::new);
        let bytes_to_read = inputs.iter().map(|input| input.read.file.size).sum();
        let hashes_bits = hashes_bits(table.parsed_spec()?);
        let sources = inputs.into_iter().map(|input| {
            Ok(Source {
                shape: FileColumns::new(&input, table, hashes_bits, options)?,
                input,
                rows: Mutex::default(),
                absent: Mutex::default(),
            })
        });
        Ok(Self {
            schema: input_schema(table, holds_events),
            sources: sources.collect::<Result<_>>()?,
            options: options.clone(),
            queues: Mutex::new(queues),
            bytes_read: AtomicU64::new(0),
            holds_events,
            observer,
            bytes_to_read,
        })
    }

    /// Leaves out all other row groups.
    pub fn narrow(&self, row_groups: &Range<usize>) {
        for queue in locked(&self.queues).iter_mut() {
            queue.retain(|piece| row_groups.contains(&piece.row_group));
        }
    }

    /// One stream for each thread. Together they give every row once.
    pub fn streams(self: &Arc<Self>) -> Vec<Arc<dyn PartitionStream>> {
        let threads = 0..locked(&self.queues).len();
        let share = |thread| Arc::new(Share(Arc::clone(self), thread)) as _;
        threads.map(share).collect()
    }

    /// A thread that has finished its share helps with the end of the longest.
    fn take(&self, thread: usize) -> Option<Piece> {
        let mut queues = locked(&self.queues);
        let own = queues[thread].pop_front();
        own.or_else(|| {
            queues
                .iter_mut()
                .max_by_key(|queue| queue.len())?
                .pop_back()
        })
    }

    fn read(
        self: &Arc<Self>,
        piece: Piece,
        size: usize,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        match &self.sources[piece.source].input.body {
            Body::Parquet(file) => self.read_row_group(file, piece, size),
            &Body::Text(format) => {
                let mut stream = RecordBatchReceiverStreamBuilder::new(Arc::clone(&self.schema), 2);
                let (scan, sender) = (Arc::clone(self), stream.tx());
                let send = move |batch| {
                    let sent = sender.blocking_send(Ok(batch));
                    sent.map_err(|_| exec_datafusion_err!("the run has ended"))
                };
                stream.spawn_blocking(move || scan.read_text(piece, format, size, send));
                Ok(stream.build().boxed())
            }
        }
    }

    fn read_row_group(
        self: &Arc<Self>,
        file: &ParquetFile,
        Piece { source, row_group }: Piece,
        size: usize,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let before = file.metadata.row_groups()[..row_group].iter();
        let mut done = before.map(|group| group.num_rows() as usize).sum::<usize>();
        let bytes_per_row = file.file.size as f64 / file.rows() as f64;
        let group = file.metadata.row_group(row_group);
        let row_bytes = group.total_byte_size().checked_div(group.num_rows());
        let size = match (self.holds_events, row_bytes.map(usize::try_from)) {
            (false, Some(Ok(bytes @ 1..))) => (SKETCH_BATCH_BYTES / bytes).clamp(1, size),
            _ => size,
        };
        let batches = file.read(
            &self.sources[source].shape.stored,
            row_group..row_group + 1,
            size,
        )?;
        let scan = Arc::clone(self);
        let shaped = batches.map(move |batch| {
            let (batch, source) = (batch?, &scan.sources[source]);
            let place = |row| format!("row {}", done + row + 1);
            let arrays = source
                .shape
                .apply(batch.columns(), batch.num_rows(), place)?;
            done += batch.num_rows();
            scan.advance((batch.num_rows() as f64 * bytes_per_row) as u64);
            scan.admit(source, arrays)
        });
        Ok(shaped.boxed())
    }

    fn read_text(
        &self,
        piece: Piece,
        format: FileFormat,
        size: usize,
        send: impl Fn(RecordBatch) -> Result<()>,
    ) -> Result<()> {
        let source = &self.sources[piece.source];
        let (file, shape) = (&source.input.read.file, &source.shape);
        let mut batches = TextBatches::open(file, format, &self.options, &shape.cells)?;
        let mut position = 0;
        while let Some(batch) = batches.read(size)? {
            let place = |row: usize| format!("line {}", batch.lines[row]);
            let arrays = shape.apply(&batch.arrays, batch.lines.len(), place)?;
            send(self.admit(source, arrays)?)?;
            let before = std::mem::replace(&mut position, file.position());
            self.advance(position - before);
        }
        source.add_absent(batches.absent().map(str::to_owned));
        Ok(())
    }

    fn advance(&self, bytes: u64) {
        self.observer.tell(Progress {
            bytes_read: self.bytes_read.fetch_add(bytes, Ordering::Relaxed) + bytes,
            bytes_to_read: self.bytes_to_read,
            ..Progress::default()
        });
    }

    /// Counts the rows by period, and drops those that their partition holds already.
    fn admit(&self, source: &Source, arrays: Vec<ArrayRef>) -> Result<RecordBatch> {
        let batch = RecordBatch::try_new(Arc::clone(&self.schema), arrays)?;
        let periods = batch.column(0).as_primitive::<Int32Type>();
        let mut rows = BTreeMap::<Period, u64>::new();
        if self.holds_events {
            count_runs(periods, &mut rows);
        } else {
            let counts = batch.column(batch.num_columns() - 1);
            for (period, count) in periods.iter().zip(counts.as_primitive::<Int64Type>()) {
                let sum = rows.entry(period).or_default();
                *sum = sum.saturating_add_signed(count.unwrap_or(0));
            }
        }
        source.add_rows(rows.iter().map(|(&period, &count)| (period, count)));
        let held = &source.input.read.held;
        if !rows.keys().any(|period| held.contains_key(period)) {
            return Ok(batch);
        }
        let new = periods.iter().map(|at| Some(!held.contains_key(&at)));
        Ok(filter_record_batch(&batch, &BooleanArray::from_iter(new))?)
    }
}

fn count_runs(periods: &Int32Array, rows: &mut BTreeMap<Period, u64>) {
    let mut add = |period, count: usize| *rows.entry(period).or_default() += count as u64;
    let values = periods.values();
    match periods.null_count() {
        // Most batches lie in one period, and this test of it has no branch.
        0 if (values.first())
            .is_some_and(|a| values.iter().fold(0, |bits, b| bits | (a ^ b)) == 0) =>
        {
            add(Some(values[0]), values.len());
        }
        0 => (values.chunk_by(i32::eq)).for_each(|run| add(Some(run[0]), run.len())),
        all if all == values.len() => add(None, all),
        _ => periods.iter().for_each(|period| add(period, 1)),
    }
}

struct Share(Arc<SourceScan>, usize);

impl fmt::Debug for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Share({})", self.1)
    }
}

impl PartitionStream for Share {
    fn schema(&self) -> &SchemaRef {
        &self.0.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (scan, thread) = (Arc::clone(&self.0), self.1);
        let size = match scan.holds_events {
            true => EVENT_BATCH_ROWS,
            false => ctx.session_config().batch_size(),
        };
        let pieces = std::iter::from_fn(move || Some(scan.read(scan.take(thread)?, size)));
        let batches = stream::iter(pieces).try_flatten();
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(self.schema()),
            batches,
        ))
    }
}
