//! The optimizer rule that makes all NaNs one group, in an aggregate that calls our functions or
//! has grouping sets.
//!
//! DataFusion groups floats by their bits. NaN has many bit patterns (`0.0 / 0.0` has the sign bit
//! on x86, and `'NaN'` does not), so one key would be counted in several rows that look the same.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::config::ConfigOptions;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{CaseExpr, binary, case, lit};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;

use super::replace_keys::{KeyExpr, replace_keys};
use crate::exec::is_ours;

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
        replace_keys(plan, |stage, key| {
            let has_our_call = stage.aggr_expr().iter().any(|call| is_ours(call));
            match has_our_call || stage.group_expr().has_grouping_set() {
                true => replacement(key, &stage.input().schema()),
                false => Ok(None),
            }
        })
    }
}

/// What takes the place of `key`, if it is a float that is not uniform yet.
fn replacement(key: &KeyExpr, schema: &Schema) -> Result<Option<KeyExpr>> {
    let is_at_risk = key.data_type(schema)?.is_floating() && !is_uniform(key, schema)?;
    is_at_risk.then(|| uniform(key, schema)).transpose()
}

/// `key`, with one NaN for all. It is made of DataFusion's own expressions, so that it can be
/// serialized. Those put a NaN beyond the infinity of its sign.
fn uniform(key: &KeyExpr, schema: &Schema) -> Result<KeyExpr> {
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
    case(None, vec![(is_nan, nan)], Some(Arc::clone(key)))
}

fn is_uniform(key: &KeyExpr, schema: &Schema) -> Result<bool> {
    let original = key.downcast_ref::<CaseExpr>().and_then(CaseExpr::else_expr);
    original.map_or(Ok(false), |original| Ok(uniform(original, schema)?.eq(key)))
}

fn number(value: f64, data_type: &DataType) -> Result<KeyExpr> {
    Ok(lit(ScalarValue::from(value).cast_to(data_type)?))
}
