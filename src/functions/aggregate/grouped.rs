//! The accumulator for `GROUP BY`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::aggregation::Aggregation;
use crate::hll::store::SketchStore;

pub(super) struct GroupedAccumulator {
    aggregation: Aggregation,
    store: SketchStore,
    hashes: Vec<u64>,
}

impl GroupedAccumulator {
    pub fn new(aggregation: Aggregation) -> Self {
        Self {
            aggregation,
            store: SketchStore::default(),
            hashes: Vec::new(),
        }
    }

    /// How many groups go. When all do, memory may be short, so the scratch space goes too.
    fn leaving(&mut self, emit_to: EmitTo) -> usize {
        match emit_to {
            EmitTo::First(groups) => groups,
            EmitTo::All => {
                self.hashes = Vec::new();
                self.store.len()
            }
        }
    }
}

impl GroupsAccumulator for GroupedAccumulator {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        self.store.grow(total_groups);
        self.aggregation.update(
            &mut self.store,
            &values[0],
            Some(groups),
            filter,
            &mut self.hashes,
        )
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        total_groups: usize,
    ) -> Result<()> {
        self.store.grow(total_groups);
        self.aggregation
            .merge(&mut self.store, &states[0], Some(groups))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        Ok(vec![Arc::new(
            self.aggregation.states_of_rows(&values[0], filter)?,
        )])
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        let groups = self.leaving(emit_to);
        Ok(vec![self.aggregation.take_states(&mut self.store, groups)?])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let groups = self.leaving(emit_to);
        self.aggregation.take_results(&mut self.store, groups)
    }

    fn size(&self) -> usize {
        self.store.size() + self.hashes.capacity() * size_of::<u64>()
    }
}
