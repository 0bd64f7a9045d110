//! The optimizer rule that computes sketches over a frame to `UNBOUNDED FOLLOWING` in little memory.
//!
//! DataFusion holds all of such a window's input, outside the memory limit. Over the rows in
//! reverse order the frame starts at `UNBOUNDED PRECEDING`, and is computed as they stream by. So
//! the rule sorts the rows backwards, and the results forwards again. Sorts can spill.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, SlidingAggregateWindowExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, InputOrderMode, WindowExpr,
};

use crate::exec::{is_ours, merges_freely};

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

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let replacement = node.downcast_ref::<WindowAggExec>().map(backwards);
            let replacement = replacement.transpose()?.flatten();
            Ok(replacement.map_or(Transformed::no(node), Transformed::yes))
        })
        .data()
    }
}

fn backwards(window: &WindowAggExec) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    // Other functions, such as `array_agg`, would show the order of the rows.
    let aggregates = window
        .window_expr()
        .iter()
        .map(|call| aggregate_of(call.as_ref()));
    let aggregates = aggregates.collect::<Option<Vec<_>>>().unwrap_or_default();
    if !aggregates.iter().any(|call| is_ours(call))
        || !aggregates.iter().all(|call| merges_freely(call))
    {
        return Ok(None);
    }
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

/// The aggregate that a window call applies, if it applies one.
fn aggregate_of(call: &dyn WindowExpr) -> Option<&AggregateFunctionExpr> {
    let growing = call
        .as_any()
        .downcast_ref()
        .map(PlainAggregateWindowExpr::get_aggregate_expr);
    growing.or(call
        .as_any()
        .downcast_ref()
        .map(SlidingAggregateWindowExpr::get_aggregate_expr))
}
