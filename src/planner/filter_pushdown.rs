//! Keeps a filter above an aggregate that gives a row even for no input.
//!
//! DataFusion moves a condition below an aggregate if it reads only keys, and so also one that
//! reads no column, such as `HAVING (SELECT ...) > 0`. If that is false, the grand total is then
//! computed over no rows, and comes out as 0 instead of being dropped.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// DataFusion's rule, under its own name, but for those filters.
#[derive(Debug)]
pub(super) struct GuardedFilterPushdown(Rule);

impl GuardedFilterPushdown {
    /// Wraps DataFusion's rule among `rules`, and says whether that was still to be done.
    pub fn add_to(rules: &mut [Rule]) -> bool {
        // Rules cannot be downcast, and the wrapper has the same name.
        let stock = format!("{:?}", PushDownFilter::new());
        let mut added = false;
        for rule in rules.iter_mut().filter(|rule| format!("{rule:?}") == stock) {
            *rule = Arc::new(Self(Arc::clone(rule)));
            added = true;
        }
        added
    }
}

impl OptimizerRule for GuardedFilterPushdown {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut below_filters = &plan;
        while let LogicalPlan::Filter(filter) = below_filters {
            below_filters = &filter.input;
        }
        match may_have_grand_total(below_filters) {
            true => Ok(Transformed::no(plan)),
            false => self.0.rewrite(plan, config),
        }
    }
}

/// DataFusion moves no other kind of condition below these aggregates, so nothing is lost.
fn may_have_grand_total(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::Aggregate(aggregate)
        if matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_)]))
}
