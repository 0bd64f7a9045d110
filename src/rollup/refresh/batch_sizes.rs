//! Sizes the batches of a run's session to the memory that there is.

use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::prelude::SessionContext;

use crate::planner::add_memory_limit_rules;
use crate::rollup::definition::{Function, Measure};
use crate::sketch::Spec;

/// How many batches of dense sketches an executor's thread must hold: several operators share its
/// memory, and merging spill files takes a few batches of each.
const BATCHES_PER_THREAD: usize = 32;
/// What an executor is taken to have for each thread. Clients are not told the size of its pool.
const EXECUTOR_THREAD_BYTES: usize = 128 << 20;
/// The rows of a batch in this process, where the final stage sizes its own batches in bytes.
const LOCAL_BATCH_ROWS: usize = 8192;

/// The spec of each column of sketches. Where it is not known, the default stands in.
fn specs(measures: &[Measure]) -> Result<Vec<Spec>> {
    let sketches = measures.iter().filter(|measure| measure.is_sketch());
    sketches
        .map(|sketch| Ok(sketch.parsed_spec()?.unwrap_or_default()))
        .collect()
}

/// Under a memory limit, gives the session a final stage that keeps within it, and batches to suit that.
pub fn fit_to_limit(
    ctx: &SessionContext,
    measures: &[Measure],
    holds_sketches: bool,
) -> Result<()> {
    let MemoryLimit::Finite(limit) = ctx.runtime_env().memory_pool.memory_limit() else {
        return Ok(());
    };
    let config = ctx.copied_config();
    let mut rows = LOCAL_BATCH_ROWS;
    if holds_sketches
        || measures
            .iter()
            .any(|measure| measure.function == Function::Merge)
    {
        // The first stage takes in a whole batch of stored sketches before it looks at its memory.
        let dense = specs(measures)?
            .into_iter()
            .filter(|spec| spec.format.reads_small_sketches_dense());
        let dense_bytes: usize = dense.map(|spec| 1 << spec.precision()).sum();
        let batch_bytes = limit / config.target_partitions() / BATCHES_PER_THREAD;
        rows = (batch_bytes / dense_bytes.max(1)).clamp(1, rows);
    }
    let builder = SessionStateBuilder::new_from_existing(ctx.state());
    let builder = builder.with_config(config.with_batch_size(rows));
    *ctx.state_ref().write() = add_memory_limit_rules(builder).build();
    Ok(())
}

/// Sizes the session's batches so that an executor can hold them if every sketch is dense.
pub fn fit_to_executors(ctx: &SessionContext, measures: &[Measure]) -> Result<()> {
    let config = ctx.copied_config();
    let batch_bytes = EXECUTOR_THREAD_BYTES / BATCHES_PER_THREAD;
    // Between stages a register takes a byte.
    let row_bytes: usize = specs(measures)?
        .iter()
        .map(|spec| 1 << spec.precision())
        .sum();
    let rows = (batch_bytes / row_bytes.max(1)).clamp(1, config.batch_size());
    let reserved = config.options().execution.sort_spill_reservation_bytes;
    *ctx.state_ref().write().config_mut() = config
        .with_batch_size(rows)
        .with_sort_spill_reservation_bytes(reserved.min(2 * batch_bytes));
    Ok(())
}
