//! Finds the columns whose values end up in a stored sketch, and those whose type was inferred.

use std::collections::BTreeSet;

use datafusion::common::Result;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};

use super::table::columns_of;

/// The names of the columns that `approx_set` hashes, followed back through aliases.
pub fn sketched_columns(plan: &LogicalPlan) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    // From the top down, so a name is known before the node that gives it is reached.
    plan.apply_with_subqueries(|node| {
        let outputs = node.schema().fields().iter().enumerate();
        let outputs = outputs.filter(|(_, field)| names.contains(field.name()));
        for at in outputs.map(|(at, _)| at).collect::<Vec<_>>() {
            match node {
                LogicalPlan::Projection(projection) => carried(&projection.expr[at], &mut names)?,
                LogicalPlan::Aggregate(aggregate) => {
                    let name = node.schema().field(at).name();
                    for expr in aggregate.group_expr.iter().chain(&aggregate.aggr_expr) {
                        if expr.schema_name().to_string() == *name {
                            carried(expr, &mut names)?;
                        }
                    }
                }
                LogicalPlan::Union(union) => {
                    let inputs = union.inputs.iter();
                    let fields = inputs.filter_map(|input| input.schema().fields().get(at));
                    names.extend(fields.map(|field| field.name().clone()));
                }
                _ => {}
            }
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                let (name, args) = match expr {
                    Expr::AggregateFunction(call) => (call.func.name(), &call.params.args),
                    Expr::WindowFunction(call) => (call.fun.name(), &call.params.args),
                    _ => return Ok(TreeNodeRecursion::Continue),
                };
                if let ("approx_set", Some(values)) = (name, args.first()) {
                    carried(values, &mut names)?;
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(names)
}

/// Adds the columns whose values, and so whose type, `expr` may pass on.
fn carried(expr: &Expr, names: &mut BTreeSet<String>) -> Result<()> {
    let visit = |expr: &Expr| {
        match expr {
            Expr::Column(column) => drop(names.insert(column.name.clone())),
            Expr::Case(case) => {
                let results = case.when_then_expr.iter().map(|(_, then)| then);
                for result in results.chain(&case.else_expr) {
                    carried(result, names)?;
                }
                return Ok(TreeNodeRecursion::Jump);
            }
            // Arithmetic says that its operands are numbers.
            Expr::BinaryExpr(binary) if binary.op != Operator::StringConcat => {
                return Ok(TreeNodeRecursion::Jump);
            }
            Expr::AggregateFunction(call) if matches!(call.func.name(), "sum" | "avg") => {
                return Ok(TreeNodeRecursion::Jump);
            }
            _ => {}
        }
        Ok(TreeNodeRecursion::Continue)
    };
    expr.apply(visit).map(drop)
}

/// The names of the columns of text files in `plan` that are numbers because of their values.
pub fn inferred_columns(plan: &LogicalPlan) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    plan.apply_with_subqueries(|node| {
        let inferred = columns_of(node)?
            .into_iter()
            .filter(|column| column.inferred);
        names.extend(inferred.map(|column| column.name));
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(names)
}
