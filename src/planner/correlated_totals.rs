//! The analyzer rule that keeps the grand total of grouping sets in a correlated subquery.
//!
//! DataFusion runs such a subquery as a join, with the correlated columns added to every set. An
//! outer row that matches nothing then has no group, though the empty set owes it a row. The rule
//! joins the subquery's rows to the outer query's distinct values first, so that each value has at
//! least a blank row. The aggregates skip blank rows, and only the empty set keeps a group of them.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, JoinType, Result};
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::functions_aggregate::expr_fn::{count, grouping};
use datafusion::logical_expr::utils::{
    conjunction, enumerate_grouping_sets, find_out_reference_exprs, grouping_set_to_exprlist,
};
use datafusion::logical_expr::{
    Aggregate, Expr, Filter, GroupingSet, LogicalPlan, LogicalPlanBuilder, col, lit,
};
use datafusion::optimizer::AnalyzerRule;

/// The column that holds all of an outer row's values. Structs are equal even where they hold NULL.
const OUTER_ROW: &str = "__hll_outer_row";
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
        && let Some(rows) = rows_for_each_outer_value(filter, outer)?
    {
        return aggregate_matches(aggregate, rows).map(Transformed::yes);
    }
    Ok(Transformed::no(node))
}

/// The rows of `filter`, or else one blank row. `None` unless it refers to `outer` and to no other query.
fn rows_for_each_outer_value(filter: &Filter, outer: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let references = find_out_reference_exprs(&filter.predicate);
    let columns = references.iter().map(|reference| match reference {
        Expr::OuterReferenceColumn(_, column) if outer.schema().has_column(column) => {
            Some(Expr::Column(column.clone()))
        }
        _ => None,
    });
    let Some(columns) = columns
        .collect::<Option<Vec<_>>>()
        .filter(|all| !all.is_empty())
    else {
        return Ok(None);
    };
    let name = |at: usize| format!("__hll_outer_{at}");
    let values = columns.iter().enumerate();
    let values = values.map(|(at, column)| column.clone().alias(name(at)));
    let values = values.chain([r#struct(columns.clone()).alias(OUTER_ROW)]);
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
        .filter(col(OUTER_ROW).eq(r#struct(references)))?
        .build()
        .map(Some)
}

/// `aggregate` over `rows`, without the blank ones.
fn aggregate_matches(aggregate: &Aggregate, rows: LogicalPlan) -> Result<LogicalPlan> {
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
    // DataFusion would add the outer row to the sets itself, but only after numbering their keys.
    let sets = [aggregate.group_expr.clone(), vec![col(OUTER_ROW)]].concat();
    let grouped = Aggregate::try_new(Arc::new(rows), enumerate_grouping_sets(sets)?, calls)?;
    let mut columns = aggregate.schema.columns();
    columns.retain(|column| column.name != Aggregate::INTERNAL_GROUPING_ID);
    LogicalPlanBuilder::from(LogicalPlan::Aggregate(grouped))
        .filter(col(MATCHES).gt(lit(0)).or(is_total))?
        .project(columns.into_iter().map(Expr::Column))?
        .build()
}
