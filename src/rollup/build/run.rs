//! One run, from listing the sources to the last write.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::aggregate::aggregate;
use super::input::{Holds, Input};
use super::partition::{Job, Writers};
use super::plan::{Plan, Rebuild, range_over};
use super::scan::Scan;
use super::{Progress, Rollup, Summary, define};
use crate::rollup::table::{Absorbed, Alias, DayRange, Definition, Period, Table, UNFINISHED};
use crate::rollup::{scratch, some_of};
use crate::source::{
    CONCURRENT_FILES, DataFile, Location, TextOptions, Warnings, column_name, encoding_named, list,
};

pub async fn run(rollup: &Rollup, ctx: &SessionContext) -> Result<Summary> {
    define::check_options(rollup)?;
    let (options, rebuild) = (text_options(rollup)?, rebuild(rollup)?);
    let warnings = &options.warnings;
    let location = Location::of(&ctx.runtime_env(), &rollup.table)?;
    let mut table = Table::open(location.clone()).await?;
    if let Some(definition) = &table.definition {
        define::check_same(rollup, definition)?;
    }
    let files = sources(rollup, ctx, &location).await?;
    match (files.is_empty(), &table.definition) {
        (true, None) => return exec_err!("{}: no file with data in it was found", rollup.source),
        (true, Some(_)) => warnings.add(format!("{} has no files", rollup.source)),
        (false, _) => {}
    }

    let listed = files.len();
    let plan = Plan::new(&table, files, &rebuild, warnings).await?;
    let was_unfinished = table.storage.get(UNFINISHED).await?.is_some();
    if was_unfinished && !plan.stranded.is_empty() {
        warnings.add(format!(
            "a run was cut short, and some rows are still missing from files that are not among the sources now: {}",
            some_of(&plan.stranded)
        ));
    }
    table.aliases.extend(plan.aliases);
    let mut summary = Summary {
        files_read: plan.reads.len(),
        files_skipped: listed - plan.reads.len(),
        ..Summary::default()
    };
    let opened: Vec<_> = (plan.reads.into_iter())
        .map(|read| Input::open(read, &rollup.ids))
        .collect();
    let inputs: Vec<_> = stream::iter(opened)
        .buffered(CONCURRENT_FILES)
        .try_collect()
        .await?;
    let definition = match table.definition.clone() {
        Some(definition) => definition,
        None => define::define(rollup, &inputs, &options)?,
    };
    define::check_sources(&definition, &inputs)?;

    if inputs.is_empty() && plan.rebuilt.is_empty() {
        table.save(&definition).await?;
        if was_unfinished {
            table.storage.remove(UNFINISHED).await?;
        }
    } else {
        let threads = ctx.copied_config().target_partitions();
        let scan = Scan::new(
            inputs,
            &definition,
            &options,
            threads,
            rollup.observer.clone(),
        )?;
        let update = Update {
            rollup,
            definition: &definition,
            rebuilt: &plan.rebuilt,
            scan: Arc::new(scan),
            warnings,
        };
        update.apply(ctx, &mut table, &mut summary).await?;
    }
    summary.warnings = warnings.take();
    Ok(summary)
}

fn text_options(rollup: &Rollup) -> Result<TextOptions> {
    let encoding = rollup.encoding.as_deref().map(encoding_named).transpose();
    let options = TextOptions {
        delimiter: rollup.delimiter,
        encoding: encoding.map_err(|expected| exec_datafusion_err!("--encoding: {expected}"))?,
        date_order: rollup.date_order,
        types: rollup.types.clone(),
        warnings: Warnings::default(),
    };
    for (name, _) in &rollup.types {
        let mut used = rollup.ids.iter().chain(&rollup.keys).chain(&rollup.date);
        if !used.any(|column| *column == column_name(name)) {
            (options.warnings).add(format!(
                "--types names {name}, which this rollup does not read"
            ));
        }
    }
    Ok(options)
}

fn rebuild(rollup: &Rollup) -> Result<Rebuild> {
    let days = rollup.rebuild.as_deref().map(|text| {
        let (from, to) = text.split_once("..").unwrap_or((text, text));
        let [from, to] = [from, to].map(|end| Some(end).filter(|end| !end.trim().is_empty()));
        match text.is_empty() {
            true => exec_err!("--rebuild needs days, as in 2026-01-01..2026-01-31"),
            false => DayRange::parse(from, to),
        }
    });
    Ok(Rebuild {
        days: days.transpose()?,
        allow_missing: rollup.allow_missing,
    })
}

/// The source's files, apart from the table's own if that lies inside it.
async fn sources(rollup: &Rollup, ctx: &SessionContext, table: &Location) -> Result<Vec<DataFile>> {
    let source = Location::of(&ctx.runtime_env(), &rollup.source)?;
    let mut files = list(&source).await?;
    if let Some(own) = table.prefix() {
        if source
            .prefix()
            .is_some_and(|source| source.starts_with(&own))
        {
            return exec_err!(
                "{} cannot be a source of the table that holds it",
                rollup.source
            );
        }
        files.retain(|file| !file.url.starts_with(&own));
    }
    Ok(files)
}

/// The part of a run that reads rows and writes partitions.
struct Update<'a> {
    rollup: &'a Rollup,
    definition: &'a Definition,
    rebuilt: &'a BTreeSet<Period>,
    scan: Arc<Scan>,
    warnings: &'a Warnings,
}

impl Update<'_> {
    async fn apply(
        &self,
        ctx: &SessionContext,
        table: &mut Table,
        summary: &mut Summary,
    ) -> Result<()> {
        let mut rows = aggregate(&scratch(ctx), &self.scan, self.definition).await?;
        // Once this is here, every source has been read and found good.
        let first = rows.try_next().await?;
        self.check_absent(table)?;
        let jobs = self.jobs(table, summary)?;
        let emptied = self
            .rebuilt
            .iter()
            .filter(|period| !jobs.contains_key(period));
        let emptied: Vec<_> = emptied.copied().collect();

        table.save(self.definition).await?;
        table.storage.touch(UNFINISHED).await?;
        summary.bytes_read = self.scan.bytes_to_read;
        let progress = Progress {
            bytes_read: summary.bytes_read,
            bytes_to_read: summary.bytes_read,
            partitions_to_write: jobs.len(),
            partitions_written: 0,
        };
        let tell = |partitions_written| {
            self.rollup.observer.tell(Progress {
                partitions_written,
                ..progress
            });
        };
        tell(0);
        let writers = Writers::new(&table.storage, self.definition, jobs, tell);
        let written = writers
            .write(stream::iter(first.map(Ok)).chain(rows))
            .await?;
        for period in &emptied {
            let (path, old) = (self.definition.path_of(*period), &table.partitions[period]);
            table.storage.remove_partition(&path, &old.file).await?;
        }
        table.storage.remove(UNFINISHED).await?;
        // The caller's own tables over this folder would otherwise keep their listings for good.
        if let Some(listings) = ctx.runtime_env().cache_manager.get_list_files_cache() {
            listings.clear();
        }

        summary.partitions_written = written.partitions;
        summary.partitions_removed = emptied.len();
        summary.bytes_written = written.bytes;
        let sketch_bytes = written.sketch_bytes.min(written.bytes);
        if self.scan.holds_events && sketch_bytes > summary.bytes_read {
            self.warnings.add(format!(
                "the sketches take {sketch_bytes} bytes, and the raw files only {}; fewer --by \
                 columns, a coarser --grain or a lower precision would make them smaller",
                summary.bytes_read
            ));
        }
        if let (Some(date), 1..) = (&self.definition.date, summary.undated_rows) {
            self.warnings.add(format!(
                "rows with no {}: {}. They are kept in Hive's default partition, and fall in no date range",
                date.column, summary.undated_rows
            ));
        }
        Ok(())
    }

    /// A key that one JSON file lacks may be NULL throughout it. One that all of a new table's
    /// files lack is a mistake.
    fn check_absent(&self, table: &Table) -> Result<()> {
        let mut absent = BTreeMap::<_, Vec<_>>::new();
        let sources = self.scan.sources.iter();
        let sources: Vec<_> = sources.filter(|source| !source.rows().is_empty()).collect();
        for source in &sources {
            for key in source.absent() {
                absent.entry(key).or_default().push(source.input.name());
            }
        }
        for (key, files) in absent {
            let message = format!("no line has the key {key} in {}", some_of(&files));
            if table.definition.is_none() && files.len() == sources.len() {
                return exec_err!("{message}");
            }
            self.warnings.add(format!("{message}, so it is NULL there"));
        }
        Ok(())
    }

    /// What to write, now that it is known which files have rows for which periods.
    fn jobs(&self, table: &mut Table, summary: &mut Summary) -> Result<BTreeMap<Period, Job>> {
        let mut jobs = BTreeMap::new();
        for source in &self.scan.sources {
            let (read, rows) = (&source.input.read, source.rows());
            if read
                .held
                .iter()
                .any(|(period, count)| rows.get(period) != Some(count))
            {
                let all = read.held.keys().chain(self.rebuilt).copied().collect();
                return exec_err!(
                    "the dates in {} read differently from when it was absorbed; use the same \
                     options as then, or --rebuild {}",
                    read.file.name,
                    range_over(self.definition.grain(), &all)
                );
            }
            if rows.is_empty() {
                let id = read.id.clone();
                table.aliases.push(Alias { id, same_as: None });
            }
            for (&period, &count) in rows.iter().filter(|(at, _)| !read.held.contains_key(at)) {
                let job = jobs.entry(period).or_insert_with(|| {
                    let old = table.partitions.get(&period);
                    let kept = old.filter(|_| !self.rebuilt.contains(&period));
                    Job {
                        sources: kept.map_or(Vec::new(), |old| old.sources.clone()),
                        old: old.map(|old| old.file.clone()),
                        keeps_old_rows: kept.is_some(),
                    }
                });
                job.sources.push(Absorbed {
                    id: read.id.clone(),
                    digest: read.digest.clone(),
                    sketches: matches!(source.input.holds, Holds::Sketches(_)),
                    rows: count,
                    partitions: rows.len(),
                });
                summary.rows = summary.rows.saturating_add(count);
                if period.is_none() && self.definition.date.is_some() {
                    summary.undated_rows = summary.undated_rows.saturating_add(count);
                }
            }
        }
        for job in jobs.values_mut() {
            job.sources.sort_by(|a, b| a.id.cmp(&b.id));
        }
        Ok(jobs)
    }
}
