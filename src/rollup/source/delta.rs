//! Chooses the files of a Delta table that a run is to take as its sources.
//!
//! The choice is always a set of files that together hold each of the table's rows once. Any other file
//! that the sketch table has absorbed from it has been replaced, and its partitions are recomputed.
//!
//! The live files are such a set, but with them each compaction would cost a rebuild. So the inputs of a
//! compaction stand in for its outputs, until one of their partitions has to be recomputed anyway.

use std::collections::{BTreeMap, BTreeSet};

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;

use crate::files::delta::{Compaction, DeltaLog, Snapshot};
use crate::files::{DataFile, Location};
use crate::rollup::definition::Period;
use crate::rollup::error::fail;
use crate::rollup::ledger::{
    KnownSource, Ledger, Rebuild, Replaced, Source, SourceId, rebuild_option,
};
use crate::rollup::table::Storage;
use crate::wording::option;

/// The cache that holds a [`History`].
const HISTORY: &str = "_compactions";

/// The compactions up to one version of a Delta table whose inputs the sketch table holds.
#[derive(PartialEq)]
pub struct History {
    table_id: String,
    version: u64,
    compactions: Vec<Compaction>,
}

impl History {
    async fn read(storage: &Storage) -> Result<Option<Self>> {
        let stored = storage.read_cache(HISTORY).await?;
        Ok(stored.map(|((table_id, version), compactions)| Self {
            table_id,
            version,
            compactions,
        }))
    }

    pub async fn save(&self, storage: &Storage) -> Result<()> {
        storage
            .write_cache(HISTORY, &(&self.table_id, self.version), &self.compactions)
            .await
    }
}

pub struct DeltaSources {
    /// A file that stands in for others may have been vacuumed, but then the run does not open it.
    pub sources: Vec<Source>,
    pub live: Vec<Source>,
    pub replaced: Replaced,
    /// What to save once the run has ended, if that has changed.
    pub history: Option<History>,
}

/// A sketch table, and what a run asks of it.
pub struct DeltaRun<'a> {
    pub storage: &'a Storage,
    pub ledger: &'a Ledger<'a>,
    pub rebuild: &'a Rebuild,
    /// Whether the run reads every source, so that none may be a stand-in.
    pub reads_all: bool,
    pub runtime: &'a RuntimeEnv,
}

/// A compaction whose inputs can stand in for its outputs.
struct StandIn {
    compaction: Compaction,
    inputs: Vec<DataFile>,
    /// The partitions that hold rows of those inputs.
    periods: BTreeSet<Period>,
}

impl DeltaRun<'_> {
    /// `folder` is what the URLs of the files in the Delta table's folder start with.
    pub async fn sources(&self, log: &DeltaLog, folder: &str) -> Result<DeltaSources> {
        let snapshot = Snapshot::latest(log).await?;
        let live = snapshot.live_files()?;
        let absorbed = self.absorbed(&snapshot, &live, folder).await?;
        let stored = History::read(self.storage).await?;
        if let Some(later) = stored
            .as_ref()
            .filter(|known| known.table_id == snapshot.id && known.version > snapshot.version)
        {
            let finding = format!(
                "is at version {}, and the table has absorbed version {}, as if this were an old copy",
                snapshot.version, later.version
            );
            self.check_may_drop(
                log,
                &finding,
                &self.replaced(&absorbed, &Vec::from_iter(&live)).periods,
            )?;
        }
        let known = stored
            .as_ref()
            .filter(|known| known.table_id == snapshot.id && known.version <= snapshot.version);

        let mut compactions = known.map_or(Vec::new(), |known| known.compactions.clone());
        let mut stand_ins = self.stand_ins(&snapshot, compactions.clone()).await?;
        if let Some(known) = known.filter(|known| known.version < snapshot.version)
            && !self
                .replaced(&absorbed, &choose(&snapshot, &live, &stand_ins))
                .urls
                .is_empty()
        {
            compactions
                .extend(Compaction::between(log, known.version + 1, snapshot.version).await?);
            stand_ins = self.stand_ins(&snapshot, chained(compactions)).await?;
        }
        let mut rebuilt = self
            .replaced(&absorbed, &choose(&snapshot, &live, &stand_ins))
            .periods;
        rebuilt.extend(
            self.ledger.periods.iter().filter(|&&period| {
                self.reads_all || self.rebuild.covers(self.ledger.grain, period)
            }),
        );
        let stand_ins = outside(rebuilt, stand_ins);

        let chosen = choose(&snapshot, &live, &stand_ins);
        let (replaced, sources) = (
            self.replaced(&absorbed, &chosen),
            chosen.into_iter().cloned().map(Source::File).collect(),
        );
        let history = History {
            table_id: snapshot.id,
            version: snapshot.version,
            compactions: stand_ins
                .into_iter()
                .map(|stand_in| stand_in.compaction)
                .collect(),
        };
        Ok(DeltaSources {
            sources,
            live: live.into_iter().map(Source::File).collect(),
            replaced,
            history: Some(history).filter(|history| stored.as_ref() != Some(history)),
        })
    }

    /// The sources whose fate the log decides. Of those that were absorbed from its folder as plain files,
    /// these are the ones that are still there and not live. The log may never have listed one that is gone.
    async fn absorbed(
        &self,
        snapshot: &Snapshot,
        live: &[DataFile],
        folder: &str,
    ) -> Result<Vec<&KnownSource<'_>>> {
        let version = snapshot.file_version();
        let aliases = self
            .ledger
            .aliases
            .iter()
            .filter(|alias| alias.id.version == version);
        let taken_in: AHashSet<_> = aliases.filter_map(|alias| alias.same_as.as_ref()).collect();
        let (mut own, mut plain, mut of_another) = (Vec::new(), Vec::new(), Vec::new());
        for (&id, known) in &self.ledger.sources {
            match id.url.starts_with(folder) {
                _ if id.version == version || taken_in.contains(id) => own.push(known),
                true if id.is_logged() => of_another.push(known),
                true => plain.push(known),
                false => {}
            }
        }
        let periods = of_another
            .iter()
            .flat_map(|known| known.rows.keys().copied())
            .collect();
        let finding = "is a new Delta table, and its log does not say what became of the one that was there before";
        self.check_may_drop(&snapshot.log, finding, &periods)?;
        own.extend(of_another);
        if !plain.is_empty() {
            let live: AHashSet<_> = live.iter().map(|file| &file.url).collect();
            plain.retain(|known| !live.contains(&known.entry.id.url));
            let exist = Location::still_exist(
                self.runtime,
                plain.iter().map(|known| &*known.entry.id.url).collect(),
            )
            .await?;
            own.extend(
                plain
                    .into_iter()
                    .zip(exist)
                    .filter_map(|(known, exists)| exists.then_some(known)),
            );
        }
        Ok(own)
    }

    /// Refuses to take rows out of `periods` without the log's word for it, unless the run allows that.
    fn check_may_drop(
        &self,
        log: &DeltaLog,
        finding: &str,
        periods: &BTreeSet<Period>,
    ) -> Result<()> {
        let grain = self.ledger.grain;
        // No range can name the partition of undated rows.
        let is_asked = |&period: &Period| {
            self.rebuild.covers(grain, period) || (period.is_none() && self.rebuild.is_asked())
        };
        match periods
            .iter()
            .all(|period| self.rebuild.allow_missing && is_asked(period))
        {
            true => Ok(()),
            false => fail!(
                SourceMissing,
                "{} {finding}. The sketches may be the only copy of the rows that it lacks; to drop those, use {} {}",
                log.name(),
                rebuild_option(grain, periods),
                option("allow_missing")
            ),
        }
    }

    /// Those of the `absorbed` files that are not `chosen`.
    fn replaced(&self, absorbed: &[&KnownSource], chosen: &[&DataFile]) -> Replaced {
        let chosen = chosen
            .iter()
            .filter_map(|file| self.ledger.find(&SourceId::of(file)));
        let chosen: AHashSet<_> = chosen.map(|known| &known.entry.id).collect();
        let mut replaced = Replaced::default();
        for known in absorbed
            .iter()
            .filter(|known| !chosen.contains(&known.entry.id))
        {
            replaced.urls.insert(known.entry.id.url.clone());
            replaced.periods.extend(known.rows.keys());
        }
        replaced
    }

    /// The compactions whose outputs are live, and whose inputs have been absorbed or can be now.
    async fn stand_ins(
        &self,
        snapshot: &Snapshot,
        compactions: Vec<Compaction>,
    ) -> Result<Vec<StandIn>> {
        let live: AHashSet<_> = snapshot.files.iter().map(|(file, _)| &file.path).collect();
        let mut stand_ins = Vec::new();
        for compaction in compactions {
            if !compaction.outputs.iter().all(|path| live.contains(path))
                || compaction
                    .inputs
                    .iter()
                    .any(|file| live.contains(&file.path))
            {
                continue;
            }
            let inputs = compaction
                .inputs
                .iter()
                .map(|file| snapshot.data_file(file, &compaction.values));
            let inputs = inputs.collect::<Result<Vec<_>>>()?;
            let (mut periods, mut unread, mut are_whole) = (BTreeSet::new(), Vec::new(), true);
            for file in &inputs {
                let id = SourceId::of(file);
                match self.ledger.find(&id) {
                    Some(known) => {
                        periods.extend(known.rows.keys());
                        are_whole &= known.is_whole();
                    }
                    None if self.ledger.is_empty_source(&id) => {}
                    None => unread.push(id.url),
                }
            }
            // If nothing of it has been absorbed, its outputs are just new files.
            if are_whole && !periods.is_empty() {
                stand_ins.push((
                    StandIn {
                        compaction,
                        inputs,
                        periods,
                    },
                    unread,
                ));
            }
        }
        let urls: Vec<_> = stand_ins
            .iter()
            .flat_map(|(_, unread)| unread)
            .map(String::as_str)
            .collect();
        let exist = Location::still_exist(self.runtime, urls.clone()).await?;
        let vacuumed = urls.into_iter().zip(exist).filter(|(_, exists)| !exists);
        let vacuumed: AHashSet<_> = vacuumed.map(|(url, _)| url.to_owned()).collect();
        stand_ins.retain(|(_, unread)| !unread.iter().any(|url| vacuumed.contains(url)));
        Ok(stand_ins
            .into_iter()
            .map(|(stand_in, _)| stand_in)
            .collect())
    }
}

/// The `live` files, but with the inputs of each stand-in in place of its outputs.
fn choose<'a>(
    snapshot: &Snapshot,
    live: &'a [DataFile],
    stand_ins: &'a [StandIn],
) -> Vec<&'a DataFile> {
    let outputs: AHashSet<_> = stand_ins
        .iter()
        .flat_map(|stand_in| &stand_in.compaction.outputs)
        .collect();
    let others = snapshot
        .files
        .iter()
        .zip(live)
        .filter(|((file, _), _)| !outputs.contains(&file.path));
    stand_ins
        .iter()
        .flat_map(|stand_in| &stand_in.inputs)
        .chain(others.map(|(_, file)| file))
        .collect()
}

/// Joins each compaction with the earlier ones whose outputs it takes in.
fn chained(compactions: Vec<Compaction>) -> Vec<Compaction> {
    let (mut all, mut maker_of) = (
        Vec::<Option<Compaction>>::new(),
        AHashMap::<String, usize>::new(),
    );
    for mut compaction in compactions {
        let (mut made_earlier, taken_in) =
            (AHashSet::new(), std::mem::take(&mut compaction.inputs));
        for file in taken_in {
            let Some(maker) = maker_of.remove(&file.path) else {
                compaction.inputs.push(file);
                continue;
            };
            if let Some(earlier) = all[maker].take() {
                compaction.inputs.extend(earlier.inputs);
                compaction.outputs.extend(earlier.outputs);
            }
            made_earlier.insert(file.path);
        }
        compaction
            .outputs
            .retain(|path| !made_earlier.contains(path));
        maker_of.extend(
            compaction
                .outputs
                .iter()
                .map(|path| (path.clone(), all.len())),
        );
        all.push(Some(compaction));
    }
    all.into_iter().flatten().collect()
}

/// The stand-ins that have no rows in the `rebuilt` partitions. Dropping one has all its partitions rebuilt.
fn outside(rebuilt: BTreeSet<Period>, stand_ins: Vec<StandIn>) -> Vec<StandIn> {
    let mut by_period = BTreeMap::<Period, Vec<usize>>::new();
    for (at, stand_in) in stand_ins.iter().enumerate() {
        stand_in
            .periods
            .iter()
            .for_each(|&period| by_period.entry(period).or_default().push(at));
    }
    let (mut kept, mut rebuilt): (Vec<_>, Vec<_>) = (
        stand_ins.into_iter().map(Some).collect(),
        rebuilt.into_iter().collect(),
    );
    while let Some(period) = rebuilt.pop() {
        for at in by_period.remove(&period).unwrap_or_default() {
            rebuilt.extend(
                kept[at]
                    .take()
                    .into_iter()
                    .flat_map(|stand_in| stand_in.periods),
            );
        }
    }
    kept.into_iter().flatten().collect()
}
