//! The optimizer rule that computes a frame to `UNBOUNDED FOLLOWING` in little memory.
//!
//! DataFusion holds all of such a window's input, outside the memory limit. Over the rows in
//! reverse order the frame starts at `UNBOUNDED PRECEDING`, and is computed as they stream by. So
//! the rule sorts the rows backwards, and the results forwards again. Sorts can spill.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlanProperties, InputOrderMode};

use super::Plan;

/// Must follow DataFusion's rules, which would turn the frame round again to save a sort.
#[derive(Debug)]
pub(super) struct StreamWindowsBackwards;

impl PhysicalOptimizerRule for StreamWindowsBackwards {
    fn name(&self) -> &str {
        "hll_stream_windows_backwards"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_up(|node| {
            let replacement = node.downcast_ref::<WindowAggExec>().map(backwards);
            Ok(match replacement.transpose()?.flatten() {
                // DataFusion renames a call when it reverses some functions.
                Some(replacement) if replacement.schema() == node.schema() => {
                    Transformed::yes(replacement)
                }
                _ => Transformed::no(node),
            })
        })
        .data()
    }
}

fn backwards(window: &WindowAggExec) -> Result<Option<Plan>> {
    let calls = window.window_expr().iter().map(|call| {
        let reversed = call.get_reverse_expr();
        reversed.filter(|reversed| reversed.uses_bounded_memory())
    });
    let (Some(calls), Some(forwards)) = (
        calls.collect::<Option<Vec<_>>>(),
        window.input().equivalence_properties().output_ordering(),
    ) else {
        return Ok(None);
    };
    let mut keys = window.partition_by_sort_keys()?;
    let is_partitioned = !keys.is_empty();
    keys.extend_from_slice(calls[0].order_by());
    let Some(backwards) = LexOrdering::new(keys) else {
        return Ok(None);
    };
    let unsorted = match window.input().downcast_ref::<SortExec>() {
        Some(sort) if sort.fetch().is_none() => sort.input(),
        _ => window.input(),
    };
    let sorted =
        |order, input| Arc::new(SortExec::new(order, input).with_preserve_partitioning(true));
    let input = sorted(backwards, Arc::clone(unsorted));
    let results =
        BoundedWindowAggExec::try_new(calls, input, InputOrderMode::Sorted, is_partitioned)?;
    Ok(Some(sorted(forwards, Arc::new(results))))
}
