//! Decides which files to read and which partitions to recompute.

use std::collections::{BTreeMap, BTreeSet};

use ahash::AHashSet;
use datafusion::common::{Result, exec_err};

use super::known::{KnownSource, identify, ledger};
use crate::files::{DataFile, Warnings};
use crate::rollup::some_of;
use crate::rollup::table::{Alias, DayRange, Grain, Period, SourceId, StoredTable};

pub struct Rebuild {
    pub days: Option<DayRange>,
    /// Whether the partition of undated rows is asked for by name.
    pub undated: bool,
    pub allow_missing: bool,
}

impl Rebuild {
    /// The argument of `--rebuild` that names the partition of undated rows.
    pub const UNDATED: &str = "undated";

    pub fn is_asked(&self) -> bool {
        self.undated || self.days.is_some()
    }

    pub fn covers(&self, grain: Option<Grain>, period: Period) -> bool {
        match (self.days, grain.zip(period)) {
            (Some(days), Some((grain, period))) => days.overlaps(grain.days(period)),
            (Some(days), None) => days.is_everything() || grain.is_none(),
            (None, dated) => self.undated && dated.is_none(),
        }
    }
}

pub struct Changes {
    pub reads: Vec<Read>,
    /// The partitions whose old rows are dropped.
    pub rebuilt: BTreeSet<Period>,
    /// Files that turned out to be absorbed sources under another name or time.
    pub aliases: Vec<Alias>,
    /// Sources that only some of their partitions hold, and that cannot be read now.
    pub stranded: Vec<String>,
    /// The URLs of absorbed sources that are not listed now.
    pub gone: AHashSet<String>,
}

pub struct Read {
    pub file: DataFile,
    /// What the table calls the file.
    pub id: SourceId,
    pub digest: String,
    /// The partitions that keep the rows they have from this file, and how many those are.
    pub held: BTreeMap<Period, u64>,
}

impl Changes {
    pub async fn new(
        table: &StoredTable,
        files: Vec<DataFile>,
        rebuild: &Rebuild,
        warnings: &Warnings,
    ) -> Result<Self> {
        let ledger = ledger(table);
        let urls: AHashSet<_> = files.iter().map(|file| file.url.clone()).collect();
        let (present, aliases) = identify(table, &ledger, files, &urls, warnings).await?;

        let all_aliases = table.aliases.iter().chain(&aliases);
        let renamed: AHashSet<_> = (all_aliases.filter(|alias| urls.contains(&alias.id.url)))
            .filter_map(|alias| alias.same_as.as_ref())
            .collect();
        let (rewritten, gone): (Vec<_>, Vec<_>) = (ledger.values())
            .filter(|known| !present.contains_key(&known.entry.id))
            .partition(|known| {
                urls.contains(&known.entry.id.url) || renamed.contains(&known.entry.id)
            });
        let rebuilt = rebuilt(table, rebuild, &rewritten)?;
        let is_dated = table
            .definition
            .as_ref()
            .is_some_and(|table| table.date.is_some());
        check_missing(&gone, &rebuilt, rebuild, is_dated, warnings)?;
        if rebuild.is_asked() && rebuilt.is_empty() {
            warnings.add("the table has no partition to rebuild in that range".to_owned());
        }

        let reads = present.into_iter().filter_map(|(id, (file, digest))| {
            let known = ledger.get(&id);
            let mut held = known.map_or_else(BTreeMap::new, |known| known.rows.clone());
            held.retain(|period, _| !rebuilt.contains(period));
            let is_done = known.is_some_and(|k| k.is_whole() && k.rows.len() == held.len());
            (!is_done).then_some(Read {
                file,
                id,
                digest,
                held,
            })
        });
        let stranded = gone.iter().filter(|known| !known.is_whole());
        Ok(Self {
            reads: reads.collect(),
            stranded: stranded.map(|known| known.entry.id.url.clone()).collect(),
            gone: gone
                .iter()
                .map(|known| known.entry.id.url.clone())
                .collect(),
            rebuilt,
            aliases,
        })
    }
}

/// The partitions to recompute. They must include all that hold a rewritten file's old rows.
fn rebuilt(
    table: &StoredTable,
    rebuild: &Rebuild,
    rewritten: &[&KnownSource],
) -> Result<BTreeSet<Period>> {
    let grain = table.definition.as_ref().and_then(|table| table.grain());
    let is_asked = |period: &Period| rebuild.covers(grain, *period);
    let mut rebuilt: BTreeSet<_> = table.partitions.keys().copied().filter(is_asked).collect();
    // A sketch table replaces a partition whenever a late file arrives, so that needs no flag.
    let (sketches, events): (Vec<&KnownSource>, Vec<_>) =
        rewritten.iter().partition(|known| known.entry.sketches);
    let periods = |sources: &[&KnownSource]| -> BTreeSet<Period> {
        let rows = sources.iter().flat_map(|known| known.rows.keys());
        rows.copied().collect()
    };
    rebuilt.extend(periods(&sketches));
    // No range can name the partition of undated rows.
    let needed = periods(&events);
    if rebuild.is_asked() && needed.contains(&None) {
        rebuilt.insert(None);
    }
    if needed.is_subset(&rebuilt) {
        return Ok(rebuilt);
    }
    let names: Vec<_> = events.iter().map(|known| &known.entry.id.url).collect();
    exec_err!(
        "{} changed after being absorbed. To replace the old rows, use --rebuild {}; to keep them \
         and add these, give the file a new name",
        some_of(&names),
        range_over(grain, &needed)
    )
}

/// The argument of `--rebuild` that covers `periods`.
pub fn range_over(grain: Option<Grain>, periods: &BTreeSet<Period>) -> String {
    let mut dated = periods.iter().flatten();
    match (grain, dated.clone().next(), dated.next_back()) {
        (Some(grain), Some(&first), Some(&last)) => {
            format!("{}..{}", grain.days(first).0, grain.days(last).1)
        }
        (Some(_), ..) => Rebuild::UNDATED.to_owned(),
        _ => "..".to_owned(),
    }
}

fn check_missing(
    gone: &[&KnownSource],
    rebuilt: &BTreeSet<Period>,
    rebuild: &Rebuild,
    is_dated: bool,
    warnings: &Warnings,
) -> Result<()> {
    let needed = |known: &&&KnownSource| known.rows.keys().any(|period| rebuilt.contains(period));
    let has_undated = is_dated
        && gone
            .iter()
            .filter(needed)
            .any(|known| known.rows.contains_key(&None));
    let missing = gone.iter().filter(needed);
    let missing: Vec<_> = missing.map(|known| &known.entry.id.url).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let missing = some_of(&missing);
    if !rebuild.allow_missing {
        let why = match (rebuild.is_asked(), has_undated && rebuilt.contains(&None)) {
            (true, true) => "the partitions to rebuild, that of undated rows among them,",
            (true, false) => "the partitions to rebuild",
            (false, _) => "the source table has changed, and the partitions to rebuild for that",
        };
        return exec_err!(
            "{why} also hold rows from files that are not among the sources now: {missing}. The \
             sketches may be their only copy; bring them back, or drop their rows with --allow-missing"
        );
    }
    warnings.add(format!(
        "the rebuilt partitions no longer hold the rows of {missing}"
    ));
    if has_undated && !rebuilt.contains(&None) {
        let undated = Rebuild::UNDATED;
        warnings.add(format!(
            "their undated rows remain; to drop those too, use --rebuild {undated} --allow-missing"
        ));
    }
    Ok(())
}
