//! A serialized plan has no place for the `FILTER` of a window call, so an executor would count
//! every row. This moves the condition into the argument: `f(CASE WHEN c THEN x END)`.

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, not_impl_err};
use datafusion::logical_expr::{
    Expr, LogicalPlan, Projection, Window, WindowFunctionDefinition, when,
};

use crate::functions::aggregate::Aggregate;
use crate::planner::is_plain;

/// What takes the place of `old`, if one of its calls has a filter.
pub(super) fn rewrite(old: &Window) -> Result<Option<LogicalPlan>> {
    let calls = old.window_expr.iter();
    let calls = calls.map(|call| call.clone().transform(without_filter).data());
    let calls = calls.collect::<Result<Vec<_>>>()?;
    if calls == old.window_expr {
        return Ok(None);
    }
    // A call's column is named after its text, and the plan above knows the old names.
    let new = LogicalPlan::Window(Window::try_new(calls, old.input.clone())?);
    let columns = new.schema().columns().into_iter().zip(old.schema.columns());
    let columns = columns.map(|(new, old)| match new == old {
        true => Expr::Column(new),
        false => Expr::Column(new).alias(old.name),
    });
    let renamed = Projection::try_new(columns.collect(), new.into())?;
    Ok(Some(LogicalPlan::Projection(renamed)))
}

fn without_filter(mut expr: Expr) -> Result<Transformed<Expr>> {
    let Expr::WindowFunction(call) = &mut expr else {
        return Ok(Transformed::no(expr));
    };
    let Some(filter) = call.params.filter.take() else {
        return Ok(Transformed::no(expr));
    };
    match (&call.fun, call.params.args.first_mut()) {
        (WindowFunctionDefinition::AggregateUDF(function), Some(values))
            if Aggregate::of(function).is_some() || is_plain(function) =>
        {
            *values = when(*filter, values.clone()).end()?;
            Ok(Transformed::yes(expr))
        }
        (function, _) => not_impl_err!(
            "on a cluster, a window call of {} cannot have a FILTER; put a CASE in its argument",
            function.name()
        ),
    }
}
