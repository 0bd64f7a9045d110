//! The final stage of an aggregation, in batches that are sized in bytes.
//!
//! ```text
//! input partitions -> buckets, if memory is short -> sorted runs -> chunks -> results
//! ```

mod buckets;
mod combine;
mod merge;
mod order;
mod runs;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr, PhysicalSortExpr};
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, RecordOutput, SpillMetrics,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties, SpillManager,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::calls::{is_ours, merges_freely};
use buckets::make_runs;
use combine::{Combiner, KEY_ORDER};
use merge::chunks;
use runs::{RunMaker, in_task};

/// What each thread is taken to have if the pool does not say.
const DEFAULT_THREAD_BYTES: usize = 128 << 20;
/// Chunks that are combined at once. The one thread that reads the runs cannot supply more.
const MOST_CHUNKS_IN_PROGRESS: usize = 8;

/// Merges partial states into results, and emits them in one partition, sorted by their keys.
#[derive(Debug)]
pub(crate) struct SortedFinalExec {
    /// The node that this replaces, for its keys, calls and schema.
    stage: Arc<AggregateExec>,
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl SortedFinalExec {
    pub fn can_replace(stage: &AggregateExec) -> bool {
        let (calls, keys) = (stage.aggr_expr(), stage.group_expr().expr().len());
        matches!(
            stage.mode(),
            AggregateMode::Final | AggregateMode::FinalPartitioned
        ) && keys > 0
            && calls.iter().any(|call| is_ours(call))
            && calls.iter().all(|call| merges_freely(call))
            && can_sort(&stage.schema(), keys)
            && !stage.input().boundedness().is_unbounded()
    }

    pub fn new(stage: Arc<AggregateExec>, input: Arc<dyn ExecutionPlan>) -> Self {
        let keys = stage.output_group_expr().into_iter();
        let order = keys.map(|key| PhysicalSortExpr::new(key, KEY_ORDER));
        let properties = PlanProperties::new(
            EquivalenceProperties::new_with_orderings(stage.schema(), [order]),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self {
            stage,
            input,
            properties: Arc::new(properties),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }
}

fn can_sort(schema: &Schema, keys: usize) -> bool {
    let fields = schema.fields()[..keys].iter();
    let fields = fields.map(|field| SortField::new(field.data_type().clone()));
    RowConverter::supports_fields(&fields.collect::<Vec<_>>())
}

impl DisplayAs for SortedFinalExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        if !matches!(format, DisplayFormatType::TreeRender) {
            f.write_str("HllSorted")?;
        }
        self.stage.fmt_as(format, f)
    }
}

impl ExecutionPlan for SortedFinalExec {
    fn name(&self) -> &str {
        "HllSortedAggregateExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.stage.apply_expressions(visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let input = children.swap_remove(0);
        Ok(Arc::new(Self::new(Arc::clone(&self.stage), input)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let partitions = self.input.output_partitioning().partition_count();
        let threads = context.session_config().target_partitions();
        let thread_bytes = match context.memory_pool().memory_limit() {
            MemoryLimit::Finite(limit) => limit / threads.max(partitions),
            _ => DEFAULT_THREAD_BYTES,
        };
        let combiner = Arc::new(Combiner::new(
            &self.stage,
            &self.input.schema(),
            thread_bytes,
        )?);
        let spill_metrics = SpillMetrics::new(&self.metrics, 0);
        let spills = SpillManager::new(context.runtime_env(), spill_metrics, combiner.run_schema());
        let maker = RunMaker {
            combiner: Arc::clone(&combiner),
            spills: spills.with_compression_type(context.session_config().spill_compression()),
            // The first stage has the other half.
            most_bytes: thread_bytes / 2,
            pool: Arc::clone(context.memory_pool()),
        };
        let inputs = (0..partitions).map(|at| self.input.execute(at, Arc::clone(&context)));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let runs = async move {
            let runs = maker
                .open_few(make_runs(&maker, inputs).await?, partitions)
                .await?;
            Ok::<_, DataFusionError>(chunks(runs, maker.combiner))
        };
        let metrics = BaselineMetrics::new(&self.metrics, 0);
        let results = stream::once(runs).try_flatten().map(move |chunk| {
            let combiner = Arc::clone(&combiner);
            in_task(async move { combiner.results(&chunk?) })
        });
        let results = results
            .buffered(threads.min(MOST_CHUNKS_IN_PROGRESS))
            .map_ok(move |batch| batch.record_output(&metrics));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            results,
        )))
    }
}
