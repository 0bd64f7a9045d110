//! Cuts sorted runs into *chunks*: the rows of all the runs for one range of keys, up to about one
//! weight. DataFusion's own merge makes batches of one number of rows, and uses one thread.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::combine::Combiner;
use super::order::keys_of;

pub(super) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The chunks in the order of their keys, each as a slice of every run that has a part in it.
pub(super) fn chunks(
    runs: Vec<Batches>,
    combiner: Arc<Combiner>,
) -> BoxStream<'static, Result<Vec<RecordBatch>>> {
    let start = async move {
        let mut cursors = Vec::new();
        for run in runs {
            cursors.extend(RunCursor::at_next_batch(run, &combiner).await?);
        }
        let chunks = stream::try_unfold(cursors, move |cursors| {
            next_chunk(cursors, Arc::clone(&combiner))
        });
        Ok::<_, DataFusionError>(chunks)
    };
    stream::once(start).try_flatten().boxed()
}

/// The next chunk, and the cursors of the runs that go on after it.
async fn next_chunk(
    cursors: Vec<RunCursor>,
    combiner: Arc<Combiner>,
) -> Result<Option<(Vec<RecordBatch>, Vec<RunCursor>)>> {
    let share = combiner.chunk_bytes / cursors.len().max(1);
    let Some(last_key) = cursors.iter().map(|cursor| cursor.key_after(share)).min() else {
        return Ok(None);
    };
    let last_key = last_key.to_vec();
    let (mut slices, mut remaining) = (Vec::new(), Vec::new());
    for mut cursor in cursors {
        slices.extend(cursor.take_through(&last_key));
        match cursor.row < cursor.batch.num_rows() {
            true => remaining.push(cursor),
            false => remaining.extend(RunCursor::at_next_batch(cursor.rest, &combiner).await?),
        }
    }
    Ok(Some((slices, remaining)))
}

/// The next row of one run.
struct RunCursor {
    batch: RecordBatch,
    row: usize,
    /// For each row of the batch, the weight of the rows before it.
    weight_before: Vec<usize>,
    rest: Batches,
}

impl RunCursor {
    /// A run has no empty batch.
    async fn at_next_batch(mut run: Batches, combiner: &Combiner) -> Result<Option<Self>> {
        Ok(run.try_next().await?.map(|batch| {
            let (mut weight_before, mut sum) = (combiner.weights(&batch), 0);
            for weight in &mut weight_before {
                (*weight, sum) = (sum, sum + *weight);
            }
            Self {
                batch,
                row: 0,
                weight_before,
                rest: run,
            }
        }))
    }

    /// The key of the last row in this batch that has at most `weight` between it and the cursor.
    fn key_after(&self, weight: usize) -> &[u8] {
        let most = self.weight_before[self.row] + weight;
        let end = self.weight_before.partition_point(|&before| before <= most);
        keys_of(&self.batch).value(end - 1)
    }

    /// Moves past the rows whose keys are at most `last_key`, and returns them if there are any.
    fn take_through(&mut self, last_key: &[u8]) -> Option<RecordBatch> {
        let (keys, start) = (keys_of(&self.batch), self.row);
        let mut end = self.batch.num_rows();
        while self.row < end {
            let middle = self.row.midpoint(end);
            match keys.value(middle) <= last_key {
                true => self.row = middle + 1,
                false => end = middle,
            }
        }
        (self.row > start).then(|| self.batch.slice(start, self.row - start))
    }
}
