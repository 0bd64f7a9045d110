//! Matches the listed files with the sources that a table has absorbed.

use std::collections::BTreeMap;
use std::path::Path;

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use xxhash_rust::xxh3::Xxh3;

use crate::files::{CONCURRENT_FILES, DataFile, Warnings};
use crate::rollup::some_of;
use crate::rollup::table::{Absorbed, Alias, Period, SourceId, StoredTable};

/// A digest covers all of a file up to this size. Of a larger one it covers the two ends, because
/// reading every column would cost more than the rollup does.
const WHOLE_DIGEST_BYTES: u64 = 1 << 20;
const END_BYTES: u64 = 32 << 10;

/// A source, as the partitions that list it describe it.
pub struct KnownSource<'a> {
    pub entry: &'a Absorbed,
    pub rows: BTreeMap<Period, u64>,
    partitions: usize,
}

impl KnownSource<'_> {
    pub fn is_whole(&self) -> bool {
        self.rows.len() >= self.partitions
    }
}

pub type Ledger<'a> = BTreeMap<&'a SourceId, KnownSource<'a>>;

pub fn ledger(table: &StoredTable) -> Ledger<'_> {
    let mut ledger = Ledger::new();
    for (&period, partition) in &table.partitions {
        for entry in &partition.sources {
            let known = ledger.entry(&entry.id).or_insert_with(|| KnownSource {
                entry,
                rows: BTreeMap::new(),
                partitions: 0,
            });
            known.rows.insert(period, entry.rows);
            known.partitions = known.partitions.max(entry.partitions);
        }
    }
    ledger
}

/// Each file with its digest, under the id that the table has or will have for it. Only files that
/// the table has never seen are opened.
pub async fn identify(
    table: &StoredTable,
    ledger: &Ledger<'_>,
    files: Vec<DataFile>,
    urls: &AHashSet<String>,
    warnings: &Warnings,
) -> Result<(BTreeMap<SourceId, (DataFile, String)>, Vec<Alias>)> {
    let aliases: AHashMap<_, _> = (table.aliases.iter())
        .map(|alias| (&alias.id, alias.same_as.as_ref()))
        .collect();
    let (mut present, mut unknown) = (BTreeMap::new(), Vec::new());
    // Links can list one file twice.
    let mut seen = AHashSet::new();
    for file in files
        .into_iter()
        .filter(|file| seen.insert(file.url.clone()))
    {
        let own = SourceId::of(&file);
        let Some(id) = aliases.get(&own).copied().unwrap_or(Some(&own)) else {
            continue;
        };
        match ledger.get(&own).or(ledger.get(id)) {
            Some(KnownSource { entry, .. }) => {
                present.insert(entry.id.clone(), (file, entry.digest.clone()));
            }
            None => unknown.push(file),
        }
    }

    let mut by_digest: AHashMap<_, Vec<_>> = AHashMap::new();
    for (&id, known) in ledger {
        by_digest.entry(&known.entry.digest).or_default().push(id);
    }
    let (mut aliases, mut moved, mut copies) = (Vec::new(), Vec::new(), Vec::new());
    let mut digested = stream::iter(unknown).map(digest).buffered(CONCURRENT_FILES);
    while let Some((file, digest)) = digested.try_next().await? {
        let twins = by_digest.get(&digest).map_or(&[][..], Vec::as_slice);
        let is_same = |twin: &SourceId| match twin.url == file.url {
            true => file.size <= WHOLE_DIGEST_BYTES,
            false => {
                !urls.contains(&twin.url)
                    && Path::new(&twin.url).file_name() == Path::new(&file.url).file_name()
            }
        };
        let same = (twins.iter()).find(|twin| !present.contains_key(**twin) && is_same(twin));
        let mut id = SourceId::of(&file);
        match (same, twins.iter().find(|twin| twin.url != file.url)) {
            (Some(&same), _) => {
                moved.extend((same.url != file.url).then(|| file.name.clone()));
                let id = std::mem::replace(&mut id, same.clone());
                let same_as = Some(same.clone());
                aliases.push(Alias { id, same_as });
            }
            (None, Some(twin)) => copies.push(format!("{} of {}", file.name, twin.url)),
            (None, None) => {}
        }
        present.insert(id, (file, digest));
    }
    if !moved.is_empty() {
        warnings.add(format!(
            "not counted again, having been absorbed from another folder: {}",
            some_of(&moved)
        ));
    }
    if !copies.is_empty() {
        warnings.add(format!(
            "counted in row_count, but seemingly copies of absorbed files: {}",
            some_of(&copies)
        ));
    }
    Ok((present, aliases))
}

async fn digest(file: DataFile) -> Result<(DataFile, String)> {
    let size = file.size;
    let ranges = match size <= WHOLE_DIGEST_BYTES {
        true => std::iter::once(0..size).collect(),
        false => vec![0..END_BYTES, size - END_BYTES..size],
    };
    let mut hash = Xxh3::with_seed(size);
    // Folders hold data too: equal files under ds=2026-01-01 and ds=2026-01-02 differ.
    for (column, value) in file.all_partitions() {
        hash.update(format!("{column}={}/", value.unwrap_or_default()).as_bytes());
    }
    for bytes in file.read(ranges).await? {
        hash.update(&bytes);
    }
    Ok((file, format!("{:016x}", hash.digest())))
}
