//! Guards a table whose sources are sketch tables, whose partitions change and hold other files' rows.

use std::collections::{BTreeMap, BTreeSet};

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;

use super::input::Input;
use super::marks::{content_mark, url_mark};
use crate::files::{Location, NULL_PARTITION, Warnings};
use crate::rollup::definition::{DATE, Day, Period, table_folder};
use crate::rollup::error::fail;
use crate::rollup::ledger::{
    Absorbed, Changes, KnownSource, Ledger, Rebuild, Replaced, rebuild_option,
};
use crate::rollup::table::{Manifest, Storage, UNFINISHED};
use crate::wording::{option, option_set};

/// Refuses a run that would lose rows, or count them twice, through a source's own sources. A table that
/// `follows` its sources' rebuilds may lose rows with them. Returns the URLs of the inputs that have lost some.
pub async fn check_lineage(
    ledger: &Ledger<'_>,
    changes: &Changes,
    inputs: &[Input],
    (rebuild, follows): (&Rebuild, bool),
    runtime: &RuntimeEnv,
    warnings: &Warnings,
) -> Result<Vec<String>> {
    let mut shrunk = Vec::new();
    let from_tables: Vec<_> = ledger
        .sources
        .values()
        .filter(|known| known.entry.sketches)
        .collect();
    if from_tables.is_empty() && inputs.iter().all(|input| input.finer().is_none()) {
        return Ok(shrunk);
    }
    // What stays in the table after this run's rebuilds.
    let is_kept = |known: &&KnownSource| {
        known
            .rows
            .keys()
            .any(|period| !changes.rebuilt.contains(period))
    };
    check_absorbed_once(
        ledger
            .sources
            .values()
            .filter(is_kept)
            .map(|known| known.entry),
        inputs,
    )?;

    let to_drop = |known: &KnownSource| {
        format!(
            "{} {}",
            rebuild_option(ledger.grain, &known.rows.keys().copied().collect()),
            option("allow_missing")
        )
    };
    let may_drop = |known: &KnownSource| {
        rebuild.allow_missing
            && known
                .rows
                .keys()
                .all(|&period| rebuild.covers(ledger.grain, period))
    };
    let earlier: AHashMap<_, _> = from_tables
        .iter()
        .map(|known| (&known.entry.id.url, *known))
        .collect();
    for input in inputs {
        let now: AHashSet<_> = input
            .finer()
            .iter()
            .flat_map(|finer| &finer.marks.urls)
            .collect();
        if let Some(known) = earlier.get(&input.read.source.id().url)
            && !known.entry.holds.iter().all(|mark| now.contains(mark))
        {
            if follows || may_drop(known) {
                shrunk.push(known.entry.id.url.clone());
                continue;
            }
            return fail!(
                SourceMissing,
                "{} has lost some of the files that it held when it was absorbed, and this table may \
                 be their only copy. To drop their rows here too, use {}, or {} to do that every time; if the partition was deleted \
                 and has only late rows now, move it to another table folder and roll that up",
                input.name,
                to_drop(known),
                option_set("on_replace", "rebuild")
            );
        }
    }

    // Each source table is asked in its own folder, so a glob over its partitions hides nothing.
    let urls = from_tables.iter().map(|known| &known.entry.id.url);
    let urls = urls.chain(
        inputs
            .iter()
            .filter(|input| input.finer().is_some())
            .map(|input| &input.read.id.url),
    );
    for folder in urls.map(|url| table_folder(url)).collect::<BTreeSet<_>>() {
        // A table that has expired, or whose store is not at hand, has nothing to say.
        let Ok(table) = Location::of(runtime, folder).map(Storage::new) else {
            continue;
        };
        let is_there = |known: &KnownSource| table_folder(&known.entry.id.url) == folder;
        if matches!(table.get(UNFINISHED).await, Ok(Some(_))) {
            warnings.add(format!("a rollup into {folder} is running or was cut short, so rows may be missing until both are run again"));
        }
        let gone = from_tables.iter().copied().filter(is_kept);
        let mut gone = gone
            .filter(|known| is_there(known) && changes.gone.contains(&known.entry.id.url))
            .peekable();
        if gone.peek().is_some()
            && let Some((manifest, _)) = Manifest::read(&table).await?
            && let Some(known) =
                gone.find(|known| manifest.records.emptied.contains(&known.entry.id.url))
        {
            return fail!(
                SourceChanged,
                "a rebuild left {} with no rows, but this table still has them; use {}, or {} to do that every time",
                known.entry.id.url,
                to_drop(known),
                option_set("on_replace", "rebuild")
            );
        }
    }
    Ok(shrunk)
}

/// Those of the `absorbed` sources that were partitions of other tables, and that a rebuild there has removed.
pub async fn emptied_sources<'a>(
    absorbed: impl Iterator<Item = (Period, &'a Absorbed)>,
    runtime: &RuntimeEnv,
) -> Result<Replaced> {
    let mut by_table = BTreeMap::<_, Vec<_>>::new();
    for (period, source) in absorbed.filter(|(_, source)| source.sketches) {
        by_table
            .entry(table_folder(&source.id.url))
            .or_default()
            .push((period, &source.id.url));
    }
    let mut replaced = Replaced::default();
    for (folder, sources) in by_table {
        if let Ok(table) = Location::of(runtime, folder).map(Storage::new)
            && let Some((manifest, _)) = Manifest::read(&table).await?
        {
            for (period, url) in sources
                .into_iter()
                .filter(|(_, url)| manifest.records.emptied.contains(*url))
            {
                replaced.urls.insert(url.clone());
                replaced.periods.insert(period);
            }
        }
    }
    Ok(replaced)
}

/// A source that is in the table, or is about to be.
struct Holder {
    url: String,
    /// The first and last day of a partition of a finer table, if it has dates.
    days: Option<(i32, i32)>,
    /// Whether it is the partition of rows with no date.
    is_undated: bool,
    dated_by: Option<String>,
}

/// Sources that cannot share an event: the partitions of one table at one grain, or, for `None`, files
/// of events. A copy of such a file is reported elsewhere, and may be meant.
type Family = Option<(String, usize, i32)>;

/// Refuses an input that shares a source with another input, or with one of the `kept` sources.
fn check_absorbed_once<'a>(
    kept: impl Iterator<Item = &'a Absorbed>,
    inputs: &[Input],
) -> Result<()> {
    let (mut holders, mut families) = (Vec::<Holder>::new(), AHashMap::<Family, usize>::new());
    // For each mark and family, the holders that have it.
    let mut marks = AHashMap::<String, BTreeMap<usize, Vec<usize>>>::new();
    let new = inputs
        .iter()
        .map(|input| (input.absorbed(0, 0), Some(&input.name)));
    for (entry, name) in kept.map(|entry| (entry.clone(), None)).chain(new) {
        let (url, folder) = (&entry.id.url, table_folder(&entry.id.url));
        let holder = Holder {
            url: url.clone(),
            dated_by: entry.dated_by.clone(),
            days: days_of(&entry).filter(|_| entry.sketches),
            is_undated: entry.sketches && url[folder.len()..].contains(NULL_PARTITION),
        };
        // A table may be made anew in its folder, with another grain. Months have at least 28 days.
        let (depth, length) = (
            url[folder.len()..].matches('=').count(),
            holder.days.map_or(0, |days| (days.1 - days.0).min(27)),
        );
        let next = families.len();
        let family = *families
            .entry(entry.sketches.then(|| (folder.to_owned(), depth, length)))
            .or_insert(next);

        let own = [
            Some(url_mark(url)),
            (!entry.sketches).then(|| content_mark(url, &entry.digest)),
        ];
        for mark in own
            .into_iter()
            .flatten()
            .chain(entry.holds)
            .chain(entry.contents)
        {
            let by_family = marks.entry(mark).or_default();
            let others = by_family.iter().filter(|(other, _)| **other != family);
            let mut others = others.flat_map(|(_, all)| all).map(|&at| &holders[at]);
            if let Some(name) = name
                && let Some(other) = others.find(|other| holder.may_share_rows(other))
            {
                return fail!(
                    BadData,
                    "{name} has rows that the table also has from {}, and they would count twice; choose the sources with a glob",
                    other.url
                );
            }
            by_family.entry(family).or_default().push(holders.len());
        }
        holders.push(holder);
    }
    Ok(())
}

impl Holder {
    /// Whether two sources that have a file in common may hold the same events of it.
    fn may_share_rows(&self, other: &Self) -> bool {
        match (self.days, other.days) {
            _ if self.url == other.url => false,
            _ if self
                .dated_by
                .as_ref()
                .zip(other.dated_by.as_ref())
                .is_some_and(|(a, b)| a != b) =>
            {
                true
            }
            (Some(a), Some(b)) => a.0 <= b.1 && b.0 <= a.1,
            (Some(_), None) => !other.is_undated,
            (None, Some(_)) => !self.is_undated,
            (None, None) => true,
        }
    }
}

/// The days of an absorbed partition. An entry that does not give them has its first day in its URL.
fn days_of(entry: &Absorbed) -> Option<(i32, i32)> {
    entry.days.or_else(|| {
        let below = &entry.id.url[table_folder(&entry.id.url).len()..];
        let day = Day::parse(
            below
                .split(['/', '\\'])
                .find_map(|folder| folder.strip_prefix(DATE)?.strip_prefix('='))?,
        )?;
        Some((day.0, day.0))
    })
}
