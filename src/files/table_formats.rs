//! Recognises the folders of Iceberg, Hudi, Delta Lake and Spark streaming tables, by names alone.
//!
//! Such a folder also holds files that its table has replaced or never committed. Read as plain files,
//! those count beside the current ones.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use futures::{StreamExt, TryStreamExt, future};

use super::file::DataFile;
use super::location::{Bucket, Location, Place};
use super::names::WILDCARDS;
use super::s3::keys;
use super::tasks::blocking;
use crate::wording::option;

/// Each format, the folder that marks it, and how the name of some file in that folder must end, if it must.
const MARKERS: [(&str, &str, Option<&str>); 4] = [
    ("an Iceberg table", "metadata", Some(".metadata.json")),
    ("a Hudi table", ".hoodie", None),
    ("a Spark streaming table", "_spark_metadata", None),
    ("a Delta table", "_delta_log", None),
];

/// In a store, each folder costs requests. So only this many of those that a glob has matched are looked into.
const MOST_MATCHED_FOLDERS: usize = 32;

/// What to tell the user if `location` is such a table's folder or lies within one, or is a glob whose
/// `files` do. A folder that cannot be looked into is taken not to be one.
pub async fn table_format_risk(location: &Location, files: &[DataFile]) -> Option<String> {
    let matched = files.iter().filter(|_| location.text.contains(WILDCARDS));
    let format = match location.place.clone() {
        _ if location.is_plain => None,
        Place::Disk(path) => {
            let matched = matched.flat_map(|file| Path::new(&file.url).ancestors().skip(1));
            let matched = BTreeSet::from_iter(matched)
                .into_iter()
                .map(Path::to_owned)
                .collect();
            blocking(move || Ok(on_disk(&path, matched))).await.ok()?
        }
        Place::Store(bucket, key) => {
            let keys =
                matched.filter_map(|file| file.url.strip_prefix(&bucket.url)?.strip_prefix('/'));
            in_store(&bucket, &key, keys.collect()).await
        }
    }?;
    Some(format!(
        "{} is part of {format}, whose folders also hold replaced and uncommitted files; as plain files they all count. If you mean that, use {}",
        location.text,
        option("plain_files")
    ))
}

fn on_disk(path: &Path, matched: Vec<PathBuf>) -> Option<&'static str> {
    let path = std::path::absolute(path).ok()?;
    // One file that is named outright brings no others with it.
    let start = path
        .ancestors()
        .find_map(|folder| folder.canonicalize().ok())
        .filter(|_| !path.is_file())?;
    let has_file = |folder: PathBuf, ending: &str| {
        let mut entries = fs::read_dir(folder).into_iter().flatten().flatten();
        entries.any(|entry| entry.file_name().to_string_lossy().ends_with(ending))
    };
    start
        .ancestors()
        .chain(matched.iter().map(PathBuf::as_path))
        .find_map(|folder| {
            let is_marked = |(_, marker, ending): &&(_, &str, Option<&str>)| {
                let marker = folder.join(marker);
                marker.is_dir() && ending.is_none_or(|ending| has_file(marker, ending))
            };
            MARKERS.iter().find(is_marked).map(|(format, ..)| *format)
        })
}

async fn in_store(bucket: &Bucket, key: &str, matched: Vec<&str>) -> Option<&'static str> {
    let parts: Vec<_> = key
        .split_terminator('/')
        .take_while(|part| !part.contains(WILDCARDS))
        .collect();
    let is_file = key.ends_with(".parquet") && !key.contains(WILDCARDS);
    let folders = (0..=parts.len())
        .rev()
        .filter(|_| !is_file)
        .map(|depth| &parts[..depth]);
    // A table's own folder is seldom named `column=value`, and most of those that a glob matches are.
    let matched: Vec<Vec<_>> = matched.iter().map(|key| key.split('/').collect()).collect();
    let below = matched
        .iter()
        .flat_map(|key| (parts.len() + 1..key.len()).map(|depth| (depth, &key[..depth])));
    let below: BTreeSet<_> = below
        .filter(|(depth, folder)| !folder[depth - 1].contains('='))
        .collect();
    let below = below
        .into_iter()
        .map(|(_, folder)| folder)
        .take(MOST_MATCHED_FOLDERS);
    let probes = folders.chain(below).flat_map(|folder| {
        MARKERS.map(|(format, marker, ending)| {
            let prefix = keys::path_of(&[folder, &[marker]].concat().join("/"));
            async move {
                let objects = bucket.store.list(Some(&prefix.ok()?));
                let mut found = objects.try_filter(|object| {
                    future::ready(object.location.as_ref().ends_with(ending.unwrap_or("")))
                });
                match found.next().await? {
                    Ok(_) => Some(format),
                    // An application's own store could not spell a key, so the folder is there.
                    Err(object_store::Error::InvalidPath { .. }) if ending.is_none() => {
                        Some(format)
                    }
                    Err(_) => None,
                }
            }
        })
    });
    future::join_all(probes.collect::<Vec<_>>())
        .await
        .into_iter()
        .flatten()
        .next()
}
