//! Matches the listed files with the sources that a table has absorbed.

use std::borrow::Cow;
use std::ffi::OsString;
use std::path::Path;

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::digest::{ReadHash, WHOLE_DIGEST_BYTES, batch_digest, file_digest};
use super::entry::{Absorbed, Alias, Source, SourceId};
use super::known::Ledger;
use super::stored::Formerly;
use crate::files::{CONCURRENT_FILES, ParquetFile, Warnings};
use crate::wording::some_of;

/// The URLs of some sources.
pub type Urls<'a> = AHashSet<Cow<'a, str>>;

#[derive(Default)]
pub struct Identified<'a> {
    pub urls: Urls<'a>,
    /// The sources that the table has absorbed, by the ids that it has for them.
    pub present: AHashMap<&'a SourceId, &'a Source>,
    /// The others, each with its digest.
    pub new: Vec<(&'a Source, String)>,
    /// Files that turned out to be absorbed sources under another name or time.
    pub aliases: Vec<Alias>,
    /// Absorbed files that are now in another folder, with other contents. Each has its new name.
    pub moved_and_changed: AHashMap<SourceId, String>,
    /// New sources that seem to be copies, each with the URL of its original.
    pub copies: Vec<(&'a Source, &'a str)>,
}

/// Only files that the table has never seen are opened. Those that gave no rows are left out, unless
/// `with_empty`.
pub async fn identify<'a>(
    ledger: &Ledger<'a>,
    listed: &'a [Source],
    with_empty: bool,
    warnings: &Warnings,
) -> Result<Identified<'a>> {
    let (mut found, mut unknown) = (Identified::default(), Vec::new());
    found.urls.reserve(listed.len());
    found.present.reserve(ledger.sources.len());
    for source in listed {
        // Links can list one file twice.
        if !found.urls.insert(source.url()) {
            continue;
        }
        let own = source.id();
        match ledger.find(&own) {
            Some(known) => {
                found.present.insert(&known.entry.id, source);
            }
            None if ledger.is_empty_source(&own) && !with_empty => {}
            None => unknown.push(source),
        }
    }
    if unknown.is_empty() {
        return Ok(found);
    }

    let twins = Twins::new(ledger, &found);
    // For each list of moved twins, how many at its start have been found.
    let mut taken = AHashMap::<_, usize>::new();
    let mut moved = Vec::new();
    let mut examined = stream::iter(unknown)
        .map(|source| twins.examine(source))
        .buffered(CONCURRENT_FILES);
    while let Some(new) = examined.try_next().await? {
        let own = new.source.id();
        let is_free = |twin: &&Absorbed| !found.present.contains_key(&twin.id);
        let taken = taken
            .entry(new.gone_twins.first().map(|first| &first.id))
            .or_default();
        *taken += new.gone_twins[*taken..]
            .iter()
            .take_while(|twin| !is_free(twin))
            .count();
        let mut gone_twins = new.gone_twins[*taken..].iter().copied().filter(is_free);
        let changed = gone_twins.clone().next();
        let same = (new.former_self.filter(is_free)).or_else(|| {
            gone_twins.find(|twin| {
                twin.read
                    .as_ref()
                    .is_none_or(|read| new.hashes.contains(read))
            })
        });
        if let Some(same) = same {
            moved.extend((same.id.url != own.url).then(|| new.source.name()));
            found.aliases.push(Alias {
                id: own,
                same_as: Some(same.id.clone()),
            });
            found.present.insert(&same.id, new.source);
            continue;
        }
        match (changed, twins.copied(&new.digest, &own.url)) {
            (Some(twin), _) => drop(
                found
                    .moved_and_changed
                    .insert(twin.id.clone(), new.source.name()),
            ),
            (None, Some(twin)) => found.copies.push((new.source, &twin.id.url)),
            (None, None) => {}
        }
        found.new.push((new.source, new.digest));
    }
    if !moved.is_empty() {
        warnings.add(format!(
            "not counted again, having been absorbed from another folder: {}",
            some_of(&moved)
        ));
    }
    Ok(found)
}

/// The absorbed sources, by what a file that has moved or been touched still shares with one.
#[derive(Default)]
struct Twins<'a> {
    /// The first and the last that have each digest.
    by_digest: AHashMap<&'a str, [&'a Absorbed; 2]>,
    /// Those that are listed with another size or time, by URL and digest.
    touched: AHashMap<(String, String), &'a Absorbed>,
    /// Those that are not listed, by name and digest.
    gone: AHashMap<(OsString, String), Vec<&'a Absorbed>>,
    /// The partitions of other tables that are not listed as they were, by digest.
    partitions: AHashMap<String, &'a Absorbed>,
}

/// A source that the table has no id for.
struct Examined<'a, 'twins> {
    source: &'a Source,
    digest: String,
    /// The source at the same URL, or the partition of a table, that surely had the same rows.
    former_self: Option<&'a Absorbed>,
    /// The sources that are gone, and had its name and digest.
    gone_twins: &'twins [&'a Absorbed],
    /// Its hash for each choice of parts that its twins were hashed by.
    hashes: Vec<ReadHash>,
}

fn name(url: &str) -> OsString {
    Path::new(url).file_name().unwrap_or_default().to_owned()
}

impl<'a> Twins<'a> {
    fn new(ledger: &Ledger<'a>, found: &Identified) -> Self {
        let mut twins = Self::default();
        for entry in ledger.sources.values().map(|known| known.entry) {
            let (url, digest) = (&entry.id.url, &*entry.digest);
            twins.by_digest.entry(digest).or_insert([entry; 2])[1] = entry;
            if found.present.contains_key(&entry.id) {
                continue;
            }
            match found.urls.contains(&**url) {
                true => drop(
                    twins
                        .touched
                        .insert((url.clone(), digest.to_owned()), entry),
                ),
                false => twins
                    .gone
                    .entry((name(url), digest.to_owned()))
                    .or_default()
                    .push(entry),
            }
            if entry.sketches {
                twins.partitions.insert(digest.to_owned(), entry);
            }
        }
        twins
    }

    /// An absorbed source with this digest, and another URL.
    fn copied(&self, digest: &str, url: &str) -> Option<&'a Absorbed> {
        self.by_digest
            .get(digest)?
            .iter()
            .copied()
            .find(|twin| twin.id.url != url)
    }

    async fn examine(&self, source: &'a Source) -> Result<Examined<'a, '_>> {
        let Some(file) = source.file() else {
            let digest = batch_digest(&source.id().url);
            return Ok(Examined {
                source,
                digest,
                former_self: None,
                gone_twins: &[],
                hashes: Vec::new(),
            });
        };
        let digest = file_digest(file).await?;
        let touched = self
            .touched
            .get(&(file.url.clone(), digest.clone()))
            .copied();
        let gone_twins = self
            .gone
            .get(&(name(&file.url), digest.clone()))
            .map_or(&[][..], Vec::as_slice);
        let is_large = file.size > WHOLE_DIGEST_BYTES;
        let mut hashes = Vec::<ReadHash>::new();
        for twin in touched.iter().chain(gone_twins).take_while(|_| is_large) {
            if let Some(read) = twin
                .read
                .as_ref()
                .filter(|read| hashes.iter().all(|own| own.columns != read.columns))
            {
                hashes.push(read.of_same_parts(file).await?);
            }
        }
        let mut former_self = touched.filter(|twin| {
            !is_large || twin.read.as_ref().is_some_and(|read| hashes.contains(read))
        });
        if former_self.is_none()
            && !self.partitions.is_empty()
            && let Ok(Some(formerly)) = ParquetFile::open(file.clone())
                .await
                .map(|file| Formerly::of(&file))
        {
            former_self = self.partitions.get(&formerly.digest).copied();
        }
        Ok(Examined {
            source,
            digest,
            former_self,
            gone_twins,
            hashes,
        })
    }
}
