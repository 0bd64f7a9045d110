//! Turns adaptive planning off where it would give wrong rows.
//!
//! - In a `UNION`, that planner has every task run a branch that ends in one partition, such as an
//!   aggregate with no keys. The branch's rows come several times, and rows of the other branches
//!   are lost.
//! - It has optimizer rules of its own in place of the session's, so it lacks those of the plugin
//!   that keep grouping sets, `RANGE` frames and keys that are NaN right.

use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use datafusion_hll::datafusion::arrow::datatypes::SchemaRef;
use datafusion_hll::datafusion::common::Result;
use datafusion_hll::datafusion::common::tree_node::TreeNodeRecursion;
use datafusion_hll::datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion_hll::datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion_hll::datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_hll::datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use datafusion_hll::datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{TryStreamExt, stream};

/// The same `plan`, which runs with adaptive planning off.
pub fn turned_off(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = plan.schema();
    let query = Arc::new(NotAdaptive {
        schema: Arc::clone(&schema),
        plan,
    });
    Ok(Arc::new(StreamingTableExec::try_new(
        schema,
        vec![query],
        None,
        [],
        false,
        None,
    )?))
}

/// Whether adaptive planning gives the right rows for `query`.
pub fn can_adapt(query: &LogicalPlan) -> Result<bool> {
    let is_sets = |key: &Expr| matches!(key, Expr::GroupingSet(_));
    let mut can_adapt = true;
    query.apply_with_subqueries(|node| {
        can_adapt &= match node {
            LogicalPlan::Union(_) | LogicalPlan::Window(_) => false,
            LogicalPlan::Aggregate(aggregate) => {
                let mut keys = aggregate
                    .schema
                    .fields()
                    .iter()
                    .take(aggregate.group_expr.len());
                !aggregate.group_expr.iter().any(is_sets)
                    && !keys.any(|key| key.data_type().is_floating())
            }
            _ => true,
        };
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(can_adapt)
}

/// Ballista sends the settings that a query has when it starts to run.
#[derive(Debug)]
struct NotAdaptive {
    schema: SchemaRef,
    plan: Arc<dyn ExecutionPlan>,
}

impl PartitionStream for NotAdaptive {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, ctx: Arc<TaskContext>) -> SendableRecordBatchStream {
        let config = ctx
            .session_config()
            .clone()
            .with_ballista_adaptive_query_planner(false);
        let ctx = TaskContext::default()
            .with_session_config(config)
            .with_runtime(ctx.runtime_env());
        let started = execute_stream(Arc::clone(&self.plan), Arc::new(ctx));
        let batches = stream::iter([started]).try_flatten();
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            batches,
        ))
    }
}
