//! The optimizer rule that makes all NaNs one group, in aggregates that call our functions.
//!
//! DataFusion groups floats by their bits. NaN has many bit patterns (`0.0 / 0.0` has the sign bit
//! on x86, and `'NaN'` does not), so one key would be counted in several rows that look the same.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{CaseExpr, CastExpr, binary, case, lit};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};

use crate::functions::aggregate::Aggregate;

type Key = Arc<dyn PhysicalExpr>;

/// Must come before DataFusion's rules, which rely on how a key is sorted and partitioned.
#[derive(Debug)]
pub(super) struct FloatKeys;

impl PhysicalOptimizerRule for FloatKeys {
    fn name(&self) -> &str {
        "hll_float_keys"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            let first_stage = node.downcast_ref::<AggregateExec>().filter(|stage| {
                let mut calls = stage.aggr_expr().iter();
                *stage.mode() == AggregateMode::Partial
                    && calls.any(|call| Aggregate::of(call.fun()).is_some())
            });
            Ok(match first_stage.map(with_one_nan).transpose()?.flatten() {
                Some(stage) => Transformed::yes(Arc::new(stage) as _),
                None => Transformed::no(node),
            })
        })
        .data()
    }
}

/// The stage with its float keys made uniform, if it has any that are not yet.
fn with_one_nan(stage: &AggregateExec) -> Result<Option<AggregateExec>> {
    let (old, schema) = (stage.group_expr(), stage.input().schema());
    let mut keys = old.expr().to_vec();
    let mut changed = false;
    for (key, _) in &mut keys {
        if key.data_type(&schema)?.is_floating() && !is_uniform(key, &schema)? {
            *key = uniform(key, &schema)?;
            changed = true;
        }
    }
    if !changed {
        return Ok(None);
    }
    let (nulls, sets) = (old.null_expr().to_vec(), old.groups().to_vec());
    let stage = AggregateExec::try_new(
        AggregateMode::Partial,
        PhysicalGroupBy::new(keys, nulls, sets, old.has_grouping_set()),
        stage.aggr_expr().to_vec(),
        stage.filter_expr().to_vec(),
        Arc::clone(stage.input()),
        stage.input_schema(),
    );
    stage.map(Some)
}

/// `key`, with one NaN for all. It is made of DataFusion's own expressions, so that it can be
/// serialized. Those put a NaN beyond the infinity of its sign.
fn uniform(key: &Key, schema: &Schema) -> Result<Key> {
    let field = key.return_field(schema)?;
    let beyond = |operator, infinity| {
        binary(
            Arc::clone(key),
            operator,
            number(infinity, field.data_type())?,
            schema,
        )
    };
    let (below, above) = (
        beyond(Operator::Lt, f64::NEG_INFINITY)?,
        beyond(Operator::Gt, f64::INFINITY)?,
    );
    let is_nan = binary(below, Operator::Or, above, schema)?;
    let nan = number(f64::NAN, field.data_type())?;
    let uniform = case(None, vec![(is_nan, nan)], Some(Arc::clone(key)))?;
    Ok(match field.metadata().is_empty() {
        true => uniform,
        false => Arc::new(CastExpr::new_with_target_field(uniform, field, None)),
    })
}

fn is_uniform(key: &Key, schema: &Schema) -> Result<bool> {
    let original = key.downcast_ref::<CaseExpr>().and_then(CaseExpr::else_expr);
    original.map_or(Ok(false), |original| Ok(uniform(original, schema)?.eq(key)))
}

fn number(value: f64, data_type: &DataType) -> Result<Key> {
    Ok(lit(ScalarValue::from(value).cast_to(data_type)?))
}
