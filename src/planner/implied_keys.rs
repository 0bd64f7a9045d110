//! The analyzer rule that keeps a `ROLLUP` beside a unique key from losing its totals.
//!
//! Where `a` is a primary key, or the key of an aggregate below, DataFusion adds the columns that
//! depend on it to the end of a `GROUP BY a`, so that a query may select them. In
//! `GROUP BY a, ROLLUP (b)` that puts `b` in every set, and the total for `a` comes out as a second
//! copy of its row for `b`. The rule takes such a column out again.

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::builder::add_group_by_exprs_from_dependencies;
use datafusion::logical_expr::{Aggregate, Expr, GroupingSet, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;

/// Must come before DataFusion's rule for `grouping()`, which numbers the keys.
#[derive(Debug)]
pub(super) struct ImpliedKeys;

impl AnalyzerRule for ImpliedKeys {
    fn name(&self) -> &str {
        "hll_implied_keys"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| {
            if let LogicalPlan::Aggregate(old) = &node
                && let [Expr::GroupingSet(GroupingSet::GroupingSets(sets))] = &old.group_expr[..]
                && let Some(sets) = as_written(sets, old.input.schema())?
            {
                let keys = vec![Expr::GroupingSet(GroupingSet::GroupingSets(sets))];
                let new = Aggregate::try_new(old.input.clone(), keys, old.aggr_expr.clone())?;
                return Ok(Transformed::yes(LogicalPlan::Aggregate(new)));
            }
            Ok(Transformed::no(node))
        })
        .data()
    }
}

/// The sets without the added columns that some of them had already, if there are any.
///
/// The plan does not say which columns were added. One was if it ends every set, depends on keys
/// that come before it in every set, and is in some set twice.
fn as_written(sets: &[Vec<Expr>], input: &DFSchemaRef) -> Result<Option<Vec<Vec<Expr>>>> {
    let mut heads: Vec<&[Expr]> = sets.iter().map(Vec::as_slice).collect();
    let (mut kept, mut changed) = (Vec::new(), false);
    while let Some(last) = heads.first().and_then(|head| head.last())
        && heads.iter().all(|head| head.last() == Some(last))
    {
        heads
            .iter_mut()
            .for_each(|head| *head = &head[..head.len() - 1]);
        let in_every_set = |key: &&Expr| heads.iter().all(|head| head.contains(key));
        let shared = heads[0].iter().filter(in_every_set).cloned().collect();
        if heads.iter().any(|head| head.contains(last))
            && add_group_by_exprs_from_dependencies(shared, input)?.contains(last)
        {
            changed = true;
        } else {
            kept.insert(0, last.clone());
        }
    }
    Ok(changed.then(|| {
        heads
            .iter()
            .map(|head| [head, &kept[..]].concat())
            .collect()
    }))
}
