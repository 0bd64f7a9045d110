//! Turns the first stage's output into sorted runs, by way of *buckets* if it does not fit in memory.
//!
//! A bucket is a spill file of the rows whose keys hash alike, so it has all the rows of its groups.
//! Those are merged by hashing, and only the groups are sorted. Sorting every row instead takes
//! twice as long when each group has many.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ahash::RandomState;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use futures::{StreamExt, TryStreamExt, future, stream};
use tokio::sync::mpsc::{self, Sender};

use super::order::keys_of;
use super::runs::{Run, RunMaker, SORTING_BYTES_PER_ROW, in_task, slice_bytes};

/// Each has a file open. A bucket that is still too large for memory gives several runs.
const BUCKETS: usize = 32;

/// Reads all the `inputs`, each in a task of its own, and returns their rows as runs.
pub(super) async fn make_runs(
    maker: &RunMaker,
    inputs: Vec<SendableRecordBatchStream>,
) -> Result<Vec<Run>> {
    let threads = inputs.len();
    let (senders, receivers): (_, Vec<_>) = (0..BUCKETS).map(|_| mpsc::channel(2)).unzip();
    let writers = receivers.into_iter().map(|mut receiver| {
        let maker = maker.clone();
        let batches = stream::poll_fn(move |context| receiver.poll_recv(context));
        in_task(async move { maker.spill(batches.map(Ok).boxed()).await })
    });
    let router = BucketRouter {
        maker: maker.clone(),
        buckets: senders,
        hasher: RandomState::new(),
        has_dealt: Arc::default(),
    };
    let (mut runs, buckets) =
        future::try_join(router.read_all(inputs), future::try_join_all(writers)).await?;
    let merged = buckets
        .into_iter()
        .flatten()
        .map(|bucket| in_task(runs_of_bucket(maker.clone(), bucket)));
    let merged = stream::iter(merged.collect::<Vec<_>>()).buffer_unordered(threads);
    runs.extend(merged.try_concat().await?);
    Ok(runs)
}

/// Sends rows to the tasks that write the buckets. Those tasks end when its last clone is dropped.
#[derive(Clone)]
struct BucketRouter {
    maker: RunMaker,
    buckets: Vec<Sender<RecordBatch>>,
    hasher: RandomState,
    /// Whether any input has outgrown its memory.
    has_dealt: Arc<AtomicBool>,
}

impl BucketRouter {
    /// Returns a run for each input if all fit in memory, and otherwise puts all rows in buckets.
    async fn read_all(self, inputs: Vec<SendableRecordBatchStream>) -> Result<Vec<Run>> {
        let reads = inputs
            .into_iter()
            .map(|input| in_task(self.clone().read(input)));
        let leftovers = future::try_join_all(reads).await?.into_iter();
        let runs = leftovers.map(|(rows, reservation)| {
            let router = self.clone();
            in_task(async move {
                match router.has_dealt.load(Ordering::Relaxed) {
                    true => router.deal(rows).await.map(|()| None),
                    false => Ok(Some(router.maker.kept_in_memory(rows, reservation))),
                }
            })
        });
        Ok(future::try_join_all(runs)
            .await?
            .into_iter()
            .flatten()
            .collect())
    }

    /// Returns the run rows that it has not dealt out, and the memory that they hold.
    async fn read(
        self,
        mut input: SendableRecordBatchStream,
    ) -> Result<(Vec<RecordBatch>, MemoryReservation)> {
        let (maker, reservation) = (&self.maker, self.maker.reservation());
        let (mut waiting, mut bytes) = (Vec::new(), 0);
        while let Some(batch) = input.try_next().await? {
            let rows = maker.combiner.run_rows(&batch)?;
            bytes += slice_bytes(&rows)? + rows.num_rows() * SORTING_BYTES_PER_ROW;
            waiting.push(rows);
            let is_enough = match self.has_dealt.load(Ordering::Relaxed) {
                true => bytes > 2 * maker.combiner.chunk_bytes,
                false => maker.is_full(&reservation, bytes),
            };
            if is_enough {
                self.has_dealt.store(true, Ordering::Relaxed);
                self.deal(std::mem::take(&mut waiting)).await?;
                bytes = 0;
                reservation.free();
            }
        }
        Ok((waiting, reservation))
    }

    /// Takes a few batches at a time, so that they stay in the processor's cache.
    async fn deal(&self, rows: Vec<RecordBatch>) -> Result<()> {
        let (mut some, mut bytes, mut rows) = (Vec::new(), 0, rows.into_iter().peekable());
        while let Some(batch) = rows.next() {
            bytes += slice_bytes(&batch)?;
            some.push(batch);
            if bytes > self.maker.combiner.chunk_bytes || rows.peek().is_none() {
                self.deal_together(&some).await?;
                (some, bytes) = (Vec::new(), 0);
            }
        }
        Ok(())
    }

    async fn deal_together(&self, batches: &[RecordBatch]) -> Result<()> {
        let mut picks = vec![Vec::new(); BUCKETS];
        for (number, batch) in batches.iter().enumerate() {
            for (row, key) in keys_of(batch).iter().enumerate() {
                picks[self.hasher.hash_one(key) as usize % BUCKETS].push((number, row));
            }
        }
        let batches = Vec::from_iter(batches);
        for (bucket, picks) in self
            .buckets
            .iter()
            .zip(picks)
            .filter(|(_, picks)| !picks.is_empty())
        {
            // A send fails only if the writer has failed, and the writer reports the cause.
            let _ = bucket
                .send(interleave_record_batch(&batches, &picks)?)
                .await;
        }
        Ok(())
    }
}

async fn runs_of_bucket(maker: RunMaker, bucket: Run) -> Result<Vec<Run>> {
    let (mut rows, reservation) = (maker.open(bucket)?, maker.reservation());
    let (mut groups, mut runs) = (maker.combiner.groups()?, Vec::new());
    while let Some(batch) = rows.try_next().await? {
        // A batch of small states may be far larger once they are merged.
        let mut weights = maker.combiner.weights(&batch).into_iter();
        let mut start = 0;
        while start < batch.num_rows() {
            let mut weight = 0;
            let is_last = |next: usize| {
                weight += next;
                weight > maker.combiner.chunk_bytes
            };
            let length = weights
                .position(is_last)
                .map_or(batch.num_rows() - start, |last| last + 1);
            let slice = batch.slice(start, length);
            let (keys, states) = slice.columns().split_at(1);
            groups.merge(keys, states)?;
            if maker.is_full(
                &reservation,
                groups.size() + groups.len() * SORTING_BYTES_PER_ROW,
            ) {
                runs.extend(maker.spill_groups(&mut groups).await?);
                reservation.free();
            }
            start += length;
        }
    }
    runs.extend(maker.spill_groups(&mut groups).await?);
    Ok(runs)
}
