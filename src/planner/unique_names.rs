//! Gives `approx_distinct` a name of our own in the plans that are sent elsewhere.
//!
//! See [`approx_distinct`](crate::functions::aggregate::approx_distinct) for why it has two.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;

use crate::functions::aggregate::{Aggregate, DEFAULT_COUNT_ERROR};

/// The rule that renames the calls in a physical plan's aggregates.
#[derive(Debug)]
pub(super) struct UniqueNames;

impl PhysicalOptimizerRule for UniqueNames {
    fn name(&self) -> &str {
        "hll_unique_names"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<AggregateExec>() {
            Some(stage) if stage.aggr_expr().iter().any(has_shared_name) => {
                let calls = stage.aggr_expr().iter().map(|call| renamed(call, stage));
                let stage = stage.with_new_aggr_exprs(calls.collect::<Result<Vec<_>>>()?);
                Ok(Transformed::yes(Arc::new(stage) as _))
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}

fn has_shared_name(call: &Arc<AggregateFunctionExpr>) -> bool {
    Aggregate::of(call.fun()) == Some(Aggregate::ApproxDistinct)
}

fn renamed(
    call: &Arc<AggregateFunctionExpr>,
    stage: &AggregateExec,
) -> Result<Arc<AggregateFunctionExpr>> {
    if !has_shared_name(call) {
        return Ok(Arc::clone(call));
    }
    let mut args = call.expressions();
    let function = if args.len() == 1 {
        args.push(lit(DEFAULT_COUNT_ERROR));
        Aggregate::HllApproxDistinctBySetting
    } else {
        Aggregate::HllApproxDistinct
    };
    let mut builder = AggregateExprBuilder::new(function.udf(), args)
        .schema(stage.input_schema())
        .alias(call.name())
        .with_distinct(call.is_distinct())
        .with_ignore_nulls(call.ignore_nulls());
    if let Some(display) = call.human_display() {
        builder = builder.human_display(display);
    }
    if let Some(alias) = call.human_display_alias() {
        builder = builder.human_display_alias(alias);
    }
    builder.build().map(Arc::new)
}
