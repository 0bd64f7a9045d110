//! The optimizer rule that keeps aggregates with `GROUPING SETS`, `ROLLUP` or `CUBE` right.
//!
//! DataFusion 55 assumes that what it knows about such an aggregate's input also holds for its
//! output: that a key is constant, that two keys are equal, or that rows are sorted or partitioned
//! by a key. None of it does, because each row comes out once for each set, with NULL for the keys
//! that the set leaves out. The final stage then emits a group in several pieces, and sorts,
//! windows and joins above it skip work that they need.
//!
//! The rule unites the first stage with an empty input. A union has only the properties that all
//! of its inputs share, and an empty input has none. Both nodes are DataFusion's own, so the guard
//! survives serialization, after which DataFusion works out every property again.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::{ChildrenPropertiesMode, ReplaceChildrenOptions};
use datafusion::physical_plan::union::UnionExec;

/// Must be the first physical rule: later ones act on the false properties, for instance by
/// removing a sort.
#[derive(Debug)]
pub(super) struct GroupingSetsGuard;

impl PhysicalOptimizerRule for GroupingSetsGuard {
    fn name(&self) -> &str {
        "hll_grouping_sets_guard"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let Some(first_stage) = unguarded_first_stage(node.as_ref()) else {
                return Ok(Transformed::no(node));
            };
            let no_rows = Arc::new(EmptyExec::new(first_stage.schema()));
            let guarded = UnionExec::try_new(vec![Arc::clone(first_stage), no_rows])?;
            let recompute = ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute);
            node.replace_children(vec![guarded], recompute)
                .map(Transformed::yes)
        })
        .data()
    }
}

/// The input of `node`, if `node` is a final stage that directly reads a first stage with several
/// sets. A single set is an ordinary `GROUP BY`, whose properties are true.
fn unguarded_first_stage(node: &dyn ExecutionPlan) -> Option<&Arc<dyn ExecutionPlan>> {
    let input = node.downcast_ref::<AggregateExec>()?.input();
    let first_stage = input.downcast_ref::<AggregateExec>()?;
    let has_several_sets = first_stage.group_expr().groups().len() > 1;
    (*first_stage.mode() == AggregateMode::Partial && has_several_sets).then_some(input)
}
