//! Keeps Ballista from losing rows of a `UNION` with a branch that reads no table.
//!
//! Such a branch starts from a node that reports no metrics. In the tasks that run other branches,
//! Ballista replaces it by one that does. The scheduler then takes a task whose list of metrics has
//! another length for finished, and drops its output. So every task gets the second kind of node.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, new_null_array};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

type Plan = Arc<dyn ExecutionPlan>;

pub(super) fn with_metrics(task: Plan) -> Result<Plan> {
    task.transform_up(|node| match node.is::<UnionExec>() {
        true => node.transform_up(in_memory),
        false => Ok(Transformed::no(node)),
    })
    .data()
}

fn in_memory(node: Plan) -> Result<Transformed<Plan>> {
    let rows = usize::from(node.is::<PlaceholderRowExec>());
    if rows == 0 && !node.is::<EmptyExec>() {
        return Ok(Transformed::no(node));
    }
    let schema = node.schema();
    let nulls = schema.fields().iter();
    let nulls = nulls.map(|field| new_null_array(field.data_type(), rows));
    let size = RecordBatchOptions::new().with_row_count(Some(rows));
    let batch = RecordBatch::try_new_with_options(Arc::clone(&schema), nulls.collect(), &size)?;
    let partitions = vec![vec![batch]; node.output_partitioning().partition_count()];
    Ok(Transformed::yes(MemorySourceConfig::try_new_exec(
        &partitions,
        schema,
        None,
    )?))
}
