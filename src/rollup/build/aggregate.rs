//! The query that turns the scan's rows into a table's rows, sorted by period and keys.
//!
//! Its columns are numbered, so no name from a user's file gets into a plan.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::Result;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::prelude::{Expr, SessionContext, cast, col, lit};

use super::scan::Scan;
use crate::expr_fn::{approx_set_with, hll_convert, merge};
use crate::format::Role;
use crate::rollup::table::{Definition, Named};

/// How many batches of dense sketches a thread's memory must hold: several operators share it, and
/// merging spill files takes a few batches of each.
const BATCHES_PER_THREAD: usize = 32;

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

    // The aggregation's batches are views into one buffer, which a sort charges in full for each.
    let is_limited = fit_to_memory(ctx, table)?;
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
    let order = (0..groups).map(|at| col(format!("out{at}")).sort(true, false));

    let rows = StreamingTable::try_new(Arc::clone(&scan.schema), scan.streams())?;
    ctx.read_table(Arc::new(rows))?
        .aggregate((0..groups).map(input).collect(), calls)?
        .select(columns.collect::<Vec<_>>())?
        .sort(order.collect())?
        .execute_stream()
        .await
}

/// Sizes the session's batches for this table's sketches, and says whether memory is limited.
fn fit_to_memory(ctx: &SessionContext, table: &Definition) -> Result<bool> {
    let MemoryLimit::Finite(limit) = ctx.runtime_env().memory_pool.memory_limit() else {
        return Ok(false);
    };
    let shared = ctx.state_ref();
    let mut state = shared.write();
    let config = state.config().clone();
    let batch_bytes = limit / config.target_partitions() / BATCHES_PER_THREAD;
    // Between stages a register takes a byte.
    let row_bytes = table.ids.len() << table.parsed_spec()?.precision();
    let rows = (batch_bytes / row_bytes).clamp(1, config.batch_size());
    let reserved = config.options().execution.sort_spill_reservation_bytes;
    *state.config_mut() = config
        .with_batch_size(rows)
        .with_sort_spill_reservation_bytes(reserved.min(2 * batch_bytes));
    Ok(true)
}
