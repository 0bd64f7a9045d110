//! Notices the one way in which numbers read as text mislead without failing: "10" sorts before "9".

use std::collections::{BTreeMap, BTreeSet};

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Between, BinaryExpr, Expr, LogicalPlan, Operator};

use super::table::columns_of;

/// A warning for each undeclared column of numbers that `plan` puts in order, matched by name.
pub fn text_order_warnings(plan: &LogicalPlan) -> Result<Vec<String>> {
    let (mut numbers, mut ordered) = (BTreeMap::new(), BTreeSet::new());
    // From the top down, so a name is ordered before the projection that gives it is reached.
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::Projection(projection) = node {
            for expr in &projection.expr {
                if let Expr::Alias(alias) = expr
                    && ordered.contains(&alias.name)
                {
                    ordered.extend(alias.expr.try_as_col().map(|column| column.name.clone()));
                }
            }
        }
        let mut note =
            |expr: &Expr| ordered.extend(expr.try_as_col().map(|column| column.name.clone()));
        let columns = columns_of(node)?.into_iter();
        numbers
            .extend(columns.filter_map(|column| Some((column.name.clone(), column.why_text()?))));
        if let LogicalPlan::Sort(sort) = node {
            sort.expr.iter().for_each(|key| note(&key.expr));
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                ordered_by(expr).into_iter().for_each(&mut note);
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    numbers.retain(|name, _| ordered.contains(name));
    let warning = |why| format!("10 will come before 9: {why}");
    Ok(numbers.into_values().map(warning).collect())
}

/// The operands that `expr` orders as they are. Compared with a number, text is cast to one.
fn ordered_by(expr: &Expr) -> Vec<&Expr> {
    let extreme = |name: &str| matches!(name, "min" | "max" | "least" | "greatest");
    let columns = |operands: &[&Expr]| {
        operands
            .iter()
            .all(|operand| operand.try_as_col().is_some())
    };
    match expr {
        Expr::ScalarFunction(call) if extreme(call.name()) => call.args.iter().collect(),
        Expr::AggregateFunction(call) => {
            let args = call
                .params
                .args
                .iter()
                .filter(|_| extreme(call.func.name()));
            args.chain(call.params.order_by.iter().map(|key| &key.expr))
                .collect()
        }
        Expr::WindowFunction(call) => {
            let args = call.params.args.iter().filter(|_| extreme(call.fun.name()));
            args.chain(call.params.order_by.iter().map(|key| &key.expr))
                .collect()
        }
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq,
            right,
        }) if columns(&[left, right]) => {
            vec![left, right]
        }
        Expr::Between(Between {
            expr, low, high, ..
        }) if columns(&[expr, low, high]) => vec![expr],
        _ => Vec::new(),
    }
}
