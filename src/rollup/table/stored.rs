//! A table as a run opens it: locked, with its manifest and every footer read.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use datafusion::common::Result;
use futures::{StreamExt, stream};

use super::footer::Footers;
use super::manifest::{MANIFEST, Manifest, Records};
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
    pub partitions: BTreeMap<Period, StoredPartition>,
    /// The manifest's contents and version, if there is one.
    manifest: Option<(Manifest, String)>,
}

pub struct StoredPartition {
    pub file: DataFile,
    pub sources: Vec<Absorbed>,
    /// The names of the measures that it has values for.
    pub measures: BTreeSet<String>,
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
            storage,
            manifest,
        };
        let files = stream::iter(table.storage.list().await?).map(ParquetFile::open);
        let (mut files, mut footers) = (files.buffered(CONCURRENT_FILES), Footers::default());
        while let Some(found) = files.next().await {
            match found.map_err(or_kind!(Damaged)) {
                Ok(file) => table.add(&file, &mut footers)?,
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

    fn not_ours<T>(&self, cause: impl Display) -> Result<T> {
        fail!(
            Damaged,
            "{} is not a table that a rollup made: {cause}",
            self.storage.name("")
        )
    }

    fn add(&mut self, found: &ParquetFile, footers: &mut Footers) -> Result<()> {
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
            sources: Absorbed::all_of(found)?,
            measures: measures.filter(|name| !missing.contains(name)).collect(),
            file: found.file.as_ref().clone(),
        };
        self.records.emptied.remove(&partition.file.url);
        self.partitions.insert(period, partition);
        Ok(())
    }

    pub fn ledger(&self) -> Ledger<'_> {
        let partitions = self
            .partitions
            .iter()
            .map(|(&period, partition)| (period, &partition.sources[..]));
        let grain = self.definition.as_ref().and_then(Definition::grain);
        let floor = self.records.floor.as_deref().and_then(Day::parse);
        let floor = grain.zip(floor).map(|(grain, day)| grain.period(day, 0));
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
        let (stored, version) = self.manifest.take().unzip();
        if stored.as_ref() == Some(&manifest) {
            return Ok(());
        }
        let json = serde_json::to_vec_pretty(&manifest)
            .map_err(|error| failure!(Definition, "{MANIFEST}: {error}"))?;
        self.storage.put(MANIFEST, &json, version.clone()).await?;
        if version.is_none() && self.storage.ignores_conditions(MANIFEST, &json).await {
            self.storage.remove(MANIFEST).await?;
            return fail!(
                Io,
                "{}: this store ignores conditional writes, so two runs at once could lose rows",
                self.storage.name("")
            );
        }
        Ok(())
    }
}
