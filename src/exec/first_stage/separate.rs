//! One partition of the first stage, where no grouping set has all the keys, as in `((a), (b))`.
//!
//! Grouping by all the keys could give a group for each row, so each set has a table over its own keys
//! alone. The values are hashed once for all of them.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, PhysicalGroupBy, evaluate_group_by};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, Count, ExecutionPlanMetricsSet, MetricBuilder, RecordOutput,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{TryStreamExt, stream};

use super::batches::{keys_and_calls, over_no_input, take_piece};
use super::probe::SkipProbe;
use crate::exec::groups::Groups;

struct SetTable {
    /// The positions of its keys among the stage's columns. The set `()` has the grouping id for its key.
    keys: Vec<usize>,
    grouping_id: ScalarValue,
    groups: Groups,
    /// `None` once rows pass through unaggregated.
    probe: Option<SkipProbe>,
    is_flushing: bool,
}

pub(super) fn start(
    stage: Arc<AggregateExec>,
    cache_keys: bool,
    partition: usize,
    context: Arc<TaskContext>,
    metrics: &ExecutionPlanMetricsSet,
) -> Result<SendableRecordBatchStream> {
    let (input, group_by, schema) = (stage.input(), stage.group_expr(), stage.schema());
    let (id_at, probe) = (
        group_by.expr().len(),
        SkipProbe::new(input.as_ref(), &context)?,
    );
    let mut tables = Vec::new();
    for (left_out, grouping_id) in group_by
        .groups()
        .iter()
        .zip(grouping_ids(group_by, &schema)?)
    {
        let mut keys: Vec<_> = (0..id_at).filter(|&key| !left_out[key]).collect();
        keys.extend(keys.is_empty().then_some(id_at));
        let columns = Vec::from_iter(keys.iter().copied().chain(id_at + 1..schema.fields().len()));
        let groups = Groups::new(
            Arc::new(schema.project(&columns)?),
            stage.aggr_expr(),
            cache_keys,
        )?;
        tables.push(SetTable {
            keys,
            grouping_id,
            groups,
            probe: Some(probe.clone()),
            is_flushing: false,
        });
    }
    let consumer =
        MemoryConsumer::new(format!("HllAggregateExec[{partition}]")).with_can_spill(true);
    let pass = SeparateSets {
        input: Some(input.execute(partition, Arc::clone(&context))?),
        tables,
        output: VecDeque::new(),
        saw_rows: false,
        reservation: consumer.register(context.memory_pool()),
        metrics: BaselineMetrics::new(metrics, partition),
        input_rows: MetricBuilder::new(metrics).counter("hll_first_stage_rows", partition),
        stage,
        context,
    };
    let batches = stream::try_unfold(pass, |mut pass| async {
        Ok(pass.next().await?.map(|batch| (batch, pass)))
    });
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
}

/// The id that DataFusion gives each set. `schema` starts with the keys.
fn grouping_ids(group_by: &PhysicalGroupBy, schema: &Schema) -> Result<Vec<ScalarValue>> {
    let keys = group_by.expr().len();
    let row = schema.fields()[..keys]
        .iter()
        .map(|key| (key.name(), new_null_array(key.data_type(), 1)));
    let columns = group_by.as_final().expr()[..keys].to_vec();
    let sets = PhysicalGroupBy::new(
        columns,
        group_by.null_expr().to_vec(),
        group_by.groups().to_vec(),
        true,
    );
    let evaluated = evaluate_group_by(&sets, &RecordBatch::try_from_iter(row)?)?;
    evaluated
        .iter()
        .map(|set| ScalarValue::try_from_array(&set[keys], 0))
        .collect()
}

struct SeparateSets {
    stage: Arc<AggregateExec>,
    context: Arc<TaskContext>,
    /// `None` once it has ended.
    input: Option<SendableRecordBatchStream>,
    tables: Vec<SetTable>,
    output: VecDeque<RecordBatch>,
    saw_rows: bool,
    reservation: MemoryReservation,
    metrics: BaselineMetrics,
    input_rows: Count,
}

impl SeparateSets {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let compute = self.metrics.elapsed_compute().clone();
        let batch_size = self.context.session_config().batch_size();
        loop {
            if let Some(batch) = self.output.pop_front() {
                return Ok(Some(batch.record_output(&self.metrics)));
            }
            if let Some(table) = self.tables.iter_mut().find(|table| table.is_flushing) {
                let (_timer, mut states) = (compute.timer(), VecDeque::new());
                table.is_flushing = take_piece(&mut table.groups, &mut states, batch_size)?;
                for states in states {
                    self.output.push_back(table.widened(&self.stage, &states)?);
                }
                self.reserve();
            } else if let Some(input) = &mut self.input {
                let batch = input.try_next().await?;
                let _timer = compute.timer();
                match batch {
                    Some(batch) if batch.num_rows() == 0 => {}
                    Some(batch) => self.consume(&batch)?,
                    None => {
                        self.input = None;
                        self.flush_all();
                    }
                }
            } else if !std::mem::replace(&mut self.saw_rows, true) {
                self.output
                    .extend(over_no_input(&self.stage, &self.context).await?);
            } else {
                return Ok(None);
            }
        }
    }

    fn consume(&mut self, batch: &RecordBatch) -> Result<()> {
        let rows = batch.num_rows();
        self.saw_rows = true;
        self.input_rows.add(rows);
        let (all_keys, mut calls) = keys_and_calls(&self.stage, batch)?;
        self.tables[0].groups.hash(&mut calls)?;
        for table in &mut self.tables {
            let key = |&at: &usize| {
                all_keys
                    .get(at)
                    .cloned()
                    .map_or_else(|| table.grouping_id.to_array_of_size(rows), Ok)
            };
            let keys = table.keys.iter().map(key).collect::<Result<Vec<_>>>()?;
            let Some(probe) = &mut table.probe else {
                self.output
                    .push_back(table.widened(&self.stage, &table.groups.pass(keys, &calls)?)?);
                continue;
            };
            table.groups.update(&keys, &calls)?;
            if probe.gives_up(rows, table.groups.len()) {
                (table.probe, table.is_flushing) = (None, true);
            }
        }
        if !self.reserve() {
            self.flush_all();
        }
        Ok(())
    }

    fn flush_all(&mut self) {
        for table in &mut self.tables {
            table.is_flushing = true;
            table.probe.iter_mut().for_each(SkipProbe::restart);
        }
    }

    /// Whether the pool has room for all the tables.
    fn reserve(&self) -> bool {
        let size = self.tables.iter().map(|table| table.groups.size()).sum();
        self.reservation.try_resize(size).is_ok()
    }
}

impl SetTable {
    /// This set's keys and `states`, with the other keys as NULLs and with its grouping id.
    fn widened(&self, stage: &AggregateExec, states: &RecordBatch) -> Result<RecordBatch> {
        let (schema, rows) = (stage.schema(), states.num_rows());
        let key = |at: usize| match self.keys.iter().position(|&own| own == at) {
            Some(own) => Arc::clone(states.column(own)),
            None => new_null_array(schema.field(at).data_type(), rows),
        };
        let mut columns: Vec<ArrayRef> = (0..stage.group_expr().expr().len()).map(key).collect();
        columns.push(self.grouping_id.to_array_of_size(rows)?);
        columns.extend_from_slice(&states.columns()[self.keys.len()..]);
        Ok(RecordBatch::try_new(schema, columns)?)
    }
}
