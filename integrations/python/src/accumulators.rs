//! Accumulators that do not panic.

use datafusion_hll::datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion_hll::datafusion::common::{Result, ScalarValue};
use datafusion_hll::datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

use crate::guard::guarded;

/// Passes every call on to `inner`, an accumulator of `function`.
#[derive(Debug)]
pub struct Guarded<A: ?Sized> {
    function: String,
    inner: Box<A>,
}

impl<A: ?Sized> Guarded<A> {
    pub fn new(function: &str, create: impl FnOnce() -> Result<Box<A>>) -> Result<Box<Self>> {
        Ok(Box::new(Self {
            function: function.to_owned(),
            inner: guarded(function, create)?,
        }))
    }

    fn run<T>(&mut self, work: impl FnOnce(&mut A) -> Result<T>) -> Result<T> {
        guarded(&self.function, || work(&mut self.inner))
    }

    /// `size` has no way to report an error.
    fn measure(&self, size: impl FnOnce(&A) -> usize) -> usize {
        guarded(&self.function, || Ok(size(&self.inner))).unwrap_or(0)
    }
}

impl Accumulator for Guarded<dyn Accumulator> {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.run(|inner| inner.update_batch(values))
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.run(|inner| inner.merge_batch(states))
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.run(|inner| inner.retract_batch(values))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.run(Accumulator::state)
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.run(Accumulator::evaluate)
    }

    fn size(&self) -> usize {
        self.measure(Accumulator::size)
    }
}

impl GroupsAccumulator for Guarded<dyn GroupsAccumulator> {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.run(|inner| inner.update_batch(values, groups, filter, total))
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.run(|inner| inner.merge_batch(states, groups, total))
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        guarded(&self.function, || {
            self.inner.convert_to_state(values, filter)
        })
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        self.run(|inner| inner.state(emit_to))
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        self.run(|inner| inner.evaluate(emit_to))
    }

    fn size(&self) -> usize {
        self.measure(GroupsAccumulator::size)
    }
}
