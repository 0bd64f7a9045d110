//! Finds the data files that a path names.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use datafusion::common::{Result, exec_err};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectStore, ObjectStoreExt, path::Path as Key};

use super::failure::{in_file, unreachable};
use super::file::{DataFile, FileFormat};
use super::location::{Bucket, Location, Place};
use super::options::{ColumnType, TextOptions, column_name};
use super::partitions::{folder_type, folder_value};
use super::tasks::{CONCURRENT_FILES, blocking};

pub const WILDCARDS: [char; 3] = ['*', '?', '['];
const DELTA_LOG: &str = "_delta_log";
const NO_DELTA: &str = "Delta tables cannot be read, as their folders also hold deleted rows";

/// Lists a file, a folder or a glob, in order of name. A path that exists is never a glob.
pub async fn list(location: &Location) -> Result<Vec<DataFile>> {
    let is_plain = location.is_plain;
    match location.place.clone() {
        Place::Disk(path) => blocking(move || list_disk(&path, is_plain)).await,
        Place::Store(bucket, key) => {
            let files = list_store(&bucket, &key, is_plain).await;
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

/// Writers keep checksums, markers and unfinished output under such names.
fn is_hidden(name: &[u8]) -> bool {
    matches!(name, [b'.' | b'_', ..])
}

/// Some writers leave empty files. An empty partition of a sketch table is damage, and must be seen.
fn has_data(path: &str, size: u64) -> bool {
    size > 0 || Path::new(path).ends_with("data.parquet")
}

type Found = BTreeMap<PathBuf, fs::Metadata>;

fn list_disk(whole: &Path, is_plain: bool) -> Result<Vec<DataFile>> {
    let root = whole.ancestors().find(|ancestor| ancestor.exists());
    let root = root.unwrap_or(Path::new(""));
    let mut found = Found::new();
    if root != whole && whole.to_string_lossy().contains(WILDCARDS) {
        expand(root, whole, is_plain, &mut found)?;
    } else {
        fs::metadata(whole).map_err(unreachable(whole.display()))?;
        walk(whole, is_plain, &mut found)?;
    }
    let files = found.into_iter();
    files
        .map(|(path, metadata)| DataFile::on_disk(root, path, &metadata))
        .collect()
}

fn walk(path: &Path, is_plain: bool, found: &mut Found) -> Result<()> {
    let name = path.display();
    let metadata = match fs::metadata(path) {
        // It has expired since its folder was read. A broken link is an error.
        Err(error) if error.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(()),
        other => other.map_err(unreachable(&name))?,
    };
    if metadata.is_dir() {
        for entry in fs::read_dir(path).map_err(unreachable(&name))? {
            let entry = entry.map_err(in_file(&name))?.file_name();
            if entry == DELTA_LOG && !is_plain {
                return Err(in_file(&name)(NO_DELTA));
            }
            if !is_hidden(entry.as_encoded_bytes()) {
                walk(&path.join(entry), is_plain, found)?;
            }
        }
    } else if !metadata.is_file() {
        return Err(in_file(&name)(
            "a pipe or device cannot be a table; save it to a file first",
        ));
    } else if has_data(&path.to_string_lossy(), metadata.len()) {
        found.insert(path.to_owned(), metadata);
    }
    Ok(())
}

/// Walks the matches of `pattern`, of which the leading `root` exists and so is plain text.
fn expand(root: &Path, pattern: &Path, is_plain: bool, found: &mut Found) -> Result<()> {
    let name = pattern.display();
    let rest = pattern.strip_prefix(root).map_err(in_file(&name))?;
    let escaped = Path::new(&glob::Pattern::escape(&root.to_string_lossy())).join(rest);
    // `glob` drops a leading "./" from what it returns.
    let depth = |path: &Path| path.iter().filter(|part| *part != ".").count();
    for entry in glob::glob(&escaped.to_string_lossy()).map_err(in_file(&name))? {
        let path = entry.map_err(in_file(&name))?;
        let below: PathBuf = path
            .iter()
            .filter(|part| *part != ".")
            .skip(depth(root))
            .collect();
        if !below.iter().any(|part| is_hidden(part.as_encoded_bytes())) {
            walk(&root.join(below), is_plain, found)?;
        }
    }
    Ok(())
}

type StoreResult<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

async fn list_store(bucket: &Bucket, key: &str, is_plain: bool) -> StoreResult<Vec<DataFile>> {
    let files = list_prefix(bucket, key, None, is_plain).await?;
    if !files.is_empty() || key.is_empty() {
        return Ok(files);
    }
    match bucket.store.head(&Key::parse(key)?).await {
        Ok(object) if object.size > 0 => return Ok(vec![DataFile::in_store(bucket, "", object)]),
        Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
        Err(error) => return Err(error.into()),
    }
    let Some(wildcard) = key.find(WILDCARDS) else {
        return Ok(files);
    };
    let (root, rest) = key.split_at(key[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
    list_prefix(bucket, root, Some(glob::Pattern::new(rest)?), is_plain).await
}

/// The objects below `root` that match `pattern`, or lie in a folder that does.
async fn list_prefix(
    bucket: &Bucket,
    root: &str,
    pattern: Option<glob::Pattern>,
    is_plain: bool,
) -> StoreResult<Vec<DataFile>> {
    let root = Key::parse(root)?;
    let options = glob::MatchOptions {
        require_literal_separator: true,
        ..glob::MatchOptions::new()
    };
    let mut objects = bucket.store.list(Some(&root));
    let mut files = Vec::new();
    while let Some(object) = objects.try_next().await? {
        let key = object.location.to_string();
        let below = key.strip_prefix(root.as_ref()).unwrap_or(&key);
        let below = below.trim_start_matches('/');
        let matches = pattern.as_ref().is_none_or(|pattern| {
            let mut paths = Path::new(below).ancestors();
            paths.any(|path| path != "" && pattern.matches_path_with(path, options))
        });
        if matches && !is_plain && below.split('/').any(|part| part == DELTA_LOG) {
            return Err(NO_DELTA.into());
        }
        if matches
            && has_data(&key, object.size)
            && !below.split('/').any(|part| is_hidden(part.as_bytes()))
        {
            files.push(DataFile::in_store(bucket, below, object));
        }
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}
