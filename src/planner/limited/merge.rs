//! Merges sorted runs into *chunks*: batches of about one weight that each hold all the rows of
//! their keys. DataFusion's own merge makes batches of one number of rows.

use std::sync::Arc;

use datafusion::arrow::array::{Array, BinaryArray, RecordBatch};
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::common::{DataFusionError, Result};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::combine::{Combiner, key_prefix, keys_of};

type Batches = BoxStream<'static, Result<RecordBatch>>;

pub(super) fn merge(runs: Vec<Batches>, combiner: Arc<Combiner>) -> Batches {
    let start = async move {
        let mut cursors = Vec::new();
        for run in runs {
            cursors.extend(Cursor::at_next_batch(run, &combiner).await?);
        }
        // A sorted list is a heap.
        cursors.sort_by(|a, b| a.key().cmp(b.key()));
        let merger = Merger { cursors, combiner };
        Ok::<_, DataFusionError>(stream::try_unfold(merger, |mut merger| async {
            Ok(merger.next_chunk().await?.map(|chunk| (chunk, merger)))
        }))
    };
    stream::once(start).try_flatten().boxed()
}

/// The next row of one run.
struct Cursor {
    rest: Batches,
    batch: RecordBatch,
    keys: BinaryArray,
    weights: Vec<usize>,
    row: usize,
    prefix: u128,
    /// The number of `batch` among those that the current chunk takes rows from.
    source: Option<usize>,
}

impl Cursor {
    /// A run has no empty batch.
    async fn at_next_batch(mut run: Batches, combiner: &Combiner) -> Result<Option<Box<Self>>> {
        Ok(run.try_next().await?.map(|batch| {
            Box::new(Self {
                rest: run,
                keys: keys_of(&batch).clone(),
                weights: combiner.weights(&batch),
                row: 0,
                prefix: key_prefix(keys_of(&batch).value(0)),
                source: None,
                batch,
            })
        }))
    }

    fn key(&self) -> &[u8] {
        self.keys.value(self.row)
    }

    fn is_before(&self, other: &Self) -> bool {
        let order = self.prefix.cmp(&other.prefix);
        order.then_with(|| self.key().cmp(other.key())).is_lt()
    }
}

struct Merger {
    /// A binary heap with the least key first. Its cursors are boxed, to be quick to swap.
    #[expect(clippy::vec_box)]
    cursors: Vec<Box<Cursor>>,
    combiner: Arc<Combiner>,
}

impl Merger {
    async fn next_chunk(&mut self) -> Result<Option<RecordBatch>> {
        let (mut sources, mut picks) = (Vec::<RecordBatch>::new(), Vec::<(usize, usize)>::new());
        let mut weight = 0;
        self.cursors
            .iter_mut()
            .for_each(|cursor| cursor.source = None);
        while let Some(cursor) = self.cursors.first_mut() {
            if weight > self.combiner.chunk_bytes
                && let Some(&(source, row)) = picks.last()
                && keys_of(&sources[source]).value(row) != cursor.key()
            {
                break;
            }
            let source = *cursor.source.get_or_insert_with(|| {
                sources.push(cursor.batch.clone());
                sources.len() - 1
            });
            picks.push((source, cursor.row));
            weight += cursor.weights[cursor.row];
            cursor.row += 1;
            if cursor.row < cursor.keys.len() {
                cursor.prefix = key_prefix(cursor.key());
            } else {
                self.advance_first_run().await?;
            }
            self.restore_heap();
        }
        match picks.is_empty() {
            true => Ok(None),
            false => Ok(Some(interleave_record_batch(
                &Vec::from_iter(&sources),
                &picks,
            )?)),
        }
    }

    /// Replaces the first cursor by one at its run's next batch, or else by the last cursor.
    async fn advance_first_run(&mut self) -> Result<()> {
        let rest = std::mem::replace(&mut self.cursors[0].rest, stream::empty().boxed());
        match Cursor::at_next_batch(rest, &self.combiner).await? {
            Some(next) => self.cursors[0] = next,
            None => drop(self.cursors.swap_remove(0)),
        }
        Ok(())
    }

    /// Moves the first cursor down to its place.
    fn restore_heap(&mut self) {
        let (cursors, mut at) = (&mut self.cursors, 0);
        loop {
            let (left, right) = (2 * at + 1, 2 * at + 2);
            let right_is_less = right < cursors.len() && cursors[right].is_before(&cursors[left]);
            let child = if right_is_less { right } else { left };
            if child >= cursors.len() || !cursors[child].is_before(&cursors[at]) {
                return;
            }
            cursors.swap(at, child);
            at = child;
        }
    }
}
