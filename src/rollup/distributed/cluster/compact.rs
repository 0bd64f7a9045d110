//! Keeps view arrays from inflating what a task sends.
//!
//! A slice of a view array keeps all of its buffers, and Arrow's IPC writes them all. An aggregation
//! emits slices of one array, and Arrow Flight slices any batch over 2 MiB again. So each batch is cut
//! into pieces that Flight leaves alone, and each piece gets buffers of its own.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayData, BinaryViewArray, RecordBatch, StringViewArray, make_array,
};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::scalar::copy_array_data;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

const FLIGHT_BYTES: usize = 2 << 20;
/// Flight may charge each buffer of a batch with the whole message that it was read from.
const BUFFERS_PER_COLUMN: usize = 4;
const LEAST_PIECE_BYTES: usize = 64 << 10;

/// `plan`, with its output in small batches that share no view buffers.
pub fn compact(plan: Arc<dyn ExecutionPlan>) -> Arc<dyn ExecutionPlan> {
    Arc::new(Compacted(plan))
}

/// The bytes in the buffers that views point into, at any depth.
fn viewed_bytes(data: &ArrayData) -> usize {
    match data.data_type() {
        DataType::BinaryView | DataType::Utf8View => {
            data.buffers()[1..].iter().map(|buffer| buffer.len()).sum()
        }
        // A dictionary is sent once, not with each batch.
        DataType::Dictionary(..) => 0,
        _ => data.child_data().iter().map(viewed_bytes).sum(),
    }
}

fn owned(data: ArrayData) -> Result<ArrayData> {
    Ok(match data.data_type() {
        _ if viewed_bytes(&data) == 0 => data,
        DataType::BinaryView => BinaryViewArray::from(data).gc().into_data(),
        DataType::Utf8View => StringViewArray::from(data).gc().into_data(),
        _ => {
            // A slice of a list also keeps the elements of the other rows.
            let copy = copy_array_data(&data);
            let children = copy.child_data().iter().cloned().map(owned);
            let children = children.collect::<Result<_>>()?;
            copy.into_builder().child_data(children).build()?
        }
    })
}

fn cut(batch: &RecordBatch, pieces: &mut Vec<RecordBatch>) -> Result<()> {
    let columns = batch.columns().iter();
    let columns = columns.map(|column| owned(column.to_data()));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let most = FLIGHT_BYTES / BUFFERS_PER_COLUMN / columns.len().max(1);
    let bytes: usize = columns.iter().map(viewed_bytes).sum();
    let (count, rows) = (
        bytes.div_ceil(most.max(LEAST_PIECE_BYTES)),
        batch.num_rows(),
    );
    if columns.is_empty() {
        pieces.push(batch.clone());
    } else if count <= 1 || rows <= 1 {
        let columns = columns.into_iter().map(make_array).collect();
        pieces.push(RecordBatch::try_new(batch.schema(), columns)?);
    } else {
        let step = (rows / count).max(1);
        for start in (0..rows).step_by(step) {
            cut(&batch.slice(start, step.min(rows - start)), pieces)?;
        }
    }
    Ok(())
}

/// It passes for the node that it wraps, because Ballista finds nodes by their type, and matches
/// metrics to the scheduler's plan by position.
#[derive(Debug)]
struct Compacted(Arc<dyn ExecutionPlan>);

impl DisplayAs for Compacted {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt_as(format, f)
    }
}

impl ExecutionPlan for Compacted {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn downcast_delegate(&self) -> Option<&dyn ExecutionPlan> {
        Some(self.0.as_ref())
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.0.children()
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.0.metrics()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.0.apply_expressions(visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        replace_children_if_necessary(Arc::clone(&self.0), children).map(compact)
    }

    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Arc::clone(&self.0).reset_state().map(compact)
    }

    fn execute(
        &self,
        partition: usize,
        ctx: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let batches = self.0.execute(partition, ctx)?.map(|batch| -> Result<_> {
            let mut pieces = Vec::new();
            cut(&batch?, &mut pieces)?;
            Ok(stream::iter(pieces).map(Ok))
        });
        let pieces = batches.try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            pieces,
        )))
    }
}
