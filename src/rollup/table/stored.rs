//! A table as a run opens it: locked, with its manifest read and every partition's sources known.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use datafusion::common::Result;
use futures::{StreamExt, stream};

use super::footer::Footers;
use super::index::{Index, Indexed};
use super::manifest::{MANIFEST, Manifest, Records, Settings};
use super::storage::Storage;
use crate::files::{CONCURRENT_FILES, DataFile, ParquetFile};
use crate::rollup::definition::{Day, Definition, Period};
use crate::rollup::error::{Error, fail, failure, or_kind};
use crate::rollup::ledger::{Absorbed, Ledger};

pub struct StoredTable {
    pub storage: Storage,
    /// `None` for a table that has yet to be made.
    pub definition: Option<Definition>,
    pub records: Records,
    /// The partitions that the run found, and has not replaced or removed.
    pub partitions: BTreeMap<Period, StoredPartition>,
    /// Those that it has written.
    written: Vec<Indexed>,
    is_index_stale: bool,
    /// The manifest's contents and version, if there is one.
    manifest: Option<(Manifest, String)>,
}

pub struct StoredPartition {
    pub file: DataFile,
    pub sources: Vec<Absorbed>,
    /// The names of the measures that it has values for.
    pub measures: BTreeSet<String>,
    pub has_checksums: bool,
}

impl StoredTable {
    /// A dry run takes no lock, since even that writes.
    pub async fn open(storage: Storage, is_dry_run: bool) -> Result<Self> {
        let mut manifest = Manifest::read(&storage).await?;
        if manifest.is_some() && !is_dry_run && storage.lock()? {
            manifest = Manifest::read(&storage).await?;
        }
        let stored = manifest.as_ref().map(|(manifest, _)| manifest);
        let mut table = Self {
            definition: stored.map(|manifest| manifest.definition.clone()),
            records: stored
                .map(|manifest| manifest.records.clone())
                .unwrap_or_default(),
            partitions: BTreeMap::new(),
            written: Vec::new(),
            is_index_stale: false,
            storage,
            manifest,
        };
        let open = async |file| {
            let file = ParquetFile::open(file).await?;
            let sources = Absorbed::all_of(&file).await;
            Ok((file, sources))
        };
        let files = stream::iter(table.add_indexed().await?).map(open);
        let (mut files, mut footers) = (files.buffered(CONCURRENT_FILES), Footers::default());
        while let Some(found) = files.next().await {
            match found.map_err(or_kind!(Damaged)) {
                Ok((file, sources)) => table.add(&file, sources, &mut footers)?,
                Err(error) if !matches!(Error::of(&error), Some(Error::Damaged { .. })) => {
                    return Err(error);
                }
                Err(error) if table.definition.is_none() => return table.not_ours(error.message()),
                Err(error) => {
                    return fail!(
                        Damaged,
                        "{}; if the file is damaged, delete it and run again, and its sources that still exist are read back in",
                        error.message()
                    );
                }
            }
        }
        Ok(table)
    }

    /// Lists the partitions, and adds those that the index describes. Returns the other files.
    async fn add_indexed(&mut self) -> Result<Vec<DataFile>> {
        let Some(definition) = self.definition.clone() else {
            self.is_index_stale = true;
            return self.storage.list().await;
        };
        let (files, mut index) =
            futures::try_join!(self.storage.list(), Index::read(&self.storage, &definition))?;
        let mut others = Vec::new();
        for file in files {
            let period = self.storage.period_of(&definition, &file).ok();
            match period.and_then(|period| index.take(period, &file)) {
                Some(Indexed {
                    period,
                    sources,
                    measures,
                    ..
                }) => self.insert(
                    period,
                    StoredPartition {
                        file,
                        sources,
                        measures,
                        has_checksums: true,
                    },
                ),
                None => others.push(file),
            }
        }
        self.is_index_stale = !others.is_empty() || !index.is_empty();
        Ok(others)
    }

    fn insert(&mut self, period: Period, partition: StoredPartition) {
        self.records.emptied.remove(&partition.file.url);
        self.partitions.insert(period, partition);
    }

    fn not_ours<T>(&self, cause: impl Display) -> Result<T> {
        fail!(
            Damaged,
            "{} is not a table that a rollup made: {cause}",
            self.storage.name("")
        )
    }

    fn add(
        &mut self,
        found: &ParquetFile,
        sources: Result<Vec<Absorbed>>,
        footers: &mut Footers,
    ) -> Result<()> {
        let name = &found.file.name;
        let Some((own, is_first)) = footers.definition(found)? else {
            return self.not_ours(format!(
                "{name} came from elsewhere; move it, or choose an empty folder"
            ));
        };
        match &self.definition {
            Some(known) if !is_first || known.extends(&own) => {}
            // With the manifest lost, the partition with the most measures has the definition.
            known
                if self.manifest.is_none()
                    && known.as_ref().is_none_or(|known| own.extends(known)) =>
            {
                self.definition = Some(own.as_ref().clone())
            }
            Some(known) if own.extends(known) => {
                return fail!(
                    Busy,
                    "another run has added a measure to {}; run this one again with the new query",
                    self.storage.name("")
                );
            }
            _ => {
                return fail!(
                    Damaged,
                    "{name} belongs to a table with another definition; move it away"
                );
            }
        }
        let period = self.storage.period_of(&own, &found.file)?;
        let missing = Footers::missing(found, &[])?;
        let measures = own.measures().into_iter().map(|measure| measure.name);
        let partition = StoredPartition {
            sources: sources.map_err(or_kind!(Damaged))?,
            has_checksums: found.has_checksums(),
            measures: measures.filter(|name| !missing.contains(name)).collect(),
            file: found.file.as_ref().clone(),
        };
        self.insert(period, partition);
        Ok(())
    }

    /// Notes that the run has written a partition.
    pub fn wrote(&mut self, partition: Indexed) {
        self.removed(partition.period);
        self.written.push(partition);
    }

    /// Notes that the partition which the run found for `period` is no longer there.
    pub fn removed(&mut self, period: Period) {
        self.partitions.remove(&period);
        self.is_index_stale = true;
    }

    /// Brings the index up to date with the partitions, if it is not.
    pub async fn save_index(&self) -> Result<()> {
        let Some(definition) = self.definition.as_ref().filter(|_| self.is_index_stale) else {
            return Ok(());
        };
        let found = self.partitions.iter().filter(|(_, old)| old.has_checksums);
        let found = found.map(|(&period, old)| {
            (
                period,
                old.file.size,
                &old.file.version,
                &old.sources,
                &old.measures,
            )
        });
        let written = self.written.iter().map(|new| {
            (
                new.period,
                new.size,
                &new.version,
                &new.sources,
                &new.measures,
            )
        });
        let entries = found
            .chain(written)
            .map(|(period, size, version, sources, measures)| Indexed {
                period,
                size,
                version: version.clone(),
                sources: &sources[..],
                measures,
            });
        Index::write(&self.storage, definition, entries.collect()).await
    }

    /// Each source of each partition that the run found, from the oldest partition to the newest.
    pub fn absorbed(&self) -> impl DoubleEndedIterator<Item = (Period, &Absorbed)> + Send {
        let all = self.partitions.iter().map(|(&period, partition)| {
            std::iter::repeat_n(period, partition.sources.len()).zip(&partition.sources)
        });
        Vec::from_iter(all.flatten()).into_iter()
    }

    /// Removes the partitions below the floor, which are left if an expiry is cut short. In a store, an
    /// expiry may also have raised the floor while this run was writing.
    pub async fn keep_floor(&mut self) -> Result<()> {
        let mut floor = self.records.floor.clone();
        if !self.written.is_empty()
            && let Some((manifest, _)) = Manifest::read(&self.storage).await?
        {
            floor = manifest.records.floor;
        }
        let Some((definition, first)) = self
            .definition
            .clone()
            .zip(self.first_kept(floor.as_deref()))
        else {
            return Ok(());
        };
        let periods = self
            .partitions
            .keys()
            .copied()
            .chain(self.written.iter().map(|new| new.period));
        for period in Vec::from_iter(periods.flatten().filter(|&period| period < first)) {
            self.storage
                .remove(&definition.path_of(Some(period)))
                .await?;
            self.removed(Some(period));
            self.written.retain(|new| new.period != Some(period));
        }
        Ok(())
    }

    fn first_kept(&self, floor: Option<&str>) -> Option<i32> {
        Some(
            self.definition
                .as_ref()?
                .grain()?
                .period(Day::parse(floor?)?, 0),
        )
    }

    pub fn ledger(&self) -> Ledger<'_> {
        let partitions = self
            .partitions
            .iter()
            .map(|(&period, partition)| (period, &partition.sources[..]));
        let grain = self.definition.as_ref().and_then(Definition::grain);
        let floor = self.first_kept(self.records.floor.as_deref());
        Ledger::new(
            partitions,
            &self.records.aliases,
            &self.records.recounts,
            grain,
            floor,
        )
    }

    /// Takes the lock of a new table, and stores `definition` and the records if they have changed.
    pub async fn save(&mut self, definition: &Definition) -> Result<()> {
        let manifest = Manifest {
            definition: definition.clone(),
            records: self.records.clone(),
        };
        self.storage.lock()?;
        self.definition = Some(definition.clone());
        let (stored, version) = self.manifest.take().unzip();
        if stored.as_ref() == Some(&manifest) {
            return Ok(());
        }
        let json = serde_json::to_vec_pretty(&manifest)
            .map_err(|error| failure!(Definition, "{MANIFEST}: {error}"))?;
        // The first release stored no settings, and its test of a store let some faulty ones pass.
        if stored.is_some_and(|stored| stored.records.settings == Settings::default())
            && let Some((old, _)) = self.storage.get(MANIFEST).await?
            && self.storage.ignores_conditions(MANIFEST, &old).await
        {
            return self.refuse_store();
        }
        self.storage.put(MANIFEST, &json, version.clone()).await?;
        if version.is_none() && self.storage.ignores_conditions(MANIFEST, &json).await {
            self.storage.remove(MANIFEST).await?;
            return self.refuse_store();
        }
        Ok(())
    }

    fn refuse_store(&self) -> Result<()> {
        fail!(
            Io,
            "{}: this store ignores conditional writes, so two runs at once could lose rows",
            self.storage.name("")
        )
    }
}
