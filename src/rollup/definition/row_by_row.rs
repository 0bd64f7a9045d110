//! Checks that what stands below a table's `GROUP BY` treats each event on its own.
//!
//! Only then do the results for two sets of files add up to the result for both.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility};

use super::plan::{SOURCE, UnboundSource};
use super::query_text::{NO_DISTINCT, NO_LIMIT, NO_WINDOWS};
use crate::functions::marker::Marker;
use crate::rollup::error::fail;

/// Refuses a query that does not read `source` exactly once, or whose rows depend on when it runs.
pub fn check_whole_query(query: &LogicalPlan) -> Result<()> {
    let mut scans = 0;
    query.apply_with_subqueries(|node| {
        scans += usize::from(UnboundSource::is_scanned_by(node));
        node.apply_expressions(|expr| expr.apply(check_repeatable))
    })?;
    match scans {
        0 => fail!(Definition, "the query must read its events FROM {SOURCE}"),
        1 => Ok(()),
        _ => fail!(
            Definition,
            "the query reads {SOURCE} twice, but a run sees only the new events; read it once, and tell kinds of event apart with FILTER (WHERE ...) or CASE"
        ),
    }
}

fn check_repeatable(expr: &Expr) -> Result<TreeNodeRecursion> {
    match expr {
        // It marks a call of `approx_distinct`, which is refused with better advice.
        Expr::ScalarFunction(call) if call.name() == Marker::NAME => {
            Ok(TreeNodeRecursion::Continue)
        }
        Expr::ScalarFunction(call) if call.func.signature().volatility != Volatility::Immutable => {
            fail!(
                Definition,
                "{}() may give another value in each run, and a table would mix them; use a column of the events or a constant",
                call.name()
            )
        }
        Expr::ScalarVariable(..) | Expr::Placeholder(_) => fail!(
            Definition,
            "{expr} may have another value in each run; write its value into the query"
        ),
        _ => Ok(TreeNodeRecursion::Continue),
    }
}

/// Refuses any step between `source` and `rows` that looks at several events at once. A lookup table
/// may be the result of any query.
pub fn check_rows(rows: &LogicalPlan) -> Result<()> {
    use JoinType::*;
    if !UnboundSource::is_below(rows)? {
        return fail!(
            Definition,
            "{SOURCE} must be in the query's FROM clause, not in a subquery of an expression"
        );
    }
    let mut node = rows;
    loop {
        node = match node {
            LogicalPlan::TableScan(_) => return Ok(()),
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::SubqueryAlias(_)
            | LogicalPlan::Unnest(_) => node.inputs()[0],
            LogicalPlan::Join(join) => match (UnboundSource::is_below(&join.left)?, join.join_type)
            {
                (true, Inner | Left | LeftSemi | LeftAnti) => &join.left,
                (false, Inner | Right | RightSemi | RightAnti) => &join.right,
                _ => {
                    return fail!(
                        Definition,
                        "this join keeps or drops a row of the lookup table by whether any event matches it, and a run sees only the new events; write {SOURCE} JOIN lookup or {SOURCE} LEFT JOIN lookup"
                    );
                }
            },
            other => return fail!(Definition, "{}", refusal(other)),
        };
    }
}

/// Why a table's query cannot have this step.
pub fn refusal(node: &LogicalPlan) -> String {
    match node {
        LogicalPlan::Window(_) => NO_WINDOWS.to_owned(),
        LogicalPlan::Limit(_) | LogicalPlan::Sort(_) => NO_LIMIT.to_owned(),
        LogicalPlan::Distinct(_) => NO_DISTINCT.to_owned(),
        LogicalPlan::Aggregate(_) => "an aggregate in a subquery would see only the new events; keep the one GROUP BY of the outermost SELECT".to_owned(),
        LogicalPlan::Union(_) | LogicalPlan::RecursiveQuery(_) => format!("a UNION would add its other rows again in each run; put all the events in {SOURCE}"),
        _ => "a table's query must be a SELECT of keys and measures, with its GROUP BY in the outermost SELECT".to_owned(),
    }
}
