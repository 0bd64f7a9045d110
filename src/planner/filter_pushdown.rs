//! Moves the right conditions below an aggregate with grouping sets or with no keys, and no others.
//!
//! - DataFusion moves down a condition that reads no column, such as `HAVING (SELECT ...) > 0`. If
//!   that is false, the grand total is then computed over no rows, and comes out as 0 instead of
//!   being dropped.
//! - It leaves a condition on keys that are in every set above the aggregate, but later tells a
//!   Parquet scan of it. The scan then claims that the condition holds for all its rows, and
//!   whatever stands between the two may take unsorted rows for sorted ones.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::utils::{conjunction, grouping_set_to_exprlist, split_conjunction};
use datafusion::logical_expr::{Aggregate, Expr, Filter, GroupingSet, LogicalPlan};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// DataFusion's rule, under its own name, except above those aggregates.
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
        let (mut below_filters, mut conditions) = (&plan, Vec::new());
        while let LogicalPlan::Filter(filter) = below_filters {
            conditions.splice(0..0, split_conjunction(&filter.predicate));
            below_filters = &filter.input;
        }
        match below_filters {
            LogicalPlan::Aggregate(aggregate)
                if matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_)]) =>
            {
                let moved = with_conditions_below(aggregate, &conditions)?;
                Ok(moved.map_or(Transformed::no(plan), Transformed::yes))
            }
            _ => self.0.rewrite(plan, config),
        }
    }
}

/// `aggregate` filtered by `conditions`, if any of them can filter its input instead.
fn with_conditions_below(
    aggregate: &Aggregate,
    conditions: &[&Expr],
) -> Result<Option<LogicalPlan>> {
    let (mut below, mut above) = (Vec::new(), Vec::new());
    for &condition in conditions {
        match on_input(condition, aggregate)? {
            Some(condition) => below.push(condition),
            None => above.push(condition.clone()),
        }
    }
    let Some(below) = conjunction(below) else {
        return Ok(None);
    };
    let mut aggregate = aggregate.clone();
    aggregate.input = LogicalPlan::Filter(Filter::try_new(below, aggregate.input)?).into();
    let aggregate = LogicalPlan::Aggregate(aggregate);
    Ok(Some(match conjunction(above) {
        Some(above) => LogicalPlan::Filter(Filter::try_new(above, aggregate.into())?),
        None => aggregate,
    }))
}

/// The same condition on the aggregate's input, if it reads keys that are in every set, and no more.
fn on_input(condition: &Expr, aggregate: &Aggregate) -> Result<Option<Expr>> {
    let [Expr::GroupingSet(GroupingSet::GroupingSets(sets))] = &aggregate.group_expr[..] else {
        return Ok(None);
    };
    let keys = grouping_set_to_exprlist(&aggregate.group_expr)?;
    let shared_key = |column| {
        let key = *keys.get(aggregate.schema.maybe_index_of_column(column)?)?;
        let is_shared = sets.iter().all(|set| set.contains(key)) && !key.is_volatile();
        is_shared.then(|| key.clone().unalias())
    };
    let columns = condition.column_refs();
    let shared: Option<Vec<_>> = columns
        .iter()
        .map(|&column| Some((column, shared_key(column)?)))
        .collect();
    let Some(shared) = shared.filter(|shared| !shared.is_empty() && !condition.is_volatile())
    else {
        return Ok(None);
    };
    let replaced = condition.clone().transform_up(|expr| {
        let key = shared
            .iter()
            .find(|(column, _)| expr.try_as_col() == Some(column));
        Ok(key.map_or(Transformed::no(expr), |(_, key)| {
            Transformed::yes(key.clone())
        }))
    });
    replaced.data().map(Some)
}
