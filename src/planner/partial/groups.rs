//! A hash aggregation in progress: DataFusion's own table of keys, and an accumulator per call.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use super::key_cache::KeyCache;

/// The arguments of one call for a batch, and its `FILTER`.
pub(super) struct Arguments {
    pub values: Vec<ArrayRef>,
    pub filter: Option<ArrayRef>,
}

impl Arguments {
    fn filter(&self) -> Option<&BooleanArray> {
        self.filter.as_ref().map(|filter| filter.as_boolean())
    }
}

pub(super) struct Groups {
    /// The keys, then each call's states.
    schema: SchemaRef,
    keys: Box<dyn GroupValues>,
    cache: Option<KeyCache>,
    /// Each with its number of state columns.
    accumulators: Vec<(Box<dyn GroupsAccumulator>, usize)>,
    /// The group of each row of the current batch.
    rows: Vec<usize>,
}

fn accumulator(call: &Arc<AggregateFunctionExpr>) -> Result<(Box<dyn GroupsAccumulator>, usize)> {
    let accumulator = if call.groups_accumulator_supported() {
        call.create_groups_accumulator()?
    } else {
        let call = Arc::clone(call);
        Box::new(GroupsAccumulatorAdapter::new(move || {
            call.create_accumulator()
        }))
    };
    Ok((accumulator, call.state_fields()?.len()))
}

impl Groups {
    pub fn new(
        schema: SchemaRef,
        calls: &[Arc<AggregateFunctionExpr>],
        cache_keys: bool,
    ) -> Result<Self> {
        let accumulators: Vec<_> = calls.iter().map(accumulator).collect::<Result<_>>()?;
        let states: usize = accumulators.iter().map(|(_, columns)| columns).sum();
        let key_columns: Vec<usize> = (0..schema.fields().len() - states).collect();
        let key_schema = Arc::new(schema.project(&key_columns)?);
        Ok(Self {
            schema,
            cache: KeyCache::new(&key_schema).filter(|_| cache_keys),
            keys: new_group_values(key_schema, &GroupOrdering::None)?,
            accumulators,
            rows: Vec::new(),
        })
    }

    pub fn len(&self) -> usize {
        self.keys.len()
    }

    pub fn size(&self) -> usize {
        let accumulators: usize = self
            .accumulators
            .iter()
            .map(|(accumulator, _)| accumulator.size())
            .sum();
        let cache = self.cache.as_ref().map_or(0, KeyCache::size);
        accumulators + cache + self.keys.size() + self.rows.capacity() * size_of::<usize>()
    }

    fn find_groups(&mut self, keys: &[ArrayRef]) -> Result<()> {
        if let Some(cache) = &mut self.cache {
            if cache.intern(keys, self.keys.as_mut(), &mut self.rows)? {
                return Ok(());
            }
            self.cache = None;
        }
        self.keys.intern(keys, &mut self.rows)
    }

    /// Takes in rows of input.
    pub fn update(&mut self, keys: &[ArrayRef], calls: &[Arguments]) -> Result<()> {
        self.find_groups(keys)?;
        for ((accumulator, _), call) in self.accumulators.iter_mut().zip(calls) {
            accumulator.update_batch(&call.values, &self.rows, call.filter(), self.keys.len())?;
        }
        Ok(())
    }

    /// Takes in the state columns of all the calls.
    pub fn merge(&mut self, keys: &[ArrayRef], mut states: &[ArrayRef]) -> Result<()> {
        self.find_groups(keys)?;
        for (accumulator, columns) in &mut self.accumulators {
            let own;
            (own, states) = states.split_at(*columns);
            accumulator.merge_batch(own, &self.rows, self.keys.len())?;
        }
        Ok(())
    }

    /// Rows of input as groups of one row each.
    pub fn pass(&self, mut keys: Vec<ArrayRef>, calls: &[Arguments]) -> Result<RecordBatch> {
        for ((accumulator, _), call) in self.accumulators.iter().zip(calls) {
            keys.extend(accumulator.convert_to_state(&call.values, call.filter())?);
        }
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), keys)?)
    }

    /// Removes all the groups, and returns their keys and states.
    pub fn take(&mut self) -> Result<Option<RecordBatch>> {
        if self.keys.is_empty() {
            return Ok(None);
        }
        let mut columns = self.keys.emit(EmitTo::All)?;
        self.keys.clear_shrink(0);
        self.rows = Vec::new();
        if let Some(cache) = &mut self.cache {
            cache.clear();
        }
        for (accumulator, _) in &mut self.accumulators {
            columns.extend(accumulator.state(EmitTo::All)?);
        }
        Ok(Some(RecordBatch::try_new(
            Arc::clone(&self.schema),
            columns,
        )?))
    }
}
