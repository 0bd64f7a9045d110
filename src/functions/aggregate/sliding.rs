//! The accumulator for window frames that rows leave as well as enter.
//!
//! A union cannot be undone, but rows leave oldest first, so two stacks make a queue. New rows
//! join `newer`, whose union is kept current. When `older` runs out, `newer` is turned over onto
//! it, and each row there gives way to its union with the rows after it. A frame is then two
//! merges, however wide it is. Small rows are kept as they are until they add up to about the
//! cost of one such merge, since a union for each would take kilobytes a row.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::Accumulator;

use super::aggregation::Aggregation;
use crate::functions::binary;
use crate::functions::results::failed;
use crate::hll::format::SketchRow;
use crate::hll::store::SketchStore;

/// What merging a row costs beyond its bytes, in bytes.
const ROW_COST: usize = 64;

/// A partial state, or `None` where nothing counted.
type State = Option<Vec<u8>>;

#[derive(Debug)]
pub(super) struct SlidingAccumulator {
    aggregation: Aggregation,
    /// Oldest first.
    newer: Vec<State>,
    newer_union: SketchStore,
    /// Oldest last.
    older: Vec<State>,
    /// The places in `older`, ascending, that hold the union of all the rows up to there.
    unions: Vec<usize>,
}

impl SlidingAccumulator {
    pub fn new(aggregation: Aggregation) -> Self {
        Self {
            aggregation,
            newer: Vec::new(),
            newer_union: SketchStore::single(),
            older: Vec::new(),
            unions: Vec::new(),
        }
    }

    fn merge<'a>(
        &self,
        store: &mut SketchStore,
        states: impl IntoIterator<Item = &'a State>,
    ) -> Result<()> {
        let rows: Vec<SketchRow> = states
            .into_iter()
            .flatten()
            .map(|state| (0, &state[..]))
            .collect();
        store
            .merge_states(&rows)
            .map_err(failed(self.aggregation.name))
    }

    fn turn_over(&mut self) -> Result<()> {
        self.older.clear();
        self.unions.clear();
        self.older.extend(self.newer.drain(..).rev());
        self.newer_union = SketchStore::single();
        let mut union = SketchStore::single();
        let (mut union_bytes, mut cost_since) = (0, 0);
        for row in 0..self.older.len() {
            self.merge(&mut union, [&self.older[row]])?;
            cost_since += ROW_COST + self.older[row].as_ref().map_or(0, Vec::len);
            // A stored dense sketch takes half the bytes of its registers.
            if 2 * cost_since >= union_bytes {
                self.older[row] = self.aggregation.state(&mut union)?;
                self.unions.push(row);
                (union_bytes, cost_since) = (self.older[row].as_ref().map_or(0, Vec::len), 0);
            }
        }
        Ok(())
    }

    /// The union of the frame.
    fn union(&self) -> Result<SketchStore> {
        let mut union = self.newer_union.clone();
        let latest = self.unions.last().copied().unwrap_or(0);
        self.merge(&mut union, &self.older[latest..])?;
        Ok(union)
    }

    fn push(&mut self, states: &dyn Array) -> Result<()> {
        self.aggregation
            .merge(&mut self.newer_union, states, None)?;
        let start = self.newer.len();
        self.newer.resize(start + states.len(), None);
        for (row, state) in binary::rows(states)? {
            self.newer[start + row] = Some(state.to_vec());
        }
        Ok(())
    }
}

impl Accumulator for SlidingAccumulator {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.push(&self.aggregation.states_of_rows(&values[0], None)?)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.push(&states[0])
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let leaving = values[0].len();
        if let Some(staying) = self.older.len().checked_sub(leaving) {
            self.older.truncate(staying);
            self.unions
                .truncate(self.unions.partition_point(|&row| row < staying));
            return Ok(());
        }
        // Rows go before the turn, so that each union is of rows that share a frame.
        let from_newer = leaving - self.older.len();
        if from_newer > self.newer.len() {
            return internal_err!("more rows left a frame than entered it");
        }
        self.newer.drain(..from_newer);
        self.turn_over()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::LargeBinary(
            self.aggregation.state(&mut self.union()?)?,
        )])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.aggregation.result(&mut self.union()?)
    }

    fn size(&self) -> usize {
        let stack = |states: &Vec<State>| {
            states.capacity() * size_of::<State>()
                + states.iter().flatten().map(Vec::capacity).sum::<usize>()
        };
        size_of::<Self>()
            + self.newer_union.size()
            + stack(&self.newer)
            + stack(&self.older)
            + self.unions.capacity() * size_of::<usize>()
    }
}
