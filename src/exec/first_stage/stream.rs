//! One partition of the first stage, where one grouping set has all the keys.
//!
//! ```text
//! input -> finest -> states -+-----------------> output
//!                            +-> coarser sets ->
//! ```
//!
//! The final stage merges whatever it is sent, so under memory pressure either table is simply
//! emitted early.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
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
use crate::exec::groups::{Arguments, Groups};

pub(super) fn start(
    stage: Arc<AggregateExec>,
    cache_keys: bool,
    partition: usize,
    context: Arc<TaskContext>,
    metrics: &ExecutionPlanMetricsSet,
) -> Result<SendableRecordBatchStream> {
    let (input, group_by, schema) = (stage.input(), stage.group_expr(), stage.schema());
    let keys = group_by.expr().len();
    let mut fields = schema.fields().to_vec();
    let coarser = if group_by.has_grouping_set() {
        fields.remove(keys);
        let columns = group_by.as_final().expr()[..keys].to_vec();
        let sets = PhysicalGroupBy::new(
            columns,
            group_by.null_expr().to_vec(),
            group_by.groups().to_vec(),
            true,
        );
        Some((
            sets,
            Groups::new(Arc::clone(&schema), stage.aggr_expr(), cache_keys)?,
        ))
    } else {
        None
    };

    let probe = SkipProbe::new(input.as_ref(), &context)?;
    let consumer =
        MemoryConsumer::new(format!("HllAggregateExec[{partition}]")).with_can_spill(true);
    let pass = PartitionStream {
        input: Some(input.execute(partition, Arc::clone(&context))?),
        finest: Groups::new(Arc::new(Schema::new(fields)), stage.aggr_expr(), cache_keys)?,
        coarser,
        flushing_finest: false,
        flushing_coarser: false,
        states: VecDeque::new(),
        output: VecDeque::new(),
        probe: Some(probe),
        saw_rows: false,
        reservation: consumer.register(context.memory_pool()),
        metrics: BaselineMetrics::new(metrics, partition),
        input_rows: MetricBuilder::new(metrics).counter("hll_first_stage_rows", partition),
        skipped_rows: MetricBuilder::new(metrics).counter("skipped_aggregation_rows", partition),
        stage,
        context,
    };
    let batches = stream::try_unfold(pass, |mut pass| async {
        Ok(pass.next().await?.map(|batch| (batch, pass)))
    });
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
}

struct PartitionStream {
    stage: Arc<AggregateExec>,
    context: Arc<TaskContext>,
    /// `None` once it has ended.
    input: Option<SendableRecordBatchStream>,
    finest: Groups,
    /// The grouping sets over the finest keys, and the groups of all but the finest set.
    coarser: Option<(PhysicalGroupBy, Groups)>,
    /// Whether each table is being emptied.
    flushing_finest: bool,
    flushing_coarser: bool,
    /// Finest states on their way to the other sets and the output.
    states: VecDeque<RecordBatch>,
    output: VecDeque<RecordBatch>,
    /// `None` once rows pass through unaggregated.
    probe: Option<SkipProbe>,
    saw_rows: bool,
    reservation: MemoryReservation,
    metrics: BaselineMetrics,
    /// On a cluster this is the only sign of the node, which the scheduler's plan does not have.
    input_rows: Count,
    skipped_rows: Count,
}

/// DataFusion describes a set by the keys that it leaves out.
pub(super) fn holds_all_keys(left_out: &[bool]) -> bool {
    !left_out.contains(&true)
}

impl PartitionStream {
    /// Always does the work that is nearest to the output, so that little waits in between.
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let compute = self.metrics.elapsed_compute().clone();
        let batch_size = self.context.session_config().batch_size();
        loop {
            if let Some(batch) = self.output.pop_front() {
                return Ok(Some(batch.record_output(&self.metrics)));
            }
            let timer = compute.timer();
            if let (true, Some((_, coarser))) = (self.flushing_coarser, &mut self.coarser) {
                self.flushing_coarser = take_piece(coarser, &mut self.output, batch_size)?;
                self.reserve();
            } else if let Some(states) = self.states.pop_front() {
                self.distribute(states, None)?;
            } else if self.flushing_finest {
                self.flushing_finest = take_piece(&mut self.finest, &mut self.states, batch_size)?;
                self.reserve();
            } else if let Some(input) = &mut self.input {
                timer.done();
                let batch = input.try_next().await?;
                let _timer = compute.timer();
                match batch {
                    Some(batch) => self.consume(&batch)?,
                    None => (self.input, self.flushing_finest) = (None, true),
                }
            } else if self
                .coarser
                .as_ref()
                .is_some_and(|(_, coarser)| coarser.len() > 0)
            {
                self.flushing_coarser = true;
            } else if self.coarser.take().is_some() && !self.saw_rows {
                self.output
                    .extend(over_no_input(&self.stage, &self.context).await?);
            } else {
                return Ok(None);
            }
        }
    }

    fn consume(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        self.saw_rows = true;
        self.input_rows.add(batch.num_rows());
        let (keys, mut calls) = keys_and_calls(&self.stage, batch)?;
        let Some(mut probe) = self.probe.take() else {
            self.skipped_rows.add(batch.num_rows());
            if self.coarser.is_some() {
                self.finest.hash(&mut calls)?;
            }
            return self.distribute(self.finest.pass(keys, &calls)?, Some(&calls));
        };
        self.finest.update(&keys, &calls)?;
        let gives_up = probe.gives_up(batch.num_rows(), self.finest.len());
        if gives_up || !self.reserve() {
            self.flushing_finest = true;
            probe.restart();
        }
        self.probe = (!gives_up).then_some(probe);
        Ok(())
    }

    /// Sends finest states to the sets that asked for them. If each is of one row, `rows` has the
    /// arguments that they were made from, which are quicker to take in.
    fn distribute(&mut self, batch: RecordBatch, rows: Option<&[Arguments]>) -> Result<()> {
        let Some((sets, coarser)) = &mut self.coarser else {
            self.output.push_back(batch);
            return Ok(());
        };
        let states = &batch.columns()[sets.expr().len()..];
        for (left_out, mut keys) in sets.groups().iter().zip(evaluate_group_by(sets, &batch)?) {
            if holds_all_keys(left_out) {
                keys.extend_from_slice(states);
                self.output
                    .push_back(RecordBatch::try_new(self.stage.schema(), keys)?);
            } else if let Some(calls) = rows {
                coarser.update(&keys, calls)?;
            } else {
                coarser.merge(&keys, states)?;
            }
        }
        self.flushing_coarser = !self.reserve();
        Ok(())
    }

    /// Whether the pool has room for both tables.
    fn reserve(&self) -> bool {
        let coarser = self.coarser.as_ref().map_or(0, |(_, groups)| groups.size());
        self.reservation
            .try_resize(self.finest.size() + coarser)
            .is_ok()
    }
}
