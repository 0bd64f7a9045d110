//! Matches the listed files with the sources that a table has absorbed.

use std::collections::BTreeMap;
use std::path::Path;

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::entry::{Alias, Source, SourceId};
use super::known::{KnownSource, Ledger};
use crate::files::{CONCURRENT_FILES, Warnings};
use crate::wording::some_of;

/// A digest covers all of a file up to this size. Of a larger one it covers the two ends, because
/// reading every column would cost more than the rollup does.
const WHOLE_DIGEST_BYTES: u64 = 1 << 20;
const END_BYTES: u64 = 32 << 10;

/// Each source with its digest, under the id that the table has or will have for it. Only files that
/// the table has never seen are opened. Those that gave no rows are left out, unless `with_empty`.
pub async fn identify(
    ledger: &Ledger<'_>,
    listed: Vec<Source>,
    urls: &AHashSet<String>,
    with_empty: bool,
    warnings: &Warnings,
) -> Result<(BTreeMap<SourceId, (Source, String)>, Vec<Alias>)> {
    let aliases: AHashMap<_, _> = (ledger.aliases.iter())
        .map(|alias| (&alias.id, alias.same_as.as_ref()))
        .collect();
    let (mut present, mut unknown) = (BTreeMap::new(), Vec::new());
    // Links can list one file twice.
    let mut seen = AHashSet::new();
    for source in listed
        .into_iter()
        .filter(|source| seen.insert(source.id().url))
    {
        let own = source.id();
        let alias = aliases.get(&own).copied();
        match ledger
            .sources
            .get(&own)
            .or_else(|| ledger.sources.get(alias??))
        {
            Some(KnownSource { entry, .. }) => {
                present.insert(entry.id.clone(), (source, entry.digest.clone()));
            }
            None if alias == Some(None) && !with_empty => {}
            None => unknown.push(source),
        }
    }

    let mut by_digest: AHashMap<_, Vec<_>> = AHashMap::new();
    for (&id, known) in &ledger.sources {
        by_digest.entry(&known.entry.digest).or_default().push(id);
    }
    let (mut aliases, mut moved, mut copies) = (Vec::new(), Vec::new(), Vec::new());
    let mut digested = stream::iter(unknown).map(digest).buffered(CONCURRENT_FILES);
    while let Some((source, digest)) = digested.try_next().await? {
        let own = source.id();
        let twins = by_digest.get(&digest).map_or(&[][..], Vec::as_slice);
        let is_same = |twin: &SourceId| match twin.url == own.url {
            true => own.size <= WHOLE_DIGEST_BYTES,
            false => {
                !urls.contains(&twin.url)
                    && Path::new(&twin.url).file_name() == Path::new(&own.url).file_name()
            }
        };
        let same = (twins.iter()).find(|twin| !present.contains_key(**twin) && is_same(twin));
        let id = same.map_or(&own, |same| same).clone();
        match (same, twins.iter().find(|twin| twin.url != own.url)) {
            (Some(same), _) => {
                moved.extend((same.url != own.url).then(|| source.name()));
                aliases.push(Alias {
                    id: own,
                    same_as: Some(id.clone()),
                });
            }
            (None, Some(twin)) => copies.push(format!("{} of {}", source.name(), twin.url)),
            (None, None) => {}
        }
        present.insert(id, (source, digest));
    }
    if !moved.is_empty() {
        warnings.add(format!(
            "not counted again, having been absorbed from another folder: {}",
            some_of(&moved)
        ));
    }
    if !copies.is_empty() {
        warnings.add(format!(
            "counted as new events, in row_count and in every sum and count, but seemingly copies of absorbed files: {}",
            some_of(&copies)
        ));
    }
    Ok((present, aliases))
}

async fn digest(source: Source) -> Result<(Source, String)> {
    let Some(file) = source.file() else {
        let digest = format!("{:016x}", xxh3_64(source.id().url.as_bytes()));
        return Ok((source, digest));
    };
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
    Ok((source, format!("{:016x}", hash.digest())))
}
