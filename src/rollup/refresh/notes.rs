//! What executors saw of the sources, which the ledger needs before anything is written.
//!
//! Each part ends with a row that holds a note. Its period is its own and earlier than any date, so
//! it passes through the aggregation and is sorted to the front. A note is kept or lost with the
//! rows of its task, however often that is retried. So the notes also tell whether the cluster's
//! result is whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, AsArray, Int32Array, Int64Array, LargeStringArray, RecordBatch, new_null_array,
};
use datafusion::arrow::datatypes::{Int32Type, Int64Type, SchemaRef};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::scan::SourceScan;
use crate::rollup::distributed::RemoteTable;
use crate::rollup::distributed::wire::{from_json, to_json};
use crate::rollup::table::Period;

/// The column of notes, which is the last.
pub const NOTE: &str = "note";

#[derive(Serialize, Deserialize)]
struct Note {
    rows: Vec<(Period, u64)>,
    absent: Vec<String>,
    warnings: Vec<String>,
}

fn period_of(part: usize) -> i32 {
    i32::MIN + part as i32
}

/// The note of a part, once `scan` has read it.
pub fn write(scan: &SourceScan, part: usize, schema: SchemaRef) -> Result<RecordBatch> {
    let source = &scan.sources[0];
    let note = to_json(&Note {
        rows: Vec::from_iter(source.rows()),
        absent: Vec::from_iter(source.absent()),
        warnings: scan.options.warnings.take(),
    })?;
    let fields = scan.schema.fields().iter();
    let mut row = Vec::from_iter(fields.map(|field| new_null_array(field.data_type(), 1)));
    row[0] = Arc::new(Int32Array::from(vec![period_of(part)]));
    if let (false, Some(count)) = (scan.holds_events, row.last_mut()) {
        *count = Arc::new(Int64Array::from(vec![1]));
    }
    row.push(Arc::new(LargeStringArray::from(vec![note])));
    Ok(RecordBatch::try_new(schema, row)?)
}

/// Gives `scan` the notes from the front of a cluster's result, and returns the rest. `count` is the
/// position of the column of row counts.
pub async fn take(
    result: SendableRecordBatchStream,
    sources: &RemoteTable,
    scan: &SourceScan,
    count: usize,
) -> Result<SendableRecordBatchStream> {
    let last = result.schema().fields().len() - 1;
    let columns = Vec::from_iter(0..last);
    let schema = Arc::new(result.schema().project(&columns)?);
    let mut result = result.fuse();
    let (mut parts, mut rest) = (sources.parts(), None);
    while rest.is_none()
        && let Some(batch) = result.try_next().await?
    {
        let notes = batch.column(last).as_string::<i64>();
        let found = notes.len() - notes.null_count();
        for (note, row) in notes.iter().take(found).zip(counts(&batch, count)) {
            let part = parts.next();
            let part = part.filter(|part| row == (Some(period_of(part.number)), 1));
            let (part, note) = part.zip(note).ok_or_else(not_whole)?;
            let note: Note = from_json(note.as_bytes())?;
            scan.sources[part.source].add_rows(note.rows);
            scan.sources[part.source].add_absent(note.absent);
            (note.warnings.into_iter()).for_each(|warning| scan.options.warnings.add(warning));
        }
        rest = (found < notes.len()).then(|| Ok(batch.slice(found, notes.len() - found)));
    }
    if parts.next().is_some() {
        return Err(not_whole());
    }

    let mut owed = ExpectedRows::new(scan);
    let batches = stream::iter(rest).chain(result).map(Some);
    let checked = batches
        .chain(stream::iter([None]))
        .filter_map(move |batch| {
            std::future::ready(match batch {
                Some(batch) => Some(batch.and_then(|batch| {
                    counts(&batch, count).try_for_each(|(period, rows)| owed.pay(period, rows))?;
                    Ok(batch.project(&columns)?)
                })),
                None => owed.close().err().map(Err),
            })
        });
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, checked)))
}

fn counts(batch: &RecordBatch, count: usize) -> impl Iterator<Item = (Period, u64)> {
    let counts = batch.column(count).as_primitive::<Int64Type>().iter();
    let periods = batch.column(0).as_primitive::<Int32Type>().iter();
    periods.zip(counts.map(|count| count.unwrap_or(0) as u64))
}

fn not_whole() -> DataFusionError {
    exec_datafusion_err!("the cluster lost or repeated some rows; run the rollup again")
}

/// The events that each period must come with. A partition is put in place only when the next period
/// starts or the rows end, and by then its own has been checked.
struct ExpectedRows {
    /// `None` if the sources are sketches, whose row counts may be any number.
    rows: Option<BTreeMap<Period, u64>>,
    open: Option<Period>,
}

impl ExpectedRows {
    fn new(scan: &SourceScan) -> Self {
        let mut rows = BTreeMap::<_, u64>::new();
        for source in scan.sources.iter().filter(|_| scan.holds_events) {
            let mut new = source.rows();
            new.retain(|period, _| !source.input.read.held.contains_key(period));
            for (period, count) in new {
                *rows.entry(period).or_default() += count;
            }
        }
        Self {
            rows: scan.holds_events.then_some(rows),
            open: None,
        }
    }

    fn pay(&mut self, period: Period, count: u64) -> Result<()> {
        if self.open != Some(period) {
            self.close()?;
            self.open = Some(period);
        }
        if let Some(rows) = &mut self.rows {
            let left = rows.entry(period).or_default();
            *left = left.checked_sub(count).ok_or_else(not_whole)?;
        }
        Ok(())
    }

    fn close(&self) -> Result<()> {
        match self.rows.as_ref().zip(self.open) {
            Some((rows, period)) if rows[&period] > 0 => Err(not_whole()),
            _ => Ok(()),
        }
    }
}
