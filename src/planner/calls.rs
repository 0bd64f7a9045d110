//! Prepares calls for execution: casts become functions, settings become arguments, and constant
//! arguments are checked, so that a wrong one fails before any data is read.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{AggregateUDF, Cast, Expr, TryCast, WindowFunctionDefinition, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use super::options::Options;
use super::types::SketchType;
use crate::functions::Constant;
use crate::functions::aggregate::Aggregate;
use crate::functions::scalar::Scalar;

#[derive(Debug)]
pub(super) struct Calls;

impl FunctionRewrite for Calls {
    fn name(&self) -> &str {
        "hll_calls"
    }

    fn rewrite(
        &self,
        mut expr: Expr,
        _: &DFSchema,
        config: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        if let Some(call) = cast_as_call(&expr) {
            // DataFusion restores the name of a whole expression only, not of a grouping set's key.
            return Ok(Transformed::yes(call.alias(expr.schema_name().to_string())));
        }
        let changed = match &mut expr {
            Expr::ScalarFunction(call) => {
                if let Some(function) = Scalar::of(&call.func)
                    && let Some((position, constant)) = function.constant()
                    && let Some(argument) = call.args.get(position)
                {
                    check(function.label(), constant, argument)?;
                }
                false
            }
            Expr::AggregateFunction(call) => {
                aggregate(&mut call.func, &mut call.params.args, config)?
            }
            Expr::WindowFunction(call) => match &mut call.fun {
                WindowFunctionDefinition::AggregateUDF(function) => {
                    aggregate(function, &mut call.params.args, config)?
                }
                WindowFunctionDefinition::WindowUDF(_) => false,
            },
            _ => false,
        };
        Ok(Transformed::new_transformed(expr, changed))
    }
}

/// The call that does the work of a cast to a sketch type.
fn cast_as_call(expr: &Expr) -> Option<Expr> {
    let (Expr::Cast(Cast { expr: bytes, field }) | Expr::TryCast(TryCast { expr: bytes, field })) =
        expr
    else {
        return None;
    };
    use Scalar::{ToHyperLogLog, ToP4HyperLogLog, TryToHyperLogLog};
    let steps: &[Scalar] = match (SketchType::of(field)?, expr) {
        (SketchType::HyperLogLog, Expr::Cast(_)) => &[ToHyperLogLog],
        (SketchType::HyperLogLog, _) => &[TryToHyperLogLog],
        (SketchType::P4HyperLogLog, Expr::Cast(_)) => &[ToP4HyperLogLog],
        (SketchType::P4HyperLogLog, _) => &[TryToHyperLogLog, ToP4HyperLogLog],
    };
    Some(
        steps
            .iter()
            .fold(*bytes.clone(), |input, step| step.udf().call(vec![input])),
    )
}

/// Checks a call of an aggregate, lowers `approx_distinct`, and says whether it changed anything.
fn aggregate(
    udf: &mut Arc<AggregateUDF>,
    args: &mut Vec<Expr>,
    config: &ConfigOptions,
) -> Result<bool> {
    let Some(function) = Aggregate::of(udf) else {
        return Ok(false);
    };
    for (&constant, argument) in function.constants().iter().zip(args.iter().skip(1)) {
        check(function.label(), constant, argument)?;
    }
    if function != Aggregate::ApproxDistinct {
        return Ok(false);
    }
    // Accumulators see no settings, and an argument also survives serialization.
    *udf = if args.len() == 1 {
        args.push(lit(Options::of(config).approx_distinct_error));
        Aggregate::HllApproxDistinctBySetting.udf()
    } else {
        Aggregate::HllApproxDistinct.udf()
    };
    Ok(true)
}

fn check(function: &str, constant: Constant, argument: &Expr) -> Result<()> {
    // A parameter is checked when the statement runs, by the function itself.
    if argument.exists(|expr| Ok(matches!(expr, Expr::Placeholder(_))))? {
        return Ok(());
    }
    if argument.any_column_refs() || argument.contains_outer() {
        return Err(constant.varies(function));
    }
    let simplifier = ExprSimplifier::new(SimplifyContext::default());
    match simplifier.simplify(simplifier.coerce(argument.clone().unalias(), &DFSchema::empty())?)? {
        Expr::Literal(value, _) => constant.check(function, &value),
        _ => Err(constant.varies(function)),
    }
}
