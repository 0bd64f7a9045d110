//! The optimizer rule that gives queries with sketches a faster first stage.
//!
//! DataFusion aggregates in two stages: each partition reduces its rows to partial states, and a
//! final stage merges them. The rule replaces the first with [`exec::HllAggregateExec`], which
//! has the same schema and properties, and saves work in two ways.
//!
//! - With grouping sets, DataFusion updates every set for every row. Here a row updates the
//!   finest set alone, and the coarser ones are merged from its states.
//! - While keys are few, a row's group is found by array lookup instead of by hashing.
//!
//! Only partial states are merged, and the final stage is DataFusion's own. So result types,
//! `grouping()` and the rules of `avg` need no attention, and registers stay exact. When the
//! finest set has about a row per group, its rows pass straight on, and nothing is done twice.

mod codes;
mod exec;
mod groups;
mod key_cache;
mod keys;
mod names;
mod stream;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::AggregateUDF;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, InputOrderMode};

use super::options::Options;
use crate::functions::aggregate::Aggregate;
use exec::HllAggregateExec;
#[cfg(feature = "rollup")]
pub(super) use groups::{Groups, accumulator};
use key_cache::KeyCache;

#[derive(Debug)]
pub(crate) struct FirstStage;

impl PhysicalOptimizerRule for FirstStage {
    fn name(&self) -> &str {
        "hll_first_stage"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let options = Options::of(config);
        plan.transform_up(|node| {
            Ok(match node.downcast_ref::<AggregateExec>() {
                Some(stage) if can_replace(stage, &node) && gains(stage, options)? => {
                    let replacement =
                        HllAggregateExec::new(stage.clone(), options.cache_group_keys);
                    Transformed::yes(Arc::new(replacement) as _)
                }
                _ => Transformed::no(node),
            })
        })
        .data()
    }
}

pub(super) fn is_ours(call: &AggregateFunctionExpr) -> bool {
    Aggregate::of(call.fun()).is_some()
}

/// Whether this is one of the built-in aggregates that take values in any order, and skip NULLs.
pub(crate) fn is_plain(function: &AggregateUDF) -> bool {
    let function = function.inner();
    function.is::<Count>()
        || function.is::<Sum>()
        || function.is::<Min>()
        || function.is::<Max>()
        || function.is::<Avg>()
}

/// Whether the call's partial states are known to merge in any order and grouping.
pub(super) fn merges_freely(call: &AggregateFunctionExpr) -> bool {
    is_ours(call) || (is_plain(call.fun()) && !call.is_distinct() && call.order_bys().is_empty())
}

fn can_replace(stage: &AggregateExec, node: &Arc<dyn ExecutionPlan>) -> bool {
    let calls = stage.aggr_expr();
    *stage.mode() == AggregateMode::Partial
        && !stage.group_expr().is_empty()
        && stage.limit_options().is_none()
        && calls.iter().any(|call| is_ours(call))
        && calls.iter().all(|call| merges_freely(call))
        // A stage that streams sorted input keeps its order, and needs little memory.
        && (*stage.input_order_mode() == InputOrderMode::Linear || node.output_ordering().is_none())
        && !node.boundedness().is_unbounded()
}

fn gains(stage: &AggregateExec, options: Options) -> Result<bool> {
    let group_by = stage.group_expr();
    if group_by.has_grouping_set() {
        // For `((a), (b))` the finest grain could be as large as the input, and nobody asked for it.
        return Ok(options.rewrite_grouping_sets
            && group_by.groups().iter().any(|set| holds_all_keys(set)));
    }
    let keys = group_by.group_schema(&stage.input().schema())?;
    Ok(options.cache_group_keys && KeyCache::new(&keys).is_some())
}

/// DataFusion describes a set by the keys that it leaves out.
fn holds_all_keys(left_out: &[bool]) -> bool {
    !left_out.contains(&true)
}
