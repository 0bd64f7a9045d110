//! The part of a run that reads rows and writes partitions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ahash::AHashSet;
use datafusion::common::{Result, exec_err};
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::aggregate::aggregate;
use super::input::Holds;
use super::partition::{Job, Writers};
use super::plan::range_over;
use super::scan::SourceScan;
use super::{Progress, Rollup, Summary};
use crate::files::Warnings;
use crate::rollup::table::{Absorbed, Alias, Definition, Period, StoredTable, UNFINISHED};
use crate::rollup::{scratch, some_of};

pub struct Update<'a> {
    pub rollup: &'a Rollup,
    pub definition: &'a Definition,
    pub rebuilt: &'a BTreeSet<Period>,
    /// The URLs of absorbed sources that are not listed now.
    pub gone: &'a AHashSet<String>,
    pub scan: Arc<SourceScan>,
    pub warnings: &'a Warnings,
}

impl Update<'_> {
    pub async fn apply(
        &self,
        ctx: &SessionContext,
        table: &mut StoredTable,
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

        let urls = emptied
            .iter()
            .map(|period| table.partitions[period].file.url.clone());
        table.emptied.extend(urls);
        let is_refilled = |url: &String| {
            jobs.keys()
                .any(|&period| url.ends_with(&self.definition.path_of(period)))
        };
        table.emptied.retain(|url| !is_refilled(url));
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
    fn check_absent(&self, table: &StoredTable) -> Result<()> {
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
    fn jobs(
        &self,
        table: &mut StoredTable,
        summary: &mut Summary,
    ) -> Result<BTreeMap<Period, Job>> {
        let (mut jobs, mut namesakes) = (BTreeMap::new(), BTreeSet::new());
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
                let is_namesake = |old: &&Absorbed| {
                    !old.sketches
                        && self.gone.contains(&old.id.url)
                        && stem(&old.id.url) == stem(&read.id.url)
                };
                if let Some(old) = job.sources.iter().find(is_namesake) {
                    namesakes.insert(format!("{} after {}", read.file.name, old.id.url));
                }
                job.sources.push(Absorbed {
                    id: read.id.clone(),
                    digest: read.digest.clone(),
                    sketches: matches!(source.input.holds, Holds::Sketches(_)),
                    holds: source.input.sources.clone(),
                    rows: count,
                    partitions: rows.len(),
                });
                summary.rows = summary.rows.saturating_add(count);
                if period.is_none() && self.definition.date.is_some() {
                    summary.undated_rows = summary.undated_rows.saturating_add(count);
                }
            }
        }
        if !namesakes.is_empty() {
            self.warnings.add(format!(
                "counted as new, but with the name and the days of an absorbed file that is gone: {}. If they \
                 are the same events, rebuild those days with --allow-missing to correct row_count",
                some_of(&Vec::from_iter(namesakes))
            ));
        }
        for job in jobs.values_mut() {
            job.sources.sort_by(|a, b| a.id.cmp(&b.id));
        }
        Ok(jobs)
    }
}

/// A file's name, without the suffix that compressing it adds.
fn stem(url: &str) -> &str {
    let name = url.rsplit(['/', '\\']).next().unwrap_or(url);
    [".gz", ".zst"]
        .iter()
        .fold(name, |name, suffix| name.trim_end_matches(suffix))
}
