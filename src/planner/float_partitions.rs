//! The analyzer rule that puts all NaNs in one partition of a window that calls one of our functions.
//!
//! DataFusion compares floats by their bits, and so makes a partition for each sign of NaN.

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, WindowFunctionDefinition, lit, when,
};
use datafusion::optimizer::AnalyzerRule;

use crate::functions::aggregate::Aggregate;

#[derive(Debug)]
pub(super) struct FloatPartitions;

impl AnalyzerRule for FloatPartitions {
    fn name(&self) -> &str {
        "hll_float_partitions"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        plan.transform_up_with_subqueries(|node| {
            let schema = match &node {
                LogicalPlan::Window(window) if window.window_expr.iter().any(is_our_call) => {
                    window.input.schema().clone()
                }
                _ => return Ok(Transformed::no(node)),
            };
            // The calls of one node must keep the same keys as each other, so all of them change.
            let names = NamePreserver::new(&node);
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                let corrected = expr.transform(|mut expr| {
                    let changed = match &mut expr {
                        Expr::WindowFunction(call) => {
                            unite_nans(&mut call.params.partition_by, &schema)?
                        }
                        _ => false,
                    };
                    Ok(Transformed::new_transformed(expr, changed))
                })?;
                Ok(corrected.update_data(|expr| name.restore(expr)))
            })
        })
        .data()
    }
}

fn is_our_call(expr: &Expr) -> bool {
    match expr {
        Expr::Alias(alias) => is_our_call(&alias.expr),
        Expr::WindowFunction(call) => match &call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => Aggregate::of(function).is_some(),
            WindowFunctionDefinition::WindowUDF(_) => false,
        },
        _ => false,
    }
}

/// Gives each float among `keys` one NaN, and says whether there was any float.
fn unite_nans(keys: &mut [Expr], schema: &DFSchema) -> Result<bool> {
    let mut changed = false;
    for key in keys {
        let Some(data_type) = key.get_type(schema).ok().filter(|of| of.is_floating()) else {
            continue;
        };
        let number = |value: f64| ScalarValue::from(value).cast_to(&data_type).map(lit);
        // DataFusion puts a NaN beyond the infinity of its sign.
        let is_nan =
            (key.clone().lt(number(f64::NEG_INFINITY)?)).or(key.clone().gt(number(f64::INFINITY)?));
        *key = when(is_nan, number(f64::NAN)?).otherwise(key.clone())?;
        changed = true;
    }
    Ok(changed)
}
