//! Guards a table whose sources are sketch tables, whose partitions change and hold other files' rows.

use ahash::{AHashMap, AHashSet};
use datafusion::common::{Result, exec_err};
use xxhash_rust::xxh3::xxh3_64;

use super::input::Input;
use super::known::{KnownSource, ledger};
use super::plan::{Changes, Rebuild, range_over};
use crate::files::{Location, Warnings};
use crate::rollup::table::{Storage, StoredTable, UNFINISHED};

/// Stands for a source's URL in the footers of coarser tables.
pub fn mark(url: &str) -> String {
    format!("{:016x}", xxh3_64(url.as_bytes()))
}

/// Refuses a run that would lose rows, or count them twice, through a source's own sources.
pub async fn check(
    table: &StoredTable,
    plan: &Changes,
    inputs: &[Input],
    rebuild: &Rebuild,
    source: &Location,
    warnings: &Warnings,
) -> Result<()> {
    let ledger = ledger(table);
    let from_sketches: Vec<&KnownSource> = ledger
        .values()
        .filter(|known| known.entry.sketches)
        .collect();
    if from_sketches.is_empty() && inputs.iter().all(Input::holds_events) {
        return Ok(());
    }
    let grain = table.definition.as_ref().and_then(|table| table.grain());
    let may_drop = |known: &KnownSource| {
        rebuild.allow_missing
            && known
                .rows
                .keys()
                .all(|&period| rebuild.covers(grain, period))
    };
    let to_drop = |known: &KnownSource| {
        format!(
            "--rebuild {} --allow-missing",
            range_over(grain, &known.rows.keys().copied().collect())
        )
    };

    // What stays in the table after this run's rebuilds.
    let kept = || {
        ledger.values().filter(|known| {
            known
                .rows
                .keys()
                .any(|period| !plan.rebuilt.contains(period))
        })
    };
    let direct: AHashMap<_, _> = kept()
        .map(|known| (mark(&known.entry.id.url), &known.entry.id.url))
        .collect();
    let indirect: AHashMap<_, _> = kept()
        .flat_map(|known| {
            known
                .entry
                .holds
                .iter()
                .map(|mark| (mark, &known.entry.id.url))
        })
        .collect();
    let earlier: AHashMap<_, _> = from_sketches
        .iter()
        .map(|known| (&known.entry.id.url, *known))
        .collect();
    for input in inputs {
        let (name, url) = (input.name(), &input.read.file.url);
        let twice = input
            .sources
            .iter()
            .find_map(|mark| direct.get(mark))
            .or_else(|| indirect.get(&mark(url)));
        if let Some(absorbed) = twice {
            return exec_err!(
                "{name} has rows that the table absorbed from {absorbed}, and they would count twice; \
                 choose the sources with a glob"
            );
        }
        let now: AHashSet<_> = input.sources.iter().collect();
        if let Some(known) = earlier.get(url).filter(|known| !may_drop(known))
            && !known.entry.holds.iter().all(|mark| now.contains(mark))
        {
            return exec_err!(
                "{name} has lost some of the files that it held when it was absorbed, and this table may \
                 be their only copy. To drop their rows here too, use {}; if the partition was deleted \
                 and has only late rows now, move it to another table folder and roll that up",
                to_drop(known)
            );
        }
    }

    // Only a table's own folder has these two files.
    let source = Storage::new(source.clone());
    if !matches!(source.get(UNFINISHED).await, Ok(None) | Err(_)) {
        warnings.add(format!(
            "a rollup into {} is running or was cut short, so rows may be missing until both are run again",
            source.name("")
        ));
    }
    let gone =
        kept().filter(|known| known.entry.sketches && plan.gone.contains(&known.entry.id.url));
    let gone: Vec<_> = gone.collect();
    if gone.is_empty() {
        return Ok(());
    }
    let emptied = StoredTable::emptied(&source).await?;
    match gone
        .iter()
        .find(|known| emptied.contains(&known.entry.id.url))
    {
        Some(known) => exec_err!(
            "a rebuild left {} with no rows, but this table still has them; use {}",
            known.entry.id.url,
            to_drop(known)
        ),
        None => Ok(()),
    }
}
