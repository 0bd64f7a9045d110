//! Decides when the first stage should pass its rows on without aggregating them.

use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, StatisticsArgs, StatisticsContext,
};

/// Aggregating goes on if the input is expected to bring each group this many rows.
const WORTHWHILE_ROWS_PER_GROUP: f64 = 4.0;

#[derive(Clone)]
pub(super) struct SkipProbe {
    rows: usize,
    next_look: usize,
    most_groups_per_row: f64,
    /// From the input's statistics; 0 if it has none.
    expected_rows: usize,
}

impl SkipProbe {
    pub fn new(input: &dyn ExecutionPlan, context: &TaskContext) -> Result<Self> {
        let options = &context.session_config().options().execution;
        let statistics = StatisticsContext::new().compute(input, &StatisticsArgs::new())?;
        let partitions = input.output_partitioning().partition_count();
        Ok(Self {
            rows: 0,
            next_look: options.skip_partial_aggregation_probe_rows_threshold,
            most_groups_per_row: options.skip_partial_aggregation_probe_ratio_threshold,
            expected_rows: statistics
                .num_rows
                .get_value()
                .map_or(0, |rows| rows / partitions),
        })
    }

    /// Notes that the table is being emptied.
    pub fn restart(&mut self) {
        self.rows = 0;
    }

    /// DataFusion gives up when early rows mostly start new groups. But they do that whenever
    /// groups are many, so this also asks how many there can be: `n` rows drawn from `g` groups
    /// repeat about `n² / 2g` times.
    pub fn gives_up(&mut self, new_rows: usize, groups: usize) -> bool {
        self.rows += new_rows;
        if self.rows < self.next_look {
            return false;
        }
        self.next_look = 2 * self.rows;
        let (rows, groups) = (self.rows as f64, groups as f64);
        let all_groups = rows * rows / (2.0 * (rows - groups));
        groups > self.most_groups_per_row * rows
            && (self.expected_rows as f64) < WORTHWHILE_ROWS_PER_GROUP * all_groups
    }
}
