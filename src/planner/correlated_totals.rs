//! The analyzer rule that keeps the grand total of grouping sets in a correlated subquery.
//!
//! DataFusion runs such a subquery as a join, with the correlated columns added to every set. An
//! outer row that matches nothing then has no group, though the empty set owes it a row. The rule
//! joins the subquery's rows to the outer query's distinct values first, so that each value has at
//! least a blank row. The aggregates skip blank rows, and only the empty set keeps a group of them.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, JoinType, Result, ScalarValue};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{count, grouping};
use datafusion::logical_expr::utils::{
    conjunction, enumerate_grouping_sets, find_out_reference_exprs, grouping_set_to_exprlist,
};
use datafusion::logical_expr::{
    Aggregate, Expr, Filter, GroupingSet, LogicalPlan, LogicalPlanBuilder, TableType, col, lit,
};
use datafusion::optimizer::AnalyzerRule;

/// The column that is true in the subquery's own rows, and NULL in blank ones.
const IS_MATCH: &str = "__hll_is_match";
const MATCHES: &str = "__hll_matches";

/// Must come before DataFusion's rule for `grouping()`, which numbers the keys.
#[derive(Debug)]
pub(super) struct CorrelatedTotals;

impl AnalyzerRule for CorrelatedTotals {
    fn name(&self) -> &str {
        "hll_correlated_totals"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| {
            let Some(outer) = node.inputs().first().map(|&input| input.clone()) else {
                return Ok(Transformed::no(node));
            };
            let correct = |query: LogicalPlan| query.transform_up(|node| with_total(node, &outer));
            match node {
                // The right side of a lateral join is a subquery.
                LogicalPlan::Join(mut join) if !join.right.all_out_ref_exprs().is_empty() => {
                    let right = correct(Arc::unwrap_or_clone(join.right))?;
                    join.right = Arc::new(right.data);
                    let join = LogicalPlan::Join(join);
                    Ok(Transformed::new_transformed(join, right.transformed))
                }
                other => other.map_subqueries(correct),
            }
        })
        .data()
    }
}

fn with_total(node: LogicalPlan, outer: &LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Aggregate(aggregate) = &node
        && let [Expr::GroupingSet(sets)] = &aggregate.group_expr[..]
        && !matches!(sets, GroupingSet::GroupingSets(sets) if !sets.iter().any(Vec::is_empty))
        && let LogicalPlan::Filter(filter) = aggregate.input.as_ref()
        && filter.input.all_out_ref_exprs().is_empty()
        && gives_the_same_rows_again(outer)?
        && let Some((rows, keys)) = rows_for_each_outer_value(filter, outer)?
    {
        return aggregate_matches(aggregate, rows, keys).map(Transformed::yes);
    }
    Ok(Transformed::no(node))
}

/// Whether `plan` can be run a second time for its distinct values. A random number, a limit or a sum
/// of floats may come out differently, and a stream or a recursive query's work table can be read only once.
fn gives_the_same_rows_again(plan: &LogicalPlan) -> Result<bool> {
    use LogicalPlan::*;
    let mut is_repeatable = true;
    plan.apply_with_subqueries(|node| {
        is_repeatable &= !node.expressions().iter().any(Expr::is_volatile) && match node {
            TableScan(scan) => scan.fetch.is_none() && scan.source.table_type() == TableType::Base,
            Aggregate(aggregate) => aggregate.aggr_expr.iter().all(|call| {
                matches!(call.clone().unalias(), Expr::AggregateFunction(call) if matches!(call.func.name(), "count" | "min" | "max"))
            }),
            Distinct(distinct) => matches!(distinct, datafusion::logical_expr::Distinct::All(_)),
            other => matches!(other, Projection(_) | Filter(_) | SubqueryAlias(_) | Subquery(_) | Join(_) | Union(_) | Unnest(_) | Values(_) | EmptyRelation(_)),
        };
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(is_repeatable)
}

/// The rows of `filter`, or else one blank row, and the columns that tell which outer values they are for.
/// `None` unless it refers to `outer` and to no other query.
fn rows_for_each_outer_value(
    filter: &Filter,
    outer: &LogicalPlan,
) -> Result<Option<(LogicalPlan, Vec<Expr>)>> {
    let references = find_out_reference_exprs(&filter.predicate);
    let name = |at: usize| format!("__hll_outer_{at}");
    let (mut values, mut keys, mut matches) = (Vec::new(), Vec::new(), Vec::new());
    for (at, reference) in references.iter().enumerate() {
        let Expr::OuterReferenceColumn(field, column) = reference else {
            return Ok(None);
        };
        let (true, Ok(default)) = (
            outer.schema().has_column(column),
            ScalarValue::new_default(field.data_type()),
        ) else {
            return Ok(None);
        };
        // DataFusion joins on equality alone, so a NULL is matched as a flag and a stand-in.
        let parts = |value: Expr| {
            [
                value.clone().is_null(),
                coalesce(vec![value, lit(default.clone())]),
            ]
        };
        let own = Expr::Column(column.clone());
        values.push(own.clone().alias(name(at)));
        for (own, theirs) in parts(own).into_iter().zip(parts(reference.clone())) {
            let key = format!("__hll_key_{}", keys.len());
            values.push(own.alias(&key));
            matches.push(col(&key).eq(theirs));
            keys.push(col(key));
        }
    }
    let Some(is_for_outer_row) = conjunction(matches) else {
        return Ok(None);
    };
    let condition = filter.predicate.clone().transform(|expr| {
        Ok(match references.iter().position(|other| *other == expr) {
            Some(at) => Transformed::yes(col(name(at))),
            None => Transformed::no(expr),
        })
    });
    let own = filter
        .input
        .schema()
        .columns()
        .into_iter()
        .map(Expr::Column);
    let own = LogicalPlanBuilder::from(Arc::clone(&filter.input))
        .project(own.chain([lit(true).alias(IS_MATCH)]))?;
    LogicalPlanBuilder::from(outer.clone())
        .project(values)?
        .distinct()?
        .join_on(own.build()?, JoinType::Left, [condition.data()?])?
        .filter(is_for_outer_row)?
        .build()
        .map(|rows| Some((rows, keys)))
}

/// `aggregate` over `rows`, without the blank ones.
fn aggregate_matches(
    aggregate: &Aggregate,
    rows: LogicalPlan,
    keys: Vec<Expr>,
) -> Result<LogicalPlan> {
    let mut calls = Vec::new();
    for call in &aggregate.aggr_expr {
        let name = call.schema_name().to_string();
        calls.push(match call.clone().unalias() {
            Expr::AggregateFunction(mut call) if call.func.name() != "grouping" => {
                let filters = call.params.filter.take().map(|filter| *filter);
                let filters = filters.into_iter().chain([col(IS_MATCH)]);
                call.params.filter = conjunction(filters).map(Box::new);
                Expr::AggregateFunction(call).alias(name)
            }
            _ => call.clone(),
        });
    }
    calls.push(count(col(IS_MATCH)).alias(MATCHES));
    let mut is_total = lit(true);
    for key in grouping_set_to_exprlist(&aggregate.group_expr)? {
        let call = grouping(key.clone());
        let is_left_out = Expr::Column(Column::from_name(call.schema_name().to_string()));
        is_total = is_total.and(is_left_out.eq(lit(1)));
        if !calls.contains(&call) {
            calls.push(call);
        }
    }
    // DataFusion would add these keys to the sets itself, but only after numbering the others.
    let sets = [aggregate.group_expr.clone(), keys].concat();
    let grouped = Aggregate::try_new(Arc::new(rows), enumerate_grouping_sets(sets)?, calls)?;
    let mut columns = aggregate.schema.columns();
    columns.retain(|column| column.name != Aggregate::INTERNAL_GROUPING_ID);
    LogicalPlanBuilder::from(LogicalPlan::Aggregate(grouped))
        .filter(col(MATCHES).gt(lit(0)).or(is_total))?
        .project(columns.into_iter().map(Expr::Column))?
        .build()
}
