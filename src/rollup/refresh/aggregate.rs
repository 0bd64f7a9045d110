//! The query that turns a run's inputs into a table's rows, sorted by period and keys.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Int32Type, Int64Type};
use datafusion::catalog::TableProvider;
use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::functions_aggregate::expr_fn::{count, sum};
use datafusion::logical_expr::expr::Case;
use datafusion::prelude::{DataFrame, Expr, SessionContext, cast, col, lit, try_cast};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::batch_sizes::{fit_to_executors, fit_to_limit};
use super::census::Census;
use super::expected_rows::ExpectedRows;
use super::merge::overflow;
use super::reading::with_cast_advice;
use super::rows::{PERIOD, Rows};
use crate::expr_fn::hll_convert;
use crate::rollup::definition::{Definition, Function, Measure, TablePlan};
use crate::rollup::distributed::{is_client, remote_source};
use crate::rollup::source::{Body, EVENTS, SourceTable};

/// The period, and then the columns of a partition. By the time that this returns, every input has been
/// read to its end and found good, and the `census` is complete.
pub async fn aggregate(
    session: &SessionContext,
    table: &Definition,
    plan: &TablePlan,
    census: &Arc<Census>,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let (scan, measures) = (&census.scan, table.measures().split_off(1));
    // An executor reports only by way of the rows that it gives, so a skipped row could go uncounted there.
    let skips_rows = (scan.options.bad_rows.as_ref()).is_some_and(|bad| bad.allowance() > 0);
    // A batch's frame may run on the cluster, but its rows come to the client.
    let is_remote = is_client(session)
        && !skips_rows
        && !scan
            .inputs
            .iter()
            .any(|input| matches!(input.body, Body::Frame(_)));
    let source: Arc<dyn TableProvider> = if is_remote {
        fit_to_executors(session, &measures)?;
        remote_source(&session.copied_config(), scan)?
    } else {
        run_here(session);
        fit_to_limit(session, &measures, scan.layout.holds_sketches)?;
        Arc::new(SourceTable(Arc::clone(scan)))
    };
    let rows = Rows::new(
        &session.state(),
        plan,
        &measures,
        &source,
        scan.layout.holds_sketches,
        is_remote,
    )?;
    let frame = match is_remote {
        true => census.count_on_cluster(session, &rows).await?,
        false => census.count_in_passing(session, &rows).await?,
    };
    let mut sorted = sorted_groups(frame, &rows, table, scan.layout.holds_sketches, is_remote)?
        .execute_stream()
        .await?;
    // A sort takes in all of its rows before it gives the first.
    let first = (&mut sorted)
        .try_filter(|batch| std::future::ready(batch.num_rows() > 0))
        .try_next()
        .await
        .map_err(|error| with_cast_advice(error, &scan.options))?;
    let width = 1 + table.schema().fields().len();
    if let Some(overflows) = first.as_ref().and_then(|batch| batch.columns().get(width))
        && let Some(Some(measure)) = overflows.as_primitive::<Int32Type>().iter().next()
    {
        return Err(overflow(&table.measures()[measure as usize]));
    }

    // Stored row counts may be any numbers, so only counts of rows can be checked.
    let mut expected = (!rows.has_events).then(|| ExpectedRows::new(census.admitted()));
    let count_at = 1 + rows.keys.len();
    let batches = stream::iter(first.map(Ok))
        .chain(sorted)
        .map(Some)
        .chain(stream::iter([None]));
    let checked = batches.filter_map(move |batch| {
        std::future::ready(match batch {
            None => expected
                .as_ref()
                .and_then(|expected| expected.finish().err())
                .map(Err),
            Some(batch) => Some(batch.and_then(|batch| {
                if let Some(expected) = &mut expected {
                    let periods = batch.column(0).as_primitive::<Int32Type>().iter();
                    let counts = batch.column(count_at).as_primitive::<Int64Type>().values();
                    periods
                        .zip(counts)
                        .try_for_each(|(period, &count)| expected.take(period, count as u64))?;
                }
                Ok(batch.project(&Vec::from_iter(0..width))?)
            })),
        })
    });
    Ok(checked.boxed())
}

/// Has the session run its queries in this process, with each lookup table in memory once.
fn run_here(session: &SessionContext) {
    let shared = session.state_ref();
    if is_client(session) {
        let mut builder = SessionStateBuilder::new_from_existing(session.state());
        *builder.query_planner() = None;
        *shared.write() = builder.build();
    }
    shared
        .write()
        .config_mut()
        .options_mut()
        .optimizer
        .repartition_joins = false;
}

/// The period and the columns of a partition, in order. If the table has sums that can overflow, a last
/// column has the number of one that did, and the rows in which it is not NULL come first.
fn sorted_groups(
    frame: DataFrame,
    rows: &Rows,
    table: &Definition,
    holds_sketches: bool,
    is_remote: bool,
) -> Result<DataFrame> {
    let groups = [vec![col(PERIOD)], rows.keys.clone()].concat();
    let mut measures = table.measures();
    let mut events = count(lit(1_i64));
    if rows.has_events {
        measures[0].function = Function::Sum;
        events = sum(cast(
            col(EVENTS),
            measures[0].wide_type().unwrap_or(DataType::Int64),
        ));
    }
    let calls = [events].into_iter().chain(rows.calls.iter().cloned());
    let calls = calls
        .enumerate()
        .map(|(at, call)| call.alias(format!("m{at}")));

    let (mut values, mut overflows) = (groups.clone(), Vec::new());
    for (at, measure) in measures.iter().enumerate() {
        let result = col(format!("m{at}"));
        values.push(match (table, measure.wide_type()) {
            (Definition::Flags(_), None) if holds_sketches => in_layout(result, measure)?,
            (_, Some(_)) => {
                let narrow = try_cast(result.clone(), measure.value_type.arrow());
                overflows.push((
                    Box::new(narrow.clone().is_null().and(result.is_not_null())),
                    Box::new(lit(at as i32)),
                ));
                narrow
            }
            _ => result,
        });
    }
    let schema = table.schema();
    let types = [&DataType::Int32]
        .into_iter()
        .chain(schema.fields().iter().map(|field| field.data_type()));
    // On a cluster the aggregation's batches are views into one buffer, which a sort charges in full for each.
    let owned = |(value, data_type): (Expr, &DataType)| match data_type {
        DataType::Utf8View if is_remote => cast(value, DataType::LargeUtf8),
        DataType::BinaryView if is_remote => cast(value, DataType::LargeBinary),
        _ => value,
    };
    let mut columns: Vec<_> = values.into_iter().zip(types).map(owned).collect();
    let mut order = Vec::from_iter(0..groups.len());
    if !overflows.is_empty() {
        order.insert(0, columns.len());
        columns.push(Expr::Case(Case::new(None, overflows, None)));
    }
    let columns = columns
        .into_iter()
        .enumerate()
        .map(|(at, column)| column.alias(format!("out{at}")));
    let order = order
        .into_iter()
        .map(|at| col(format!("out{at}")).sort(true, false));
    frame
        .aggregate(groups, calls.collect())?
        .select(columns.collect::<Vec<_>>())?
        .sort(order.collect())
}

/// A flag table stores the sketches of its sources at its own precision, and in its own format.
fn in_layout(result: Expr, measure: &Measure) -> Result<Expr> {
    Ok(match measure.parsed_spec()? {
        Some(spec) => hll_convert(result, lit(spec.layout_text())),
        None => result,
    })
}
