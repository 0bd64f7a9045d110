//! The accumulator for a query with no `GROUP BY`, and for windows that only grow.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;

use super::aggregation::Aggregation;
use super::intake::Intake;
use crate::hll::store::SketchStore;

#[derive(Debug)]
pub(super) struct SingleAccumulator {
    aggregation: Aggregation,
    store: SketchStore,
    intake: Intake,
}

impl SingleAccumulator {
    pub fn new(aggregation: Aggregation) -> Self {
        Self {
            aggregation,
            store: SketchStore::single(),
            intake: Intake::default(),
        }
    }
}

impl Accumulator for SingleAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.aggregation
            .update(&mut self.store, &values[0], None, None, &mut self.intake)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.aggregation.merge(&mut self.store, &states[0], None)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::LargeBinary(
            self.aggregation.state(&mut self.store)?,
        )])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.aggregation.result(&mut self.store)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.store.size() + self.intake.size()
    }
}
