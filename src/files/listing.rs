//! Finds the data files that a path names.

use datafusion::common::{Result, exec_err};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::disk_listing::list_disk;
use super::failure::unreachable;
use super::file::{DataFile, FileFormat};
use super::location::{Bucket, Location, Place};
use super::names::{DELTA_LOG, NO_DELTA, WILDCARDS, has_data, is_hidden};
use super::options::{ColumnType, TextOptions, column_name};
use super::partitions::{folder_type, folder_value};
use super::s3::keys;
use super::tasks::{CONCURRENT_FILES, blocking};

const AVOID_KEY: &str = "rename the object, or choose a path that leaves it out";
/// Tools mark a folder in a store by an object whose key ends in one of these.
const MARKER_ENDINGS: [&str; 2] = ["/", "_$folder$"];
/// A marker is empty, or holds a few words. A larger object may be data.
const MAX_MARKER_BYTES: u64 = 1024;

/// Lists a file, a folder or a glob, in order of name. A path that exists is never a glob.
pub async fn list(location: &Location) -> Result<Vec<DataFile>> {
    let is_plain = location.is_plain;
    match location.place.clone() {
        Place::Disk(path) => blocking(move || list_disk(&path, is_plain)).await,
        Place::Store(bucket, key) => {
            let files = list_store(&bucket, key.trim_start_matches('/'), is_plain).await;
            files.map_err(unreachable(&location.text))
        }
    }
}

/// The files of a table at one moment: at least one, and all partitioned alike.
#[derive(Clone, Debug)]
pub struct Listing {
    pub location: Location,
    pub files: Vec<DataFile>,
}

impl Listing {
    pub async fn of(location: &Location) -> Result<Self> {
        Self::new(location, list(location).await?)
    }

    pub fn new(location: &Location, files: Vec<DataFile>) -> Result<Self> {
        let Some(first) = files.first() else {
            return exec_err!("{}: no file with data in it was found", location.text);
        };
        let columns = |file: &DataFile| -> Vec<_> {
            let names = file.partitions.iter();
            names.map(|(column, _)| column_name(column)).collect()
        };
        if let Some(odd) = files.iter().find(|file| columns(file) != columns(first)) {
            return exec_err!(
                "{} and {} are not under the same column=value folders; choose some files with a glob",
                first.name,
                odd.name
            );
        }
        Ok(Self {
            location: location.clone(),
            files,
        })
    }

    /// The format that all the files share.
    pub async fn format(&self) -> Result<FileFormat> {
        let formats: Vec<_> = self.files.iter().map(DataFile::format).collect();
        let formats = stream::iter(formats).buffered(CONCURRENT_FILES);
        let formats: Vec<_> = formats.try_collect().await?;
        match formats.iter().position(|&format| format != formats[0]) {
            Some(odd) => exec_err!(
                "{} and {} have different formats; choose some files with a glob",
                self.files[0].name,
                self.files[odd].name
            ),
            None => Ok(formats[0]),
        }
    }

    /// The columns that folders give, each with its declared type or that of its values.
    pub fn partition_columns(&self, options: &TextOptions) -> Vec<(String, ColumnType)> {
        let typed = self.files[0].partitions.iter().map(|(column, _)| {
            let files = self.files.iter();
            let values = files.filter_map(|file| folder_value(&file.partitions, column)?);
            let kind = options.declared(column);
            (column.clone(), kind.unwrap_or_else(|| folder_type(values)))
        });
        typed.collect()
    }
}

type StoreResult<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

async fn list_store(bucket: &Bucket, key: &str, is_plain: bool) -> StoreResult<Vec<DataFile>> {
    let files = list_prefix(bucket, key, None, is_plain).await?;
    if !files.is_empty() || key.is_empty() {
        return Ok(files);
    }
    match bucket.store.head(&keys::path_of(key)?).await {
        Ok(object) if object.size > 0 => return Ok(vec![in_store(bucket, key, "", object)]),
        Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
        Err(error) => return Err(error.into()),
    }
    let Some(wildcard) = key.find(WILDCARDS) else {
        return Ok(files);
    };
    let (root, rest) = match key[..wildcard].rfind('/') {
        Some(slash) => (&key[..slash], &key[slash + 1..]),
        None => ("", key),
    };
    list_prefix(bucket, root, Some(glob::Pattern::new(rest)?), is_plain).await
}

/// The objects below `root` that match `pattern`, or lie in a folder that does.
async fn list_prefix(
    bucket: &Bucket,
    root: &str,
    pattern: Option<glob::Pattern>,
    is_plain: bool,
) -> StoreResult<Vec<DataFile>> {
    let mut objects = bucket.store.list(Some(&keys::path_of(root)?));
    let folder = match root {
        "" => String::new(),
        _ => format!("{root}/"),
    };
    let mut files = Vec::new();
    while let Some(object) = objects.next().await {
        let object = match object {
            // Only from a store that the application has registered.
            Err(error @ object_store::Error::InvalidPath { .. }) => {
                return Err(format!("{error}; {AVOID_KEY}").into());
            }
            other => other?,
        };
        let key = keys::key_of(&object.location);
        // Such a store also drops the slash from the marker of `root` itself.
        if key == root {
            continue;
        }
        let below = key.strip_prefix(&folder).unwrap_or(&key);
        if (pattern.as_ref()).is_some_and(|pattern| !matches(pattern, below)) {
            continue;
        }
        if !is_plain && below.split('/').any(|part| part == DELTA_LOG) {
            return Err(NO_DELTA.into());
        }
        if !is_data(&key, below, object.size) {
            continue;
        }
        if !keys::is_readable(&key) || key.ends_with('/') {
            return Err(format!(
                "cannot read {key:?}, as the key has a control character, a part that is . or .., or a slash at its end; {AVOID_KEY}"
            )
            .into());
        }
        files.push(in_store(bucket, &key, below, object));
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}

/// Whether `pattern` matches `below` or one of its folders, either as written or as a disk would
/// read it, where `a//b` and `a/./b` are `a/b`.
fn matches(pattern: &glob::Pattern, below: &str) -> bool {
    let options = glob::MatchOptions {
        require_literal_separator: true,
        ..glob::MatchOptions::new()
    };
    let matches = |path: &str| {
        let mut ends = (path.match_indices('/').map(|(at, _)| at)).chain([path.len()]);
        ends.any(|end| end > 0 && pattern.matches_with(&path[..end], options))
    };
    let named = below.split('/').filter(|part| !matches!(*part, "" | "."));
    matches(below) || matches(&Vec::from_iter(named).join("/"))
}

/// Whether an object is neither empty, nor a folder's marker, nor hidden in its part `below` the path.
fn is_data(key: &str, below: &str, size: u64) -> bool {
    let is_marker =
        size <= MAX_MARKER_BYTES && MARKER_ENDINGS.iter().any(|ending| key.ends_with(ending));
    // No writer means to hide a file by `.` or `..`.
    let hides = |part: &str| is_hidden(part.as_bytes()) && !matches!(part, "." | "..");
    has_data(key, size) && !is_marker && !below.split('/').any(hides)
}

/// The file, named by its real key and not by the store's spelling of that.
fn in_store(bucket: &Bucket, key: &str, below: &str, object: ObjectMeta) -> DataFile {
    let mut file = DataFile::in_store(bucket, below, object);
    file.url = format!("{}/{key}", bucket.url);
    file.name.clone_from(&file.url);
    file
}
