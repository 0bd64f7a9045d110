//! Rewrites or refuses the parts of a query that DataFusion does not serialize faithfully.

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{DFSchema, Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};

use super::window_filters;

/// An optimized query as a client should send it.
pub fn query(plan: LogicalPlan) -> Result<LogicalPlan> {
    plan.transform_up_with_subqueries(|node| {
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
        Ok(replacement.map_or(Transformed::no(node), Transformed::yes))
    })
    .data()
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
