//! Adjusts each task as an executor decodes it.
//!
//! An execution engine is the usual place for this, but an executor that is given one loses
//! Ballista's pool of connections, whose type is private.

use std::sync::Arc;

use ballista_core::execution_plans::{
    RangeShuffleWriterExec, ShuffleWriterExec, SortShuffleWriterExec,
};
use datafusion_hll::cluster;
use datafusion_hll::datafusion::common::Result;
use datafusion_hll::datafusion::execution::TaskContext;
use datafusion_hll::datafusion::physical_plan::{ExecutionPlan, replace_children_if_necessary};

/// Makes a task ready to run, if `node` is its root, which is always a writer.
pub fn prepare(node: Arc<dyn ExecutionPlan>, ctx: &TaskContext) -> Result<Arc<dyn ExecutionPlan>> {
    let passes_through = node.is::<ShuffleWriterExec>();
    if !(passes_through
        || node.is::<SortShuffleWriterExec>()
        || node.is::<RangeShuffleWriterExec>())
    {
        return Ok(node);
    }
    let task = cluster::task(node, ctx.session_config().options())?;
    // The writer that shuffles by hash compacts views itself. Results leave through this one.
    if !passes_through {
        return Ok(task);
    }
    let inputs = task.children().into_iter().cloned().map(cluster::compact);
    let inputs = inputs.collect();
    replace_children_if_necessary(task, inputs)
}
