//! The analyzer rule that keeps a sort which extends another order of the rows of grouping sets.
//!
//! DataFusion takes the keys of grouping sets to be unique, though a total and the row of a NULL key
//! have the same ones. Once such rows are in some order, it skips a sort by that order and further
//! keys. A join makes it forget what is unique, so the rule joins the rows to a table of one row.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::AnalyzerRule;

#[derive(Debug)]
pub(super) struct TiedTotals;

impl AnalyzerRule for TiedTotals {
    fn name(&self) -> &str {
        "hll_tied_totals"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_down_with_subqueries(|node| {
            if !extends_an_order_of_sets(&node)? {
                return Ok(Transformed::no(node));
            }
            let guarded = node.transform_up(|node| match has_sets(&node) {
                true => LogicalPlanBuilder::empty(true)
                    .cross_join(node)?
                    .build()
                    .map(Transformed::yes),
                false => Ok(Transformed::no(node)),
            });
            Ok(Transformed::new(
                guarded.data()?,
                true,
                TreeNodeRecursion::Jump,
            ))
        })
        .data()
    }
}

fn has_sets(node: &LogicalPlan) -> bool {
    matches!(node, LogicalPlan::Aggregate(aggregate) if matches!(aggregate.group_expr[..], [Expr::GroupingSet(_)]))
}

fn extends_an_order_of_sets(upper: &LogicalPlan) -> Result<bool> {
    let Some(keys) = order_length(upper) else {
        return Ok(false);
    };
    upper.exists(|lower| {
        let is_shorter = order_length(lower).is_some_and(|length| (1..keys).contains(&length));
        Ok(is_shorter && lower.exists(|node| Ok(has_sets(node)))?)
    })
}

/// How many keys a sort or a window puts its rows in order by.
fn order_length(node: &LogicalPlan) -> Option<usize> {
    match node {
        LogicalPlan::Sort(sort) => Some(sort.expr.len()),
        LogicalPlan::Window(window) => match window.window_expr.first()?.clone().unalias() {
            Expr::WindowFunction(call) => {
                Some(call.params.partition_by.len() + call.params.order_by.len())
            }
            _ => None,
        },
        _ => None,
    }
}
