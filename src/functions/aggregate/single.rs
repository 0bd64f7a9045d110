//! The accumulator for a query with no `GROUP BY`, and for windows that only grow.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::aggregation::Aggregation;
use crate::hll::store::Table;

#[derive(Debug)]
pub(super) struct Single {
    aggregation: Aggregation,
    table: Table,
    hashes: Vec<u64>,
}

impl Single {
    pub fn new(aggregation: Aggregation) -> Self {
        Self {
            aggregation,
            table: Table::single(),
            hashes: Vec::new(),
        }
    }
}

impl Accumulator for Single {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.aggregation
            .update(&mut self.table, &values[0], None, None, &mut self.hashes)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.aggregation.merge(&mut self.table, &states[0], None)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::LargeBinary(
            self.aggregation.state(&mut self.table)?,
        )])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.aggregation.result(&mut self.table)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.table.size() + self.hashes.capacity() * size_of::<u64>()
    }
}
