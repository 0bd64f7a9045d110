//! `hll rollup`.

use std::io::Write;
use std::path::PathBuf;

use datafusion::common::{Result, TableReference, plan_err};
use datafusion_hll::Spec;
use datafusion_hll::files::{Sources, TextOptions};
use datafusion_hll::rollup::{Grain, IdType, Progress, Rollup, SketchTables, Summary};
use indicatif::{HumanBytes, HumanCount, ProgressBar, ProgressStyle};

use crate::error::warn;
use crate::session::context;
use crate::shared_args::{TextArgs, given, table};
use crate::watchdog::CtrlC;
use crate::{depth, script, statement};

#[derive(clap::Args)]
pub struct Args {
    /// A file, folder or glob of Parquet, CSV or JSON lines, or a sketch table; local or s3://
    source: String,

    /// The folder of the sketch table; local or s3://
    dest: String,

    /// Define the table by a SELECT with a GROUP BY, which reads the events FROM source
    #[arg(long, value_name = "SQL", allow_hyphen_values = true, group = "sql")]
    query: Option<String>,

    /// The same, with the query in this file, or in standard input for -
    #[arg(long, value_name = "FILE", group = "sql")]
    query_file: Option<PathBuf>,

    /// Give a file, folder or glob a name, by which the query can join to it
    #[arg(long = "table", value_name = "NAME=PATH", value_parser = table, requires = "sql")]
    tables: Vec<(String, String)>,

    /// Add the query's new measures to the table; they are NULL in the partitions that it has already
    #[arg(long, requires = "sql")]
    evolve: bool,

    /// Without a query: the columns whose distinct values are to be counted
    #[arg(long, required_unless_present = "sql", num_args = 1.., value_name = "COLUMN", value_delimiter = ',')]
    count: Vec<String>,

    /// The columns that counts can be grouped and filtered by
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    by: Vec<String>,

    /// Partition by this column of dates, timestamps or text
    #[arg(long, value_name = "COLUMN")]
    date: Option<String>,

    /// What one partition covers [default: day]
    #[arg(long, value_name = "hour|day|week|month")]
    grain: Option<Grain>,

    /// The zone whose clock divides the periods, such as Europe/Paris or +05:30 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<String>,

    /// The sketches' format and precision [default: presto:precision=12]
    #[arg(long)]
    spec: Option<Spec>,

    /// What to hash ids as [default: the Parquet column's type, or else text]
    ///
    /// The postgres format hashes an integer at its width. To choose one, give int16, int32 or int64.
    #[arg(long, value_name = "integer|text")]
    id_type: Option<IdType>,

    /// Recompute these days from the sources as they are now; either end may be left out, and "undated" names the rows with no date
    #[arg(long, value_name = "FROM..TO")]
    rebuild: Option<String>,

    /// Let a rebuild drop the rows of sources that are gone
    #[arg(long)]
    allow_missing: bool,

    #[command(flatten)]
    text: TextArgs,
}

pub async fn run(args: Args, memory_limit: Option<usize>) -> Result<()> {
    let text = TextOptions::from(args.text);
    let mut rollup = Rollup::new(args.source, args.dest)
        .count(args.count)
        .by(args.by)
        .evolve(args.evolve)
        .allow_missing(args.allow_missing);
    let query = args
        .query_file
        .as_deref()
        .map(script::read)
        .transpose()?
        .or(args.query);
    let ctx = context(memory_limit, CtrlC::EndsProcess)?;
    if let Some(sql) = &query {
        depth::check_text(sql)?;
        statement::check_query(&ctx.state(), sql)?;
    }
    let mut lookups = Sources::new(text.clone()).with_own_tables(&SketchTables);
    for (name, path) in &args.tables {
        if name.eq_ignore_ascii_case("source") {
            return plan_err!("--table cannot be named source, which is the name of the events");
        }
        lookups
            .register(&ctx, TableReference::bare(name.to_lowercase()), path)
            .await?;
    }
    rollup = given(rollup, query, Rollup::query);
    rollup = given(rollup, args.date, Rollup::date);
    rollup = given(rollup, args.grain, Rollup::grain);
    rollup = given(rollup, args.timezone, Rollup::timezone);
    rollup = given(rollup, args.spec, Rollup::spec);
    rollup = given(rollup, args.id_type, Rollup::id_type);
    rollup = given(rollup, args.rebuild, Rollup::rebuild);
    rollup = given(rollup, text.delimiter, Rollup::delimiter);
    rollup = given(
        rollup,
        text.encoding.map(|known| known.name()),
        Rollup::encoding,
    );
    rollup = given(rollup, text.date_order, Rollup::date_order);
    for (column, kind) in text.types {
        rollup = rollup.column_type(column, kind);
    }

    // It draws nothing unless standard error is a terminal.
    let bar = ProgressBar::new(0);
    if let Ok(style) = ProgressStyle::with_template("{msg:7} {wide_bar} {percent:>3}% {elapsed}") {
        bar.set_style(style);
    }
    let shown = bar.clone();
    let rollup = rollup.on_progress(move |progress| show(&shown, progress));
    let summary = rollup.run(&ctx).await;
    bar.finish_and_clear();

    lookups.warnings().iter().for_each(|warning| warn(warning));
    let summary = summary?;
    summary.warnings.iter().for_each(|warning| warn(warning));
    let _ = writeln!(std::io::stderr(), "{}", describe(&summary));
    Ok(())
}

fn show(bar: &ProgressBar, progress: Progress) {
    let (stage, done, total) = match progress.partitions_to_write {
        0 => ("reading", progress.bytes_read, progress.bytes_to_read),
        total => ("writing", progress.partitions_written as u64, total as u64),
    };
    bar.update(|state| {
        state.set_len(total);
        state.set_pos(done);
    });
    bar.set_message(stage);
}

fn describe(summary: &Summary) -> String {
    let some = |count: u64, unit: &str| {
        format!(
            "{} {unit}{}",
            HumanCount(count),
            if count == 1 { "" } else { "s" }
        )
    };
    let mut parts = vec![format!(
        "read {} ({}, {})",
        some(summary.files_read as u64, "file"),
        some(summary.rows, "row"),
        HumanBytes(summary.bytes_read)
    )];
    if summary.files_skipped > 0 {
        let skipped = HumanCount(summary.files_skipped as u64);
        parts.push(format!("skipped {skipped} already absorbed"));
    }
    let written = some(summary.partitions_written as u64, "partition");
    parts.push(format!(
        "wrote {written} ({})",
        HumanBytes(summary.bytes_written)
    ));
    if summary.partitions_removed > 0 {
        parts.push(format!(
            "removed {} left with no rows",
            summary.partitions_removed
        ));
    }
    parts.join("; ")
}
