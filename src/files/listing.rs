//! Finds the data files that a path names.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use datafusion::common::{Result, exec_err};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::failure::{in_file, unreachable};
use super::file::{DataFile, FileFormat};
use super::location::{Bucket, Location, Place};
use super::options::{ColumnType, TextOptions, column_name};
use super::partitions::{folder_type, folder_value};
use super::s3::keys;
use super::tasks::{CONCURRENT_FILES, blocking};

pub const WILDCARDS: [char; 3] = ['*', '?', '['];
const DELTA_LOG: &str = "_delta_log";
const NO_DELTA: &str = match cfg!(feature = "delta") {
    true => {
        "a Delta table cannot be read as plain files, as those also hold deleted rows; name its own folder in a query or a rollup"
    }
    false => {
        "Delta tables cannot be read without the feature `delta`, as their folders also hold deleted rows"
    }
};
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
        return still_there(root, found);
    }
    walk(whole, is_plain, &mut found)?;
    let files = still_there(root, found)?;
    // What lies below the path may go, but the path itself must be there.
    fs::metadata(whole).map_err(unreachable(whole.display()))?;
    Ok(files)
}

/// Whether `error` means that another process has removed `path` since it was seen. A broken link
/// has not been removed.
fn is_removed(path: &Path, error: &io::Error) -> bool {
    error.kind() == ErrorKind::NotFound && !path.is_symlink()
}

/// The files that were found, less those removed since.
fn still_there(root: &Path, found: Found) -> Result<Vec<DataFile>> {
    let mut files = Vec::with_capacity(found.len());
    for (path, metadata) in found {
        let file = || DataFile::on_disk(root, path.clone(), &metadata);
        let is_gone = || fs::metadata(&path).is_err_and(|error| is_removed(&path, &error));
        // The second try is for a file that was removed and is already back.
        match file().or_else(|_| file()) {
            Err(_) if is_gone() => {}
            other => files.push(other?),
        }
    }
    Ok(files)
}

/// The names in a folder, or none if it has been removed.
fn names_in(folder: &Path) -> Result<Vec<OsString>> {
    let names = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
    match names {
        Err(error) if is_removed(folder, &error) => Ok(Vec::new()),
        other => other.map_err(unreachable(folder.display())),
    }
}

fn walk(path: &Path, is_plain: bool, found: &mut Found) -> Result<()> {
    let name = path.display();
    let metadata = match fs::metadata(path) {
        Err(error) if is_removed(path, &error) => return Ok(()),
        other => other.map_err(unreachable(&name))?,
    };
    if metadata.is_dir() {
        for entry in names_in(path)? {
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
        let path = match entry {
            Err(error) if is_removed(error.path(), error.error()) => continue,
            other => other.map_err(in_file(&name))?,
        };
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

#[cfg(test)]
mod tests {
    use super::*;

    fn folder_with(names: &[&str]) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for name in names {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "id\n1\n").unwrap();
        }
        folder
    }

    #[test]
    fn what_is_removed_after_it_was_seen_is_passed_over() {
        let folder = folder_with(&["a/1.csv", "b/2.csv", "b/3.csv"]);
        let (root, mut found) = (folder.path(), Found::new());
        walk(root, false, &mut found).unwrap();
        assert_eq!(found.len(), 3);
        fs::remove_dir_all(root.join("a")).unwrap();
        fs::remove_file(root.join("b/2.csv")).unwrap();

        assert!(names_in(&root.join("a")).unwrap().is_empty());
        let files = still_there(root, found).unwrap();
        let names = Vec::from_iter(files.iter().map(|file| Path::new(&file.name)));
        assert_eq!(names, [root.join("b/3.csv")]);
    }

    #[test]
    fn a_listing_survives_folders_that_expire_meanwhile() {
        for pattern in ["", "*/*/*.csv", "**/*.csv"] {
            let old = Vec::from_iter((0..200).map(|day| format!("old{day}/hour/1.csv")));
            let mut names = Vec::from_iter(old.iter().map(String::as_str));
            names.push("kept/hour/1.csv");
            let folder = folder_with(&names);
            let root = folder.path();
            std::thread::scope(|scope| {
                let expiry = scope.spawn(|| {
                    (0..200).try_for_each(|day| fs::remove_dir_all(root.join(format!("old{day}"))))
                });
                loop {
                    let is_last = expiry.is_finished();
                    let files = list_disk(&root.join(pattern), false).unwrap();
                    assert!(files[0].name.contains("kept"));
                    if is_last {
                        break assert_eq!(files.len(), 1);
                    }
                }
            });
        }
    }

    #[cfg(unix)]
    #[test]
    fn a_broken_link_and_a_missing_path_are_errors() {
        let folder = folder_with(&["target.csv", "in/1.csv"]);
        let root = folder.path();
        let error = |path: &str| list_disk(&root.join(path), false).unwrap_err().to_string();
        assert!(error("missing").contains("missing: No such file"));

        std::os::unix::fs::symlink(root.join("target.csv"), root.join("in/link.csv")).unwrap();
        let mut found = Found::new();
        walk(&root.join("in"), false, &mut found).unwrap();
        fs::remove_file(root.join("target.csv")).unwrap();
        let late = still_there(root, found).unwrap_err().to_string();
        for message in [late, error("in"), error("in/*.csv"), error("in/link.csv")] {
            assert!(message.contains("link.csv: No such file"), "{message}");
        }
    }
}
