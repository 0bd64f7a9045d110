//! Lets `approx_set(v)` and `approx_set(CAST(v AS VARCHAR))` stand in one query.
//!
//! DataFusion leaves casts out of the names that it gives columns, so an aggregate with both calls
//! would have two columns of one name, which it refuses. A call with a cast gets a fuller name
//! inside the aggregate, and its usual name as an alias for the rest of the query.

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, RawAggregateExpr};

use crate::functions::aggregate::Aggregate;

#[derive(Debug)]
pub(super) struct CastNames;

impl CastNames {
    /// Expression planners have no names, and cannot be downcast.
    pub fn is(planner: &dyn ExprPlanner) -> bool {
        format!("{planner:?}") == format!("{Self:?}")
    }
}

impl ExprPlanner for CastNames {
    fn plan_aggregate(&self, raw: RawAggregateExpr) -> Result<PlannerResult<RawAggregateExpr>> {
        let is_cast = |expr: &Expr| Ok(matches!(expr, Expr::Cast(_) | Expr::TryCast(_)));
        match raw.args.first() {
            Some(values) if Aggregate::of(&raw.func).is_some() && values.exists(is_cast)? => {}
            _ => return Ok(PlannerResult::Original(raw)),
        }
        let mut call = AggregateFunction::new_udf(
            raw.func,
            raw.args,
            raw.distinct,
            raw.filter,
            raw.order_by,
            raw.null_treatment,
        );
        let usual_name = call.func.schema_name(&call.params)?;
        let values = &mut call.params.args[0];
        *values = values.clone().alias(values.to_string());
        Ok(PlannerResult::Planned(
            Expr::AggregateFunction(call).alias(usual_name),
        ))
    }
}
