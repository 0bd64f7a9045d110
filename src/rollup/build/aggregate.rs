//! The query that turns the scan's rows into a table's rows, sorted by period and keys.
//!
//! Its columns are numbered, so no name from a user's file gets into a plan.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::functions_aggregate::expr_fn::{count, max, sum};
use datafusion::prelude::{Expr, SessionContext, cast, col, lit};

use super::notes::{self, NOTE};
use super::remote;
use super::scan::Scan;
use crate::expr_fn::{approx_set_with, hll_convert, merge};
use crate::format::Role;
use crate::rollup::table::{Definition, Named};

/// How many batches of dense sketches a thread's memory must hold: several operators share it, and
/// merging spill files takes a few batches of each.
const BATCHES_PER_THREAD: usize = 32;
/// What an executor is taken to have for each thread. Clients are not told the size of its pool.
const EXECUTOR_THREAD_BYTES: usize = 128 << 20;

/// The period, the keys, and then either the ids, or their sketches and a row count.
pub fn input_schema(table: &Definition, holds_events: bool) -> SchemaRef {
    let mut types = vec![DataType::Int32];
    types.extend(table.keys.iter().map(|key| key.kind.data_type()));
    if holds_events {
        types.extend(table.ids.iter().map(Named::data_type));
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
    scan: &Arc<Scan>,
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
                hll_convert(
                    col(&name),
                    lit(table.parsed_spec()?.text_of(&[Role::Shape])),
                ),
            ),
        };
        calls.push(call.alias(name));
        sketches.push(sketch);
    }

    let remote = remote::sources(ctx, scan, table)?;
    // The aggregation's batches are views into one buffer, which a sort charges in full for each.
    let is_limited = fit_to_memory(ctx, table, remote.is_some())?;
    let owned = |expr: Expr, data_type: &DataType| match data_type {
        DataType::Utf8View if is_limited => cast(expr, DataType::LargeUtf8),
        DataType::BinaryView if is_limited => cast(expr, DataType::LargeBinary),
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

/// Sizes the session's batches for this table's sketches, and says whether memory is limited.
fn fit_to_memory(ctx: &SessionContext, table: &Definition, is_remote: bool) -> Result<bool> {
    let config = ctx.copied_config();
    let thread_bytes = match ctx.runtime_env().memory_pool.memory_limit() {
        _ if is_remote => EXECUTOR_THREAD_BYTES,
        MemoryLimit::Finite(limit) => limit / config.target_partitions(),
        _ => return Ok(false),
    };
    let batch_bytes = thread_bytes / BATCHES_PER_THREAD;
    // Between stages a register takes a byte.
    let row_bytes = table.ids.len() << table.parsed_spec()?.precision();
    let rows = (batch_bytes / row_bytes).clamp(1, config.batch_size());
    let reserved = config.options().execution.sort_spill_reservation_bytes;
    *ctx.state_ref().write().config_mut() = config
        .with_batch_size(rows)
        .with_sort_spill_reservation_bytes(reserved.min(2 * batch_bytes));
    Ok(true)
}
