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
        let changed = match &mut expr {
            Expr::Cast(Cast { expr: bytes, field }) => match SketchType::of(field) {
                Some(target) => return Ok(Transformed::yes(cast(std::mem::take(bytes), target))),
                None => false,
            },
            Expr::TryCast(TryCast { expr: bytes, field }) => match SketchType::of(field) {
                Some(target) => {
                    return Ok(Transformed::yes(try_cast(std::mem::take(bytes), target)));
                }
                None => false,
            },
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

fn cast(bytes: Expr, target: SketchType) -> Expr {
    let function = match target {
        SketchType::HyperLogLog => Scalar::ToHyperLogLog,
        SketchType::P4HyperLogLog => Scalar::ToP4HyperLogLog,
    };
    function.udf().call(vec![bytes])
}

fn try_cast(bytes: Expr, target: SketchType) -> Expr {
    let valid = Scalar::TryToHyperLogLog.udf().call(vec![bytes]);
    match target {
        SketchType::HyperLogLog => valid,
        SketchType::P4HyperLogLog => cast(valid, target),
    }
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
    if let (Some(constant), Some(argument)) = (function.constant(), args.get(1)) {
        check(function.label(), constant, argument)?;
    }
    if function != Aggregate::ApproxDistinct {
        return Ok(false);
    }
    // Accumulators see no settings, and an argument also survives serialization.
    if args.len() == 1 {
        args.push(lit(Options::of(config).approx_distinct_error));
    }
    *udf = Aggregate::HllApproxDistinct.udf();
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
        Expr::Literal(value, _) => constant.read(function, &value, None).map(drop),
        _ => Err(constant.varies(function)),
    }
}
