//! The accumulator for `GROUP BY`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::aggregation::Aggregation;
use crate::hll::store::Table;

pub(super) struct Grouped {
    aggregation: Aggregation,
    table: Table,
    hashes: Vec<u64>,
}

impl Grouped {
    pub fn new(aggregation: Aggregation) -> Self {
        Self {
            aggregation,
            table: Table::default(),
            hashes: Vec::new(),
        }
    }

    /// How many groups go. When all do, memory may be short, so the scratch space goes too.
    fn leaving(&mut self, emit_to: EmitTo) -> usize {
        match emit_to {
            EmitTo::First(groups) => groups,
            EmitTo::All => {
                self.hashes = Vec::new();
                self.table.len()
            }
        }
    }
}

impl GroupsAccumulator for Grouped {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total_groups: usize,
    ) -> Result<()> {
        self.table.grow(total_groups);
        self.aggregation.update(
            &mut self.table,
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
        self.table.grow(total_groups);
        self.aggregation
            .merge(&mut self.table, &states[0], Some(groups))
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
        Ok(vec![self.aggregation.take_states(&mut self.table, groups)?])
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        let groups = self.leaving(emit_to);
        self.aggregation.take_results(&mut self.table, groups)
    }

    fn size(&self) -> usize {
        self.table.size() + self.hashes.capacity() * size_of::<u64>()
    }
}
