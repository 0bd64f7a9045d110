//! Rewrites or refuses the parts of a query that DataFusion does not serialize faithfully.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, WindowFunctionDefinition, lit,
};

use super::window_filters;
use crate::functions::aggregate::{Aggregate, approx_distinct};

/// An optimized query as a client should send it.
pub fn query(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
        let node = node
            .map_expressions(|expr| expr.transform(with_unique_name))?
            .data;
        let replacement = match &node {
            LogicalPlan::Window(window) => window_filters::rewrite(window)?,
            LogicalPlan::EmptyRelation(empty) if !empty.schema.fields().is_empty() => {
                Some(named_nulls(&empty.schema, empty.produce_one_row)?)
            }
            // It would arrive with no set at all, and give no row.
            LogicalPlan::Aggregate(aggregate)
                if !aggregate.group_expr.is_empty()
                    && grouping_set_to_exprlist(&aggregate.group_expr)?.is_empty() =>
            {
                return not_impl_err!(
                    "on a cluster, grouping sets need a key; for a total, leave out GROUP BY"
                );
            }
            _ => None,
        };
        Ok(Transformed::yes(replacement.unwrap_or(node)))
    })
    .data()
}

/// Renames a call of `approx_distinct`, so that a scheduler or executor without the plugin fails,
/// whichever rules it runs. The call's column keeps its name.
fn with_unique_name(mut expr: Expr) -> Result<Transformed<Expr>> {
    match &mut expr {
        Expr::AggregateFunction(call) if approx_distinct::is_marked(&call.params) => {
            call.func = approx_distinct::unmarked(&mut call.params);
        }
        Expr::WindowFunction(call) => match &mut call.fun {
            WindowFunctionDefinition::AggregateUDF(function)
                if Aggregate::of(function) == Some(Aggregate::ApproxDistinct) =>
            {
                *function = approx_distinct::with_unique_name(&mut call.params.args);
            }
            _ => return Ok(Transformed::no(expr)),
        },
        _ => return Ok(Transformed::no(expr)),
    }
    Ok(Transformed::yes(expr))
}

/// The empty relation that a condition such as `1 = 0` leaves would arrive without its columns.
fn named_nulls(schema: &DFSchema, has_row: bool) -> Result<LogicalPlan> {
    let nulls = schema.iter().map(|(table, field)| {
        let null = lit(ScalarValue::try_new_null(field.data_type())?);
        Ok(null.alias_qualified(table.cloned(), field.name()))
    });
    let nulls = nulls.collect::<Result<Vec<_>>>()?;
    LogicalPlanBuilder::empty(has_row).project(nulls)?.build()
}
