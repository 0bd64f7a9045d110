//! The stored form of a sketch table.
//!
//! ```text
//! _table.json                  the definition, and the files that need no reading
//! _lock                        locked during a run, on a local disk
//! _unfinished                  there from a run's first write to its last
//! ds=2026-01-31/data.parquet   its footer has the definition, and the sources in its rows
//! ```
//!
//! A partition is one file, replaced atomically, so its rows and its list of sources always agree.

mod definition;
mod ledger;
mod period;
mod storage;
mod writer;

use std::collections::{BTreeMap, BTreeSet};

use datafusion::common::{Result, exec_err};
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};

use crate::files::{CONCURRENT_FILES, DataFile, Location, ParquetFile, in_file};
pub use definition::{DateColumn, Definition, ROW_COUNT, SKETCH_SUFFIX, TypedColumn};
pub use ledger::{Absorbed, Alias, SourceId};
pub use period::{DATE, Day, DayRange, Grain, HOUR, Period};
pub use storage::{Staged, Storage, UNFINISHED};
pub use writer::PartitionWriter;

const MANIFEST: &str = "_table.json";

/// A table as it was when it was opened.
pub struct StoredTable {
    pub storage: Storage,
    /// `None` for a table that has yet to be made.
    pub definition: Option<Definition>,
    pub aliases: Vec<Alias>,
    /// The URLs of partitions that a rebuild removed, which a coarser table must not take for expired.
    pub emptied: BTreeSet<String>,
    pub partitions: BTreeMap<Period, Partition>,
    /// The manifest's contents and version, if there is one.
    manifest: Option<(Manifest, String)>,
}

pub struct Partition {
    pub file: DataFile,
    pub sources: Vec<Absorbed>,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Manifest {
    #[serde(flatten)]
    definition: Definition,
    aliases: Vec<Alias>,
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    emptied: BTreeSet<String>,
}

impl Manifest {
    async fn of(storage: &Storage) -> Result<Option<(Self, String)>> {
        let Some((json, version)) = storage.get(MANIFEST).await? else {
            return Ok(None);
        };
        let manifest = definition::parse(&json).map_err(in_file(storage.name(MANIFEST)))?;
        Ok(Some((manifest, version)))
    }
}

impl StoredTable {
    /// A table's definition, with no partition opened.
    pub async fn definition(storage: &Storage) -> Result<Option<Definition>> {
        let manifest = Manifest::of(storage).await?;
        Ok(manifest.map(|(manifest, _)| manifest.definition))
    }

    /// The field `emptied` of a table, with no partition opened.
    pub async fn emptied(storage: &Storage) -> Result<BTreeSet<String>> {
        let manifest = Manifest::of(storage).await?;
        Ok(manifest
            .map(|(manifest, _)| manifest.emptied)
            .unwrap_or_default())
    }

    /// Reads the manifest and every footer, under the table's lock.
    pub async fn open(location: Location) -> Result<Self> {
        let mut storage = Storage::new(location);
        let mut manifest = Manifest::of(&storage).await?;
        if manifest.is_some() && storage.lock()? {
            manifest = Manifest::of(&storage).await?;
        }
        let stored = manifest.as_ref().map(|(manifest, _)| manifest);
        let mut definition = stored.map(|manifest| manifest.definition.clone());

        let mut partitions = BTreeMap::new();
        let files = stream::iter(storage.list().await?).map(ParquetFile::open);
        let mut files = files.buffered(CONCURRENT_FILES);
        let foreign = |cause: &dyn std::fmt::Display| {
            format!(
                "{} is not a table that this command made: {cause}",
                storage.name("")
            )
        };
        while let Some(found) = files.next().await {
            let found = match found {
                Err(error) if definition.is_none() => {
                    return exec_err!("{}", foreign(&error.message()));
                }
                Err(error) => {
                    return exec_err!(
                        "{}; if the file is damaged, delete it and run again, and its sources that still exist are read back in",
                        error.message()
                    );
                }
                Ok(found) => found,
            };
            let name = &found.file.name;
            let Some(own) = Definition::of(&found)? else {
                let cause =
                    format!("{name} came from elsewhere; move it, or choose an empty folder");
                return exec_err!("{}", foreign(&cause));
            };
            if *definition.get_or_insert_with(|| own.clone()) != own {
                return exec_err!(
                    "{name} belongs to a table with another definition; move it away"
                );
            }
            let period = own.period_of(&found.file);
            let Some(period) = period.filter(|&at| storage.holds(&own.path_of(at), &found.file))
            else {
                return exec_err!("{name} is not where the table put it; move it back or away");
            };
            let partition = Partition {
                sources: Absorbed::all_of(&found)?,
                file: found.file.as_ref().clone(),
            };
            partitions.insert(period, partition);
        }
        let mut emptied = stored
            .map(|manifest| manifest.emptied.clone())
            .unwrap_or_default();
        for partition in partitions.values() {
            emptied.remove(&partition.file.url);
        }
        Ok(Self {
            emptied,
            aliases: stored.map_or(Vec::new(), |manifest| manifest.aliases.clone()),
            storage,
            definition,
            partitions,
            manifest,
        })
    }

    /// Takes the lock of a new table, and stores `definition` and the aliases if they are new.
    pub async fn save(&mut self, definition: &Definition) -> Result<()> {
        let manifest = Manifest {
            definition: definition.clone(),
            aliases: self.aliases.clone(),
            emptied: self.emptied.clone(),
        };
        self.storage.lock()?;
        let (stored, version) = self.manifest.take().unzip();
        if stored.as_ref() == Some(&manifest) {
            return Ok(());
        }
        let json = serde_json::to_vec_pretty(&manifest).map_err(in_file(MANIFEST))?;
        self.storage.put(MANIFEST, &json, version.clone()).await?;
        if version.is_none() && self.storage.put(MANIFEST, &json, None).await.is_ok() {
            self.storage.remove(MANIFEST).await?;
            return exec_err!(
                "{}: this store ignores conditional writes, so two runs at once could lose rows",
                self.storage.name("")
            );
        }
        Ok(())
    }
}
