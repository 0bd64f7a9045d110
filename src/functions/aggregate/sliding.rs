//! The accumulator for window frames that rows leave as well as enter.
//!
//! A union cannot be undone, but rows leave oldest first, so two stacks make a queue. New rows
//! join `newer`, whose union is kept current. When `older` runs out, `newer` is turned over onto
//! it, and the union of its newest rows is saved at intervals. Each row is merged a bounded
//! number of times, however wide the frame.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::Accumulator;

use super::aggregation::Aggregation;
use crate::format::{Row, Table};
use crate::functions::{binary, failed};

/// Rows between saved unions. Saving one for every row would cost kilobytes a row.
const INTERVAL: usize = 32;

/// A partial state, or `None` where nothing counted.
type State = Option<Vec<u8>>;

#[derive(Debug)]
pub(super) struct Sliding {
    aggregation: Aggregation,
    /// Oldest first.
    newer: Vec<State>,
    newer_union: Table,
    /// Oldest last.
    older: Vec<State>,
    /// `saved[i]` is the union of `older[..(i + 1) * INTERVAL]`.
    saved: Vec<State>,
}

impl Sliding {
    pub fn new(aggregation: Aggregation) -> Self {
        Self {
            aggregation,
            newer: Vec::new(),
            newer_union: Table::single(),
            older: Vec::new(),
            saved: Vec::new(),
        }
    }

    fn merge<'a>(
        &self,
        table: &mut Table,
        states: impl IntoIterator<Item = &'a State>,
    ) -> Result<()> {
        let rows: Vec<Row> = states
            .into_iter()
            .flatten()
            .map(|state| (0, &state[..]))
            .collect();
        table
            .merge_states(&rows)
            .map_err(failed(self.aggregation.name))
    }

    fn turn_over(&mut self) -> Result<()> {
        self.older.extend(self.newer.drain(..).rev());
        self.newer_union = Table::single();
        let mut union = Table::single();
        for rows in self.older.chunks_exact(INTERVAL) {
            self.merge(&mut union, rows)?;
            self.saved.push(self.aggregation.state(&mut union)?);
        }
        Ok(())
    }

    /// The union of the frame.
    fn union(&self) -> Result<Table> {
        let mut union = self.newer_union.clone();
        let unsaved = &self.older[self.saved.len() * INTERVAL..];
        self.merge(&mut union, self.saved.last().into_iter().chain(unsaved))?;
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

impl Accumulator for Sliding {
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
        for _ in 0..values[0].len() {
            if self.older.is_empty() {
                self.turn_over()?;
            }
            self.older.pop().ok_or_else(|| {
                internal_datafusion_err!("more rows left a frame than entered it")
            })?;
            self.saved.truncate(self.older.len() / INTERVAL);
        }
        Ok(())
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
            + stack(&self.saved)
    }
}
