//! Guards a table whose sources are sketch tables, whose partitions change and hold other files' rows.

use std::collections::BTreeSet;

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;

use super::input::Input;
use super::marks::{content_mark, url_mark};
use crate::files::{Location, NULL_PARTITION, Warnings};
use crate::rollup::definition::{DATE, Day, table_folder};
use crate::rollup::error::fail;
use crate::rollup::ledger::{Absorbed, Changes, KnownSource, Ledger, Rebuild, rebuild_option};
use crate::rollup::table::{Manifest, Storage, UNFINISHED};
use crate::wording::option;

/// Refuses a run that would lose rows, or count them twice, through a source's own sources.
pub async fn check_lineage(
    ledger: &Ledger<'_>,
    changes: &Changes,
    inputs: &[Input],
    rebuild: &Rebuild,
    runtime: &RuntimeEnv,
    warnings: &Warnings,
) -> Result<()> {
    let from_tables: Vec<_> = ledger
        .sources
        .values()
        .filter(|known| known.entry.sketches)
        .collect();
    if from_tables.is_empty() && inputs.iter().all(|input| input.finer().is_none()) {
        return Ok(());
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
        if let Some(known) = earlier
            .get(&input.read.source.id().url)
            .filter(|known| !may_drop(known))
            && !known.entry.holds.iter().all(|mark| now.contains(mark))
        {
            return fail!(
                SourceMissing,
                "{} has lost some of the files that it held when it was absorbed, and this table may \
                 be their only copy. To drop their rows here too, use {}; if the partition was deleted \
                 and has only late rows now, move it to another table folder and roll that up",
                input.name,
                to_drop(known)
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
                gone.find(|known| manifest.notes.emptied.contains(&known.entry.id.url))
        {
            return fail!(
                SourceChanged,
                "a rebuild left {} with no rows, but this table still has them; use {}",
                known.entry.id.url,
                to_drop(known)
            );
        }
    }
    Ok(())
}

/// Refuses an input that shares a source with another input, or with one of the `kept` sources.
fn check_absorbed_once<'a>(
    kept: impl Iterator<Item = &'a Absorbed>,
    inputs: &[Input],
) -> Result<()> {
    let mut holders = AHashMap::<String, Vec<Absorbed>>::new();
    let kept = kept.map(|entry| (entry.clone(), None));
    for (mut entry, name) in kept.chain(
        inputs
            .iter()
            .map(|input| (input.absorbed(0, 0), Some(&input.name))),
    ) {
        let own = [
            Some(url_mark(&entry.id.url)),
            (!entry.sketches).then(|| content_mark(&entry.id.url, &entry.digest)),
        ];
        let behind = [
            std::mem::take(&mut entry.holds),
            std::mem::take(&mut entry.contents),
        ];
        for mark in own
            .into_iter()
            .flatten()
            .chain(behind.into_iter().flatten())
        {
            let others = holders.entry(mark).or_default();
            if let Some(name) = name
                && let Some(other) = others.iter().find(|other| share_rows(&entry, other))
            {
                return fail!(
                    BadData,
                    "{name} has rows that the table also has from {}, and they would count twice; choose the sources with a glob",
                    other.id.url
                );
            }
            others.push(entry.clone());
        }
    }
    Ok(())
}

/// Whether two sources that have a mark in common may hold the same events.
fn share_rows(a: &Absorbed, b: &Absorbed) -> bool {
    match (a.sketches, b.sketches) {
        _ if a.id.url == b.id.url => false,
        // A copy of a file is reported elsewhere, and may be meant.
        (false, false) => false,
        // A file's events are divided among the partitions of one table, and by their days.
        (true, true) => {
            let days = days_of(a).zip(days_of(b));
            let is_undated = |entry: &Absorbed| entry.id.url.contains(NULL_PARTITION);
            let overlap = match days {
                Some((a, b)) => a.0 <= b.1 && b.0 <= a.1,
                None => {
                    !(is_undated(a) && days_of(b).is_some()
                        || is_undated(b) && days_of(a).is_some())
                }
            };
            overlap && table_folder(&a.id.url) != table_folder(&b.id.url)
        }
        _ => true,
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
