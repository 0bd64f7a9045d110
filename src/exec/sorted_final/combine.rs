//! Makes [run rows](super::order) of partial states, and combines those with equal keys.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch};
use datafusion::arrow::compute::{SortOptions, cast};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

use super::order::{keys_of, sorted_entries};
use crate::exec::calls::is_ours;
use crate::exec::groups::{Groups, accumulator};
use crate::hll::store::SketchStore;

pub(super) const KEY_ORDER: SortOptions = SortOptions {
    descending: false,
    nulls_first: false,
};

/// What an accumulator keeps for a group, apart from a sketch's entries or registers.
const BYTES_PER_STATE: usize = 48;
/// A chunk should stay in the processor's cache.
const MOST_CHUNK_BYTES: usize = 2 << 20;
/// Chunks wait in several places: being combined, in the output, and with whatever writes them.
const CHUNKS_PER_THREAD: usize = 32;

pub(super) struct Combiner {
    keys: RowConverter,
    key_count: usize,
    calls: Vec<Arc<AggregateFunctionExpr>>,
    /// Whether each column of states holds sketches.
    holds_sketches: Vec<bool>,
    run_schema: SchemaRef,
    result_schema: SchemaRef,
    /// The rows that are combined at a time should [weigh](Self::weights) about this much.
    pub chunk_bytes: usize,
}

impl Combiner {
    /// For the final `stage`, whose input has the columns `states`.
    pub fn new(stage: &AggregateExec, states: &Schema, thread_bytes: usize) -> Result<Self> {
        let key_count = stage.group_expr().expr().len();
        let (keys, states) = states.fields().split_at(key_count);
        let keys = keys
            .iter()
            .map(|key| SortField::new_with_options(key.data_type().clone(), KEY_ORDER));
        let mut holds_sketches = Vec::new();
        for call in stage.aggr_expr() {
            holds_sketches.extend(call.state_fields()?.iter().map(|_| is_ours(call)));
        }
        let key_bytes = Arc::new(Field::new("keys", DataType::Binary, false));
        Ok(Self {
            keys: RowConverter::new(keys.collect())?,
            key_count,
            calls: stage.aggr_expr().to_vec(),
            holds_sketches,
            run_schema: Arc::new(Schema::new([&[key_bytes], states].concat())),
            result_schema: stage.schema(),
            chunk_bytes: (thread_bytes / CHUNKS_PER_THREAD).min(MOST_CHUNK_BYTES),
        })
    }

    pub fn run_schema(&self) -> SchemaRef {
        Arc::clone(&self.run_schema)
    }

    /// An empty hash table that takes in run rows, and gives them back with one for each key.
    pub fn groups(&self) -> Result<Groups> {
        Groups::new(self.run_schema(), &self.calls, false)
    }

    /// A batch from the first stage, as run rows.
    pub fn run_rows(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let (keys, states) = batch.columns().split_at(self.key_count);
        let keys: ArrayRef = Arc::new(self.keys.convert_columns(keys)?.try_into_binary()?);
        Ok(RecordBatch::try_new(
            self.run_schema(),
            [&[keys], states].concat(),
        )?)
    }

    /// About how many bytes each of the run rows takes when it has been combined and written.
    pub fn weights(&self, rows: &RecordBatch) -> Vec<usize> {
        let fixed = BYTES_PER_STATE * self.holds_sketches.len();
        let mut weights: Vec<_> = keys_of(rows)
            .offsets()
            .lengths()
            .map(|key| key + fixed)
            .collect();
        let states = rows.columns()[1..].iter().zip(&self.holds_sketches);
        for (sketches, _) in states.filter(|(_, holds_sketches)| **holds_sketches) {
            for (weight, state) in weights.iter_mut().zip(sketches.as_binary::<i64>()) {
                *weight += state.map_or(0, SketchStore::bytes_when_merged);
            }
        }
        weights
    }

    /// The run rows of `batches`, sorted, with one row for each key.
    pub fn without_repeats(&self, batches: &[RecordBatch]) -> Result<RecordBatch> {
        let groups = KeyGroups::of(batches);
        let keys = BinaryArray::from_iter_values(&groups.keys);
        let mut columns: Vec<ArrayRef> = vec![Arc::new(keys)];
        for mut accumulator in self.accumulate(batches, &groups)? {
            columns.extend(accumulator.state(EmitTo::All)?);
        }
        Ok(RecordBatch::try_new(self.run_schema(), columns)?)
    }

    /// The aggregate's rows, sorted, for `batches` that have all the run rows of their keys.
    pub fn results(&self, batches: &[RecordBatch]) -> Result<RecordBatch> {
        let (groups, parser) = (KeyGroups::of(batches), self.keys.parser());
        let keys = self
            .keys
            .convert_rows(groups.keys.iter().map(|key| parser.parse(key)))?;
        let mut columns = Vec::new();
        for (key, field) in keys.iter().zip(self.result_schema.fields()) {
            // A dictionary comes back as its values.
            columns.push(cast(key, field.data_type())?);
        }
        for mut accumulator in self.accumulate(batches, &groups)? {
            columns.push(accumulator.evaluate(EmitTo::All)?);
        }
        Ok(RecordBatch::try_new(
            Arc::clone(&self.result_schema),
            columns,
        )?)
    }

    fn accumulate(
        &self,
        batches: &[RecordBatch],
        groups: &KeyGroups,
    ) -> Result<Vec<Box<dyn GroupsAccumulator>>> {
        let mut next_column = 1;
        let accumulators = self.calls.iter().map(|call| {
            let (mut accumulator, columns) = accumulator(call)?;
            for (batch, of_rows) in batches.iter().zip(&groups.of_rows) {
                let states = &batch.columns()[next_column..][..columns];
                accumulator.merge_batch(states, of_rows, groups.keys.len())?;
            }
            next_column += columns;
            Ok(accumulator)
        });
        accumulators.collect()
    }
}

/// The distinct keys of some batches of run rows.
struct KeyGroups<'a> {
    /// In ascending order.
    keys: Vec<&'a [u8]>,
    /// For each batch, the position in `keys` of each row's key.
    of_rows: Vec<Vec<usize>>,
}

impl<'a> KeyGroups<'a> {
    fn of(batches: &'a [RecordBatch]) -> Self {
        let columns: Vec<_> = batches.iter().map(keys_of).collect();
        let mut of_rows: Vec<_> = columns.iter().map(|keys| vec![0; keys.len()]).collect();
        let mut keys = Vec::new();
        for entry in sorted_entries(batches) {
            if !entry.repeats_key {
                keys.push(columns[entry.batch].value(entry.row as usize));
            }
            of_rows[entry.batch][entry.row as usize] = keys.len() - 1;
        }
        Self { keys, of_rows }
    }
}
