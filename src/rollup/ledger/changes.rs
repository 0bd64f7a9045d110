//! Decides which sources a run reads and which partitions it recomputes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;

use super::entry::{Alias, Source, SourceId};
use super::identify::{Identified, identify};
use super::known::{KnownSource, Ledger};
use super::rebuild::{Rebuild, rebuild_option};
use super::replaced::Replaced;
use crate::files::Warnings;
use crate::rollup::definition::{Grain, Period};
use crate::rollup::error::fail;
use crate::wording::{option, option_set, some_of};

pub struct Changes {
    pub reads: Vec<Read>,
    /// The partitions whose old rows are dropped.
    pub rebuilt: BTreeSet<Period>,
    /// Files that turned out to be absorbed sources under another name or time.
    pub aliases: Vec<Alias>,
    /// Sources that only some of their partitions hold, and that cannot be read now.
    pub stranded: Vec<String>,
    /// The URLs of sources that are gone, and whose rows the rebuilt partitions lose.
    pub dropped: Vec<String>,
    /// The URLs of absorbed sources that are not listed now.
    pub gone: AHashSet<String>,
    /// The URLs of files of events that changed in place, if the table rebuilds for those unasked.
    pub overwritten: AHashSet<String>,
}

/// What the lookup tables of a table's query decide. If it has any, a source may have rows for other
/// periods than it had, so a rebuild reads every source.
#[derive(Clone, Copy, PartialEq)]
pub enum Lookups {
    None,
    /// Which rows there are and what they hold, but not the period of an event. So each partition can
    /// keep the rows that it was given, whatever the others are rebuilt from.
    ChooseRows,
    /// An event's period too.
    ChoosePeriods,
}

/// A source that a run reads.
pub struct Read {
    pub source: Source,
    /// What the table calls the source.
    pub id: SourceId,
    pub digest: String,
    /// The partitions that keep the rows they have from this source, and how many those are.
    pub held: BTreeMap<Period, u64>,
    /// How many partitions the table expects it to have rows for, if it was read before.
    pub partitions: Option<usize>,
    /// The order of day and month that it was read with before, if that is recorded.
    pub day_first: Option<bool>,
    /// The first period that the table keeps.
    floor: Option<i32>,
    /// If the source was absorbed whole before, the periods for which it is read again.
    again: Option<Arc<RebuiltPeriods>>,
}

/// The periods that a run recomputes, including those that have no partition yet.
struct RebuiltPeriods {
    asked: Rebuild,
    grain: Option<Grain>,
    partitions: BTreeSet<Period>,
}

impl Read {
    /// A source that is read for its rows alone, and enters no ledger.
    pub fn unrecorded(source: Source) -> Self {
        Self {
            id: source.id(),
            source,
            digest: String::new(),
            held: BTreeMap::new(),
            partitions: None,
            day_first: None,
            floor: None,
            again: None,
        }
    }

    /// Whether the table has dropped `period` for good.
    pub fn is_expired(&self, period: Period) -> bool {
        period
            .zip(self.floor)
            .is_some_and(|(period, floor)| period < floor)
    }

    /// Whether the source's rows for `period` go into the table in this run.
    pub fn admits(&self, period: Period) -> bool {
        let is_rebuilt = |all: &Arc<RebuiltPeriods>| {
            all.partitions.contains(&period) || all.asked.covers(all.grain, period)
        };
        !self.held.contains_key(&period)
            && !self.is_expired(period)
            && self.again.as_ref().is_none_or(is_rebuilt)
    }
}

impl Changes {
    /// `replaced` is `Some` if the table rebuilds for replaced files, and has those that are known so far.
    pub async fn new(
        ledger: &Ledger<'_>,
        listed: &[Source],
        rebuild: &Rebuild,
        lookups: Lookups,
        replaced: Option<&Replaced>,
        warnings: &Warnings,
    ) -> Result<Self> {
        let reads_all = lookups != Lookups::None && rebuild.is_asked();
        let Identified {
            urls,
            present,
            new,
            aliases,
            moved_and_changed,
        } = identify(ledger, listed, reads_all, warnings).await?;

        let all_aliases = ledger.aliases.iter().chain(&aliases);
        let renamed: AHashSet<_> = (all_aliases.filter(|alias| urls.contains(&*alias.id.url)))
            .filter_map(|alias| alias.same_as.as_ref())
            .collect();
        let (rewritten, gone): (Vec<_>, Vec<_>) = (ledger.sources.values())
            .filter(|known| !present.contains_key(&known.entry.id))
            .partition(|known| {
                urls.contains(&*known.entry.id.url)
                    || renamed.contains(&known.entry.id)
                    || moved_and_changed.contains_key(&known.entry.id)
            });
        let rebuilt = rebuilt(ledger, rebuild, &rewritten, &moved_and_changed, replaced)?;
        let is_replaced = |known: &&KnownSource| {
            replaced.is_some_and(|replaced| replaced.urls.contains(&known.entry.id.url))
        };
        let missing: Vec<_> = gone
            .iter()
            .copied()
            .filter(|known| !is_replaced(known))
            .collect();
        check_missing(&missing, &rebuilt, rebuild, ledger.grain, warnings)?;
        if rebuild.is_asked() && rebuilt.is_empty() {
            warnings.add("the table has no partition to rebuild in that range".to_owned());
        }

        let again = Arc::new(RebuiltPeriods {
            asked: *rebuild,
            grain: ledger.grain,
            partitions: rebuilt.clone(),
        });
        let read = |source: &Source, id: SourceId, digest, known: Option<&KnownSource>| {
            let mut held = known.map_or_else(BTreeMap::new, |known| known.rows.clone());
            held.retain(|period, _| !rebuilt.contains(period));
            let was_whole = known.map_or(ledger.is_empty_source(&id), KnownSource::is_whole);
            Read {
                day_first: known.and_then(|known| known.entry.day_first),
                partitions: known.map(|known| known.partitions),
                floor: ledger.floor,
                again: (lookups == Lookups::ChooseRows && was_whole).then(|| Arc::clone(&again)),
                source: source.clone(),
                id,
                digest,
                held,
            }
        };
        let is_due = |known: &&KnownSource| {
            reads_all
                || !known.is_whole()
                || known.rows.keys().any(|period| rebuilt.contains(period))
        };
        let again = ledger.sources.values().filter(is_due).filter_map(|known| {
            let entry = known.entry;
            Some(read(
                present.get(&entry.id)?,
                entry.id.clone(),
                entry.digest.clone(),
                Some(known),
            ))
        });
        let new = new
            .into_iter()
            .map(|(source, digest)| read(source, source.id(), digest, None));
        let mut reads: Vec<_> = again.chain(new).collect();
        reads.sort_by(|a, b| a.id.cmp(&b.id));
        let url = |known: &&KnownSource| known.entry.id.url.clone();
        Ok(Self {
            reads,
            stranded: missing
                .iter()
                .filter(|known| !known.is_whole())
                .map(url)
                .collect(),
            dropped: gone
                .iter()
                .filter(|known| known.rows.keys().any(|period| rebuilt.contains(period)))
                .map(url)
                .collect(),
            gone: gone.iter().map(url).collect(),
            overwritten: (rewritten.iter())
                .filter(|known| replaced.is_some() && !known.entry.sketches)
                .map(url)
                .collect(),
            rebuilt,
            aliases,
        })
    }
}

/// The partitions to recompute. They must include all that hold a rewritten file's old rows.
fn rebuilt(
    ledger: &Ledger,
    rebuild: &Rebuild,
    rewritten: &[&KnownSource],
    new_names: &AHashMap<SourceId, String>,
    replaced: Option<&Replaced>,
) -> Result<BTreeSet<Period>> {
    let is_asked = |period: &Period| rebuild.covers(ledger.grain, *period);
    let mut rebuilt: BTreeSet<_> = ledger.periods.iter().copied().filter(is_asked).collect();
    // A sketch table replaces a partition whenever a late file arrives, so the user need not ask for that.
    let (sketches, events): (Vec<&KnownSource>, Vec<_>) =
        rewritten.iter().partition(|known| known.entry.sketches);
    let periods = |sources: &[&KnownSource]| -> BTreeSet<Period> {
        let rows = sources.iter().flat_map(|known| known.rows.keys());
        rows.copied().collect()
    };
    rebuilt.extend(periods(&sketches));
    // No range can name the partition of undated rows.
    let needed = periods(&events);
    if let Some(replaced) = replaced {
        rebuilt.extend(needed.iter().chain(&replaced.periods));
    }
    if rebuild.is_asked() && needed.contains(&None) {
        rebuilt.insert(None);
    }
    if needed.is_subset(&rebuilt) {
        return Ok(rebuilt);
    }
    let name = |known: &&KnownSource| match new_names.get(&known.entry.id) {
        Some(now) => format!("{} (now {now})", known.entry.id.url),
        None => known.entry.id.url.clone(),
    };
    let names: Vec<_> = events.iter().map(name).collect();
    fail!(
        SourceChanged,
        "{} changed after being absorbed. To replace the old rows, use {}, or {} to do that every time. Renaming the file \
         would count its old rows twice; to add rows, restore it and put only the new ones in another file",
        some_of(&names),
        rebuild_option(ledger.grain, &needed),
        option_set("on_replace", "rebuild")
    )
}

fn check_missing(
    gone: &[&KnownSource],
    rebuilt: &BTreeSet<Period>,
    rebuild: &Rebuild,
    grain: Option<Grain>,
    warnings: &Warnings,
) -> Result<()> {
    let needed = |known: &&&KnownSource| known.rows.keys().any(|period| rebuilt.contains(period));
    let has_undated = grain.is_some()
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
            (false, _) => "some sources have changed, and the partitions to rebuild for that",
        };
        return fail!(
            SourceMissing,
            "{why} also hold rows from files that are not among the sources now: {missing}. The \
             sketches may be their only copy; bring them back, or drop their rows with {}",
            option("allow_missing")
        );
    }
    warnings.add(format!(
        "the rebuilt partitions no longer hold the rows of {missing}"
    ));
    if has_undated && !rebuilt.contains(&None) {
        warnings.add(format!(
            "their undated rows remain; to drop those too, use {} {}",
            rebuild_option(grain, &BTreeSet::from([None])),
            option("allow_missing")
        ));
    }
    Ok(())
}
