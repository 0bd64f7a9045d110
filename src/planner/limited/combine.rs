//! The rows that are sorted and spilled, and how those with equal keys become one.
//!
//! A *run row* is a group's keys, as bytes that sort as the keys do, and then its partial states.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{SortOptions, cast, take};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::format::Table;
use crate::planner::partial::{accumulator, is_ours};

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

/// The keys of a batch of run rows.
pub(super) fn keys_of(rows: &RecordBatch) -> &BinaryArray {
    rows.column(0).as_binary()
}

/// The first 16 bytes of a key, as a number that sorts as they do. No key starts with another, so
/// the zeros that fill up a short one make no two equal.
pub(super) fn key_prefix(key: &[u8]) -> u128 {
    let mut bytes = [0; size_of::<u128>()];
    let length = key.len().min(bytes.len());
    bytes[..length].copy_from_slice(&key[..length]);
    u128::from_be_bytes(bytes)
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
                *weight += state.map_or(0, Table::bytes_when_merged);
            }
        }
        weights
    }

    /// Sorted run rows, with one row for each key.
    pub fn without_repeats(&self, rows: RecordBatch) -> Result<RecordBatch> {
        let groups = KeyGroups::of(&rows);
        if groups.first_rows.len() == rows.num_rows() {
            return Ok(rows);
        }
        let mut columns = vec![take(rows.column(0), &groups.first_rows, None)?];
        for mut accumulator in self.accumulate(&rows, &groups)? {
            columns.extend(accumulator.state(EmitTo::All)?);
        }
        Ok(RecordBatch::try_new(self.run_schema(), columns)?)
    }

    /// The aggregate's rows for sorted run rows, which must include all those of their keys.
    pub fn results(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        let (groups, parser) = (KeyGroups::of(rows), self.keys.parser());
        let firsts = groups.first_rows.values().iter();
        let keys = firsts.map(|&row| parser.parse(keys_of(rows).value(row as usize)));
        let mut columns = Vec::new();
        for (key, field) in self
            .keys
            .convert_rows(keys)?
            .iter()
            .zip(self.result_schema.fields())
        {
            // A dictionary comes back as its values.
            columns.push(cast(key, field.data_type())?);
        }
        for mut accumulator in self.accumulate(rows, &groups)? {
            columns.push(accumulator.evaluate(EmitTo::All)?);
        }
        Ok(RecordBatch::try_new(
            Arc::clone(&self.result_schema),
            columns,
        )?)
    }

    fn accumulate(
        &self,
        rows: &RecordBatch,
        groups: &KeyGroups,
    ) -> Result<Vec<Box<dyn GroupsAccumulator>>> {
        let mut remaining = &rows.columns()[1..];
        let accumulators = self.calls.iter().map(|call| {
            let (mut accumulator, columns) = accumulator(call)?;
            let states;
            (states, remaining) = remaining.split_at(columns);
            accumulator.merge_batch(states, &groups.of_rows, groups.first_rows.len())?;
            Ok(accumulator)
        });
        accumulators.collect()
    }
}

/// The stretches of sorted run rows that share a key, numbered from 0.
struct KeyGroups {
    of_rows: Vec<usize>,
    first_rows: UInt32Array,
}

impl KeyGroups {
    fn of(rows: &RecordBatch) -> Self {
        let keys = keys_of(rows);
        let (mut of_rows, mut first_rows) = (Vec::with_capacity(keys.len()), Vec::new());
        for row in 0..keys.len() {
            if row == 0 || keys.value(row) != keys.value(row - 1) {
                first_rows.push(row as u32);
            }
            of_rows.push(first_rows.len() - 1);
        }
        Self {
            of_rows,
            first_rows: first_rows.into(),
        }
    }
}
