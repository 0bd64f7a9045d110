//! Sorts partial states into *runs*: sequences of [run rows](super::order) in the order of their
//! keys, with no key twice. A run is in memory or in a spill file.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SpillFile;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion::physical_plan::SpillManager;
use futures::{StreamExt, TryStreamExt, stream};

use super::combine::Combiner;
use super::merge::{Batches, chunks};
use super::order::{SortEntry, sorted_entries};
use crate::exec::groups::Groups;

/// Runs that are merged at once, each with an open file. Many systems allow 256 of those.
const MOST_OPEN_RUNS: usize = 96;
/// Merging holds a batch of every run, so a run's batches are a fraction of a chunk.
const BATCHES_PER_CHUNK: usize = 2;
/// A row's entry, half as much again for the sort's own use, and its weight.
pub(super) const SORTING_BYTES_PER_ROW: usize = size_of::<SortEntry>() * 3 / 2 + size_of::<usize>();

pub(super) enum Run {
    InMemory(Batches),
    Spilled {
        file: Arc<dyn SpillFile>,
        largest_batch_bytes: usize,
    },
}

#[derive(Clone)]
pub(super) struct RunMaker {
    pub combiner: Arc<Combiner>,
    pub spills: SpillManager,
    /// The memory for the rows of one run.
    pub most_bytes: usize,
    pub pool: Arc<dyn MemoryPool>,
}

impl RunMaker {
    pub fn reservation(&self) -> MemoryReservation {
        let consumer = MemoryConsumer::new("HllSortedAggregateExec").with_can_spill(true);
        consumer.register(&self.pool)
    }

    /// Reserves `bytes`, and says whether it is time to spill them. If the pool refuses, the run
    /// may be spilled early, but not below a quarter of the usual size, so that runs stay few.
    pub fn is_full(&self, reservation: &MemoryReservation, bytes: usize) -> bool {
        let is_refused = reservation.try_resize(bytes).is_err();
        bytes > self.most_bytes || (is_refused && bytes > self.most_bytes / 4)
    }

    /// Empties `groups` into a spilled run, if there are any.
    pub async fn spill_groups(&self, groups: &mut Groups) -> Result<Option<Run>> {
        let pieces = std::iter::from_fn(|| groups.take().transpose()).collect::<Result<_>>()?;
        *groups = self.combiner.groups()?;
        self.spill(stream::iter(self.sorted(pieces)).boxed()).await
    }

    /// Rows can grow when they are combined, so this is done only as the run is read.
    pub fn kept_in_memory(&self, rows: Vec<RecordBatch>, reservation: MemoryReservation) -> Run {
        let batches = self.sorted(rows).inspect(move |_| {
            let _held_until_the_run_ends = &reservation;
        });
        Run::InMemory(stream::iter(batches).boxed())
    }

    /// The run of these rows, in small batches.
    fn sorted(&self, rows: Vec<RecordBatch>) -> impl Iterator<Item = Result<RecordBatch>> + use<> {
        let combiner = Arc::clone(&self.combiner);
        let weights: Vec<_> = rows.iter().map(|rows| combiner.weights(rows)).collect();
        let mut entries = sorted_entries(&rows).into_iter().peekable();
        std::iter::from_fn(move || {
            let (mut picks, mut weight, mut has_repeats) = (Vec::new(), 0, false);
            let most = combiner.chunk_bytes / BATCHES_PER_CHUNK;
            while let Some(entry) = entries.next_if(|next| weight <= most || next.repeats_key) {
                picks.push((entry.batch, entry.row as usize));
                weight += weights[entry.batch][entry.row as usize];
                has_repeats |= entry.repeats_key;
            }
            (!picks.is_empty()).then(|| {
                let batch = interleave_record_batch(&Vec::from_iter(&rows), &picks)?;
                match has_repeats {
                    true => combiner.without_repeats(&[batch]),
                    false => Ok(batch),
                }
            })
        })
    }

    /// Writes `batches` to a file, if there are any.
    pub async fn spill(&self, batches: Batches) -> Result<Option<Run>> {
        let (Some(first), rest) = batches.into_future().await else {
            return Ok(None);
        };
        let mut batches = stream::iter([first]).chain(rest);
        let mut file = self.spills.create_in_progress_file("sorting sketches")?;
        let mut largest_batch_bytes = 0;
        while let Some(batch) = batches.try_next().await? {
            largest_batch_bytes = slice_bytes(&batch)?.max(largest_batch_bytes);
            file.append_batch(&batch)?;
        }
        Ok(file.finish()?.map(|file| Run::Spilled {
            file,
            largest_batch_bytes,
        }))
    }

    /// Opens `runs`, after merging some of them if they are too many to read at once in the memory
    /// that the first stages of `partitions` inputs have given back.
    pub async fn open_few(&self, mut runs: Vec<Run>, partitions: usize) -> Result<Vec<Batches>> {
        let batch_bytes = |run: &Run| match run {
            Run::Spilled {
                largest_batch_bytes,
                ..
            } => *largest_batch_bytes,
            Run::InMemory(_) => 0,
        };
        loop {
            // A run's old batch may still be in use when its next one is read.
            let run_bytes = 2 * runs.iter().map(batch_bytes).max().unwrap_or(0);
            let most = (partitions * self.most_bytes / run_bytes.max(1)).clamp(2, MOST_OPEN_RUNS);
            if runs.len() <= most || run_bytes == 0 {
                return runs.into_iter().map(|run| self.open(run)).collect();
            }
            let some = runs.drain(..most.min(runs.len() - most + 1));
            let some = some.map(|run| self.open(run)).collect::<Result<_>>()?;
            let combiner = Arc::clone(&self.combiner);
            let merged = chunks(some, Arc::clone(&combiner));
            let merged = merged.map(move |chunk| combiner.without_repeats(&chunk?));
            runs.extend(self.spill(merged.boxed()).await?);
        }
    }

    pub fn open(&self, run: Run) -> Result<Batches> {
        Ok(match run {
            Run::InMemory(batches) => batches,
            Run::Spilled { file, .. } => self.spills.read_spill_as_stream_unbuffered(file, None)?,
        })
    }
}

/// The bytes of a batch's own rows. It may be a slice of a much larger one.
pub(super) fn slice_bytes(batch: &RecordBatch) -> Result<usize> {
    let columns = batch.columns().iter().map(|column| {
        // Views hold the `min` or `max` of text. Arrow's size of a slice of views would count all
        // of their buffers.
        let views = (column
            .as_string_view_opt()
            .map(|text| text.total_buffer_bytes_used()))
        .or(column
            .as_binary_view_opt()
            .map(|bytes| bytes.total_buffer_bytes_used()));
        Ok(match views {
            Some(bytes) => bytes + size_of::<u128>() * column.len(),
            None => column.to_data().get_slice_memory_size()?,
        })
    });
    columns.sum()
}

/// Runs `work` on any of the runtime's threads, from its first poll until it ends or is dropped.
pub(super) async fn in_task<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let done = SpawnedTask::spawn(work).join_unwind().await;
    done.map_err(|error| DataFusionError::ExecutionJoin(error.into()))?
}
