//! The query that turns the scan's rows into a table's rows, sorted by period and keys.
//!
//! Its columns are numbered, so no name from a user's file gets into a plan.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, SessionStateBuilder};
use datafusion::functions_aggregate::expr_fn::{count, max, sum};
use datafusion::prelude::{Expr, SessionContext, cast, col, lit};

use super::notes::{self, NOTE};
use super::remote;
use super::scan::SourceScan;
use crate::expr_fn::{approx_set_with, hll_convert, merge};
use crate::planner::add_memory_limit_rules;
use crate::rollup::table::{Definition, TypedColumn};

/// How many batches of dense sketches an executor's thread must hold: several operators share its
/// memory, and merging spill files takes a few batches of each.
const BATCHES_PER_THREAD: usize = 32;
/// What an executor is taken to have for each thread. Clients are not told the size of its pool.
const EXECUTOR_THREAD_BYTES: usize = 128 << 20;
/// The rows of a batch in this process, where the final stage sizes its own batches in bytes.
const LOCAL_BATCH_ROWS: usize = 8192;

/// The period, the keys, and then either the ids, or their sketches and a row count.
pub fn input_schema(table: &Definition, holds_events: bool) -> SchemaRef {
    let mut types = vec![DataType::Int32];
    types.extend(table.keys.iter().map(|key| key.kind.data_type()));
    if holds_events {
        types.extend(table.ids.iter().map(TypedColumn::data_type));
    } else {
        types.extend(table.ids.iter().map(|_| DataType::BinaryView));
        types.push(DataType::Int64);
    }
    let fields = types.into_iter().enumerate();
    let fields = fields.map(|(at, data_type)| Field::new(format!("c{at}"), data_type, true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// The period, and then the columns of a partition. Every source has been read to its end by the
/// time that the first row comes out.
pub async fn aggregate(
    ctx: &SessionContext,
    scan: &Arc<SourceScan>,
    table: &Definition,
) -> Result<SendableRecordBatchStream> {
    let input = |at: usize| col(format!("c{at}"));
    let (groups, ids) = (1 + table.keys.len(), table.ids.len());

    let mut calls = vec![match scan.holds_events {
        true => count(lit(1)).alias("n"),
        false => sum(input(groups + ids)).alias("n"),
    }];
    let mut sketches = Vec::new();
    for id in 0..ids {
        let (values, name) = (input(groups + id), format!("s{id}"));
        let (call, sketch) = match scan.holds_events {
            true => (approx_set_with(values, lit(&table.spec)), col(&name)),
            false => (
                merge(values),
                hll_convert(col(&name), lit(table.parsed_spec()?.layout_text())),
            ),
        };
        calls.push(call.alias(name));
        sketches.push(sketch);
    }

    let remote = remote::sources(ctx, scan, table)?;
    match (&remote, ctx.runtime_env().memory_pool.memory_limit()) {
        (Some(_), _) => fit_to_executors(ctx, table)?,
        (None, MemoryLimit::Finite(limit)) => fit_to_limit(ctx, scan, table, limit)?,
        (None, _) => {}
    }
    // The aggregation's batches are views into one buffer, which a sort charges in full for each.
    let is_remote = remote.is_some();
    let owned = |expr: Expr, data_type: &DataType| match data_type {
        DataType::Utf8View if is_remote => cast(expr, DataType::LargeUtf8),
        DataType::BinaryView if is_remote => cast(expr, DataType::LargeBinary),
        _ => expr,
    };
    let values = (0..groups).map(input).chain([col("n")]).chain(sketches);
    let schema = table.schema();
    let types = schema.fields().iter().map(|field| field.data_type());
    let columns = values
        .zip([&DataType::Int32].into_iter().chain(types))
        .enumerate();
    let columns = columns.map(|(at, (expr, of))| owned(expr, of).alias(format!("out{at}")));
    let mut columns: Vec<_> = columns.collect();
    let order = (0..groups).map(|at| col(format!("out{at}")).sort(true, false));

    let rows: Arc<dyn TableProvider> = match &remote {
        Some(sources) => {
            calls.push(max(col(NOTE)).alias(NOTE));
            columns.push(col(NOTE));
            Arc::clone(sources) as _
        }
        None => Arc::new(StreamingTable::try_new(
            Arc::clone(&scan.schema),
            scan.streams(),
        )?),
    };
    let sorted = ctx
        .read_table(rows)?
        .aggregate((0..groups).map(input).collect(), calls)?
        .select(columns)?
        .sort(order.collect())?
        .execute_stream()
        .await?;
    match remote {
        Some(sources) => notes::take(sorted, &sources, scan, groups).await,
        None => Ok(sorted),
    }
}

/// Gives the session a final stage that keeps within `limit`, and batches to suit it.
fn fit_to_limit(
    ctx: &SessionContext,
    scan: &SourceScan,
    table: &Definition,
    limit: usize,
) -> Result<()> {
    let (config, spec) = (ctx.copied_config(), table.parsed_spec()?);
    let mut rows = LOCAL_BATCH_ROWS;
    if !scan.holds_events {
        // The first stage takes in a whole batch of stored sketches before it looks at its memory.
        let dense_bytes = match spec.format.reads_small_sketches_dense() {
            true => table.ids.len() << spec.precision(),
            false => 1,
        };
        let batch_bytes = limit / config.target_partitions() / BATCHES_PER_THREAD;
        rows = (batch_bytes / dense_bytes).clamp(1, rows);
    }
    let builder = SessionStateBuilder::new_from_existing(ctx.state());
    let builder = builder.with_config(config.with_batch_size(rows));
    *ctx.state_ref().write() = add_memory_limit_rules(builder).build();
    Ok(())
}

/// Sizes the session's batches so that an executor can hold them if every sketch is dense.
fn fit_to_executors(ctx: &SessionContext, table: &Definition) -> Result<()> {
    let config = ctx.copied_config();
    let batch_bytes = EXECUTOR_THREAD_BYTES / BATCHES_PER_THREAD;
    // Between stages a register takes a byte.
    let row_bytes = table.ids.len() << table.parsed_spec()?.precision();
    let rows = (batch_bytes / row_bytes).clamp(1, config.batch_size());
    let reserved = config.options().execution.sort_spill_reservation_bytes;
    *ctx.state_ref().write().config_mut() = config
        .with_batch_size(rows)
        .with_sort_spill_reservation_bytes(reserved.min(2 * batch_bytes));
    Ok(())
}
