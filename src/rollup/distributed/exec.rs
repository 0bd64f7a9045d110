//! The plan node that reads the parts which its input lists.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::cast::as_large_string_array;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::utils::take_function_args;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::json::from_json;
use super::reading::Reading;

/// Footers that a task asks for at a time, which hides a store's latency.
const OPENED_AHEAD: usize = 4;

#[derive(Debug)]
pub(super) struct ReadExec {
    pub reading: Arc<Reading>,
    pub columns: Vec<usize>,
    parts: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ReadExec {
    pub fn new(
        reading: Arc<Reading>,
        columns: Vec<usize>,
        parts: Arc<dyn ExecutionPlan>,
    ) -> Result<Self> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::new(reading.schema.project(&columns)?)),
            Partitioning::UnknownPartitioning(parts.output_partitioning().partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Self {
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
            reading,
            columns,
            parts,
        })
    }
}

impl DisplayAs for ReadExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for ReadExec {
    fn name(&self) -> &str {
        "HllReadExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.parts]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let [parts] = take_function_args(self.name(), children)?;
        let reading = Arc::clone(&self.reading);
        Ok(Arc::new(Self::new(reading, self.columns.clone(), parts)?))
    }

    fn execute(
        &self,
        partition: usize,
        ctx: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let listed = self.parts.execute(partition, Arc::clone(&ctx))?;
        let parts = listed.and_then(|batch| async move {
            let parts = as_large_string_array(batch.column(0))?.iter().flatten();
            let parts = parts.map(|part| from_json(part.as_bytes()));
            Ok(stream::iter(parts.collect::<Vec<_>>()))
        });
        let (reading, columns) = (Arc::clone(&self.reading), self.columns.clone());
        let opened = parts.try_flatten().map(move |part| {
            let (reading, columns, ctx) = (Arc::clone(&reading), columns.clone(), Arc::clone(&ctx));
            async move { reading.open(part?, columns, ctx).await }
        });
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let batches = opened.buffered(OPENED_AHEAD).try_flatten();
        let batches = batches.map_ok(move |batch| batch.record_output(&metrics));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
