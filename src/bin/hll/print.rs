//! Results on standard output. Arrow's formatters write binary values in hex at any depth.

use std::io::{self, Write};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::json::{WriterBuilder, writer::LineDelimited};
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::arrow::util::pretty::pretty_format_batches_with_options;
use datafusion::common::{DataFusionError, Result, exec_err};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;

const CELLS: FormatOptions = FormatOptions::new()
    .with_null("NULL")
    .with_display_error(false);

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// Aligned columns
    Table,
    /// A header, then a line per row
    Csv,
    /// One object per line
    Json,
}

/// Prints a result, and stops early if its reader has gone.
pub async fn print(mut batches: SendableRecordBatchStream, format: Format) -> Result<()> {
    let no_rows = RecordBatch::new_empty(batches.schema());
    let encode = match format {
        Format::Table => {
            let mut all = vec![no_rows];
            all.extend(batches.try_collect::<Vec<_>>().await?);
            let table = pretty_format_batches_with_options(&all, &CELLS)?;
            return write(format!("{table}\n").as_bytes()).map(drop);
        }
        Format::Csv => csv,
        Format::Json => json,
    };
    // The header waits for the first batch, so a query that fails at once prints nothing.
    let first = batches.try_next().await?.unwrap_or(no_rows);
    let mut open = write(&encode(&first, true)?)?;
    while open && let Some(batch) = batches.try_next().await? {
        open = write(&encode(&batch, false)?)?;
    }
    Ok(())
}

/// Returns whether anyone still reads the output.
pub fn write(bytes: &[u8]) -> Result<bool> {
    let mut out = io::stdout().lock();
    match out.write_all(bytes).and_then(|()| out.flush()) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        Err(error) => exec_err!("cannot write the result: {error}"),
    }
}

/// Arrow's own CSV writer refuses structs and lists.
fn csv(batch: &RecordBatch, is_first: bool) -> Result<Vec<u8>> {
    let failed = |error: csv::Error| DataFusionError::External(error.into());
    let mut writer = csv::Writer::from_writer(Vec::new());
    if is_first {
        writer
            .write_record(batch.schema().fields().iter().map(|field| field.name()))
            .map_err(failed)?;
    }
    let columns = batch.columns().iter().map(|column| {
        Ok((
            ArrayFormatter::try_new(column, &CELLS)?,
            column.logical_nulls(),
        ))
    });
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let mut cell = String::new();
    for row in 0..batch.num_rows() {
        for (formatter, nulls) in &columns {
            cell.clear();
            if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                formatter.value(row).write(&mut cell)?;
            }
            writer.write_field(&cell).map_err(failed)?;
        }
        writer.write_record(None::<&[u8]>).map_err(failed)?;
    }
    Ok(writer.into_inner().map_err(|error| error.into_error())?)
}

fn json(batch: &RecordBatch, _is_first: bool) -> Result<Vec<u8>> {
    let schema = batch.schema_ref();
    for (index, field) in schema.fields().iter().enumerate() {
        // Most readers would keep only one of two equal keys.
        if schema.index_of(field.name())? != index {
            return exec_err!(
                "two columns are named {}; for JSON, rename one with AS",
                field.name()
            );
        }
    }
    let mut writer = WriterBuilder::new()
        .with_explicit_nulls(true)
        .build::<_, LineDelimited>(Vec::new());
    writer.write(batch)?;
    writer.finish()?;
    Ok(writer.into_inner())
}
