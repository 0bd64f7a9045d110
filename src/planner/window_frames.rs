//! The optimizer rule that keeps `RANGE` frames right for rows whose sort key is NULL.
//!
//! DataFusion computes a window as its input streams by, and assumes that a frame which ends at
//! `n PRECEDING` holds no later row. But NULL less `n` is NULL, so the frame of a row with a NULL
//! key holds every such row, in later batches too. The same goes for NaN and the infinities. The
//! rule gives those frames the operator that reads all of its input before it answers.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, InputOrderMode, WindowExpr,
};

/// Must follow DataFusion's rules, which choose a window's operator and may reverse its frames.
#[derive(Debug)]
pub(crate) struct WindowFramesGuard;

impl PhysicalOptimizerRule for WindowFramesGuard {
    fn name(&self) -> &str {
        "hll_window_frames_guard"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<BoundedWindowAggExec>() {
            Some(window) if must_read_ahead(window)? => {
                let is_partitioned = !window.partition_keys().is_empty();
                let (calls, input) = (window.window_expr().to_vec(), Arc::clone(window.input()));
                let replacement = WindowAggExec::try_new(calls, input, is_partitioned)?;
                Ok(Transformed::yes(Arc::new(replacement) as _))
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}

fn must_read_ahead(window: &BoundedWindowAggExec) -> Result<bool> {
    // An endless input cannot be read to its end. Only such an input is left unsorted.
    if window.input().boundedness().is_unbounded()
        || window.input_order_mode != InputOrderMode::Sorted
    {
        return Ok(false);
    }
    let schema = window.input().schema();
    for call in window.window_expr() {
        if frame_can_hold_later_rows(call.as_ref(), &schema)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn frame_can_hold_later_rows(call: &dyn WindowExpr, schema: &Schema) -> Result<bool> {
    let frame = call.get_window_frame();
    match (frame.units, &frame.end_bound, call.order_by().first()) {
        (WindowFrameUnits::Range, WindowFrameBound::Preceding(_), Some(key)) => {
            Ok(key.expr.nullable(schema)? || key.expr.data_type(schema)?.is_floating())
        }
        _ => Ok(false),
    }
}
