//! What goes into and comes out of the first stage's tables, however its groups are arranged.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::collect;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;

use super::time_keys;
use crate::exec::groups::{Arguments, Groups};

fn evaluate(expressions: &[Arc<dyn PhysicalExpr>], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    let arrays = expressions
        .iter()
        .map(|expression| expression.evaluate(batch)?.into_array(batch.num_rows()));
    arrays.collect()
}

/// All the keys of a batch, and the arguments of each call.
pub(super) fn keys_and_calls(
    stage: &AggregateExec,
    batch: &RecordBatch,
) -> Result<(Vec<ArrayRef>, Vec<Arguments>)> {
    let keys = stage
        .group_expr()
        .expr()
        .iter()
        .map(|(key, _)| time_keys::evaluate(key, batch));
    let calls = stage
        .aggr_expr()
        .iter()
        .zip(stage.filter_expr())
        .map(|(call, filter)| {
            Ok(Arguments {
                values: evaluate(&call.expressions(), batch)?,
                filter: evaluate(filter.as_slice(), batch)?.pop(),
                hashed: None,
            })
        });
    Ok((keys.collect::<Result<_>>()?, calls.collect::<Result<_>>()?))
}

/// Queues the next piece of `table` in batches of at most `rows`, and says whether there was one.
pub(super) fn take_piece(
    table: &mut Groups,
    queue: &mut VecDeque<RecordBatch>,
    rows: usize,
) -> Result<bool> {
    let Some(piece) = table.take()? else {
        return Ok(false);
    };
    let total = piece.num_rows();
    queue.extend(
        (0..total)
            .step_by(rows)
            .map(|start| piece.slice(start, rows.min(total - start))),
    );
    Ok(true)
}

/// The set `()` has a row even over no input. DataFusion knows what it holds.
pub(super) async fn over_no_input(
    stage: &Arc<AggregateExec>,
    context: &Arc<TaskContext>,
) -> Result<Vec<RecordBatch>> {
    let nothing = Arc::new(EmptyExec::new(stage.input().schema()));
    let stage = replace_children_if_necessary(Arc::clone(stage) as _, vec![nothing])?;
    collect(stage, Arc::clone(context)).await
}
