//! Finds the data files that a path names, with their format and partition folders.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fmt::Display;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use percent_encoding::percent_decode_str;

/// The folder name that Hive, Spark and Trino give a NULL key.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Parquet,
    Csv,
    Json,
}

#[derive(Clone, Debug)]
pub struct DataFile {
    pub path: PathBuf,
    /// The `column=value` folders between the listed path and the file, outermost first.
    pub partitions: Vec<(String, Option<String>)>,
}

/// The files under a path at one moment: at least one, sorted, all partitioned alike.
#[derive(Debug)]
pub struct Listing {
    pub path: String,
    pub files: Vec<DataFile>,
}

impl Listing {
    /// Lists a file, a folder or a glob. A path that exists is never taken for a glob.
    pub fn of(path: &str) -> Result<Self> {
        let whole = Path::new(path);
        let root = whole
            .ancestors()
            .find(|ancestor| ancestor.exists())
            .unwrap_or(Path::new(""));
        let mut found = BTreeSet::new();
        if root == whole && !path.is_empty() {
            walk(root, &mut found)?;
        } else if path.contains("://") {
            return exec_err!("{path}: only local paths can be read");
        } else if path.contains(['*', '?', '[']) {
            expand(root, whole, &mut found)?;
        } else {
            walk(whole, &mut found)?;
        }

        let files: Vec<_> = found
            .into_iter()
            .map(|file| DataFile::under(root, file))
            .collect();
        let Some(first) = files.first() else {
            return exec_err!("{path}: no file with data in it was found");
        };
        if let Some(odd) = files
            .iter()
            .find(|file| !file.partition_columns().eq(first.partition_columns()))
        {
            return exec_err!(
                "{} and {} are not under the same column=value folders; choose some files with a glob",
                first.path.display(),
                odd.path.display()
            );
        }
        Ok(Self {
            path: path.to_owned(),
            files,
        })
    }

    /// The format that all the files share.
    pub fn format(&self) -> Result<Format> {
        let first = &self.files[0].path;
        let format = format_of(first)?;
        for file in &self.files[1..] {
            if format_of(&file.path)? != format {
                return exec_err!(
                    "{} and {} have different formats; choose some files with a glob",
                    first.display(),
                    file.path.display()
                );
            }
        }
        Ok(format)
    }

    pub fn partition_columns(&self) -> impl Iterator<Item = &str> {
        self.files[0].partition_columns()
    }
}

impl DataFile {
    fn under(root: &Path, path: PathBuf) -> Self {
        let folders = path.strip_prefix(root).ok().and_then(Path::parent);
        let partitions = folders.into_iter().flatten().filter_map(|folder| {
            let (column, value) = folder.to_str()?.split_once('=')?;
            let decoded = percent_decode_str(value)
                .decode_utf8()
                .unwrap_or(value.into());
            Some((
                column.to_owned(),
                (value != NULL_PARTITION).then(|| decoded.into_owned()),
            ))
        });
        Self {
            partitions: partitions.collect(),
            path,
        }
    }

    fn partition_columns(&self) -> impl Iterator<Item = &str> {
        self.partitions.iter().map(|(column, _)| column.as_str())
    }
}

/// Puts the file's name before an error.
pub fn in_file<E: Display>(path: &Path) -> impl Fn(E) -> DataFusionError {
    move |error| exec_datafusion_err!("{}: {error}", path.display())
}

/// Opens a file, decompressing it if its first bytes call for that.
pub fn decompressed(path: &Path) -> Result<Box<dyn Read + Send>> {
    let mut file = fs::File::open(path).map_err(in_file(path))?;
    let start = first_bytes(&mut file, 8).map_err(in_file(path))?;
    let compression = match start.as_slice() {
        [0x1f, 0x8b, ..] => FileCompressionType::GZIP,
        [0x28, 0xb5, 0x2f, 0xfd, ..] => FileCompressionType::ZSTD,
        [0xfd, b'7', b'z', b'X', b'Z', ..] => FileCompressionType::XZ,
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => FileCompressionType::BZIP2,
        [b'P', b'K', 3, 4, ..] => {
            return Err(in_file(path)(
                "this is a zip file or a workbook; unpack it or save it as CSV",
            ));
        }
        _ => FileCompressionType::UNCOMPRESSED,
    };
    compression.convert_read(std::io::Cursor::new(start).chain(file))
}

fn first_bytes(reader: impl Read, count: u64) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(count).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn format_of(path: &Path) -> Result<Format> {
    let suffix = path.extension().unwrap_or_default().to_ascii_lowercase();
    Ok(match suffix.to_str() {
        Some("parquet") => Format::Parquet,
        Some("json" | "jsonl" | "ndjson") => Format::Json,
        Some("csv" | "tsv") => Format::Csv,
        _ => {
            let start = first_bytes(decompressed(path)?, 256).map_err(in_file(path))?;
            // Skipping what is not visible ASCII also skips a byte-order mark and UTF-16's zeros.
            let mut visible = start.iter().filter(|byte| byte.is_ascii_graphic());
            match (visible.next(), visible.next()) {
                _ if start.starts_with(b"PAR1") => Format::Parquet,
                (Some(b'{'), _) | (Some(b'['), Some(b'{')) => Format::Json,
                _ => Format::Csv,
            }
        }
    })
}

/// Writers keep checksums, markers and unfinished output under such names.
fn is_hidden(name: &OsStr) -> bool {
    matches!(name.as_encoded_bytes(), [b'.' | b'_', ..])
}

fn walk(path: &Path, found: &mut BTreeSet<PathBuf>) -> Result<()> {
    let metadata = fs::metadata(path).map_err(in_file(path))?;
    if metadata.is_dir() {
        for entry in fs::read_dir(path).map_err(in_file(path))? {
            let name = entry.map_err(in_file(path))?.file_name();
            if name == "_delta_log" {
                return Err(in_file(path)(
                    "Delta tables cannot be read, as their folders also hold deleted rows",
                ));
            }
            if !is_hidden(&name) {
                walk(&path.join(name), found)?;
            }
        }
    } else if !metadata.is_file() {
        return Err(in_file(path)(
            "a pipe or device cannot be a table; save it to a file first",
        ));
    } else if metadata.len() > 0 {
        found.insert(path.to_owned());
    }
    Ok(())
}

/// Walks the matches of `pattern`, of which the leading `root` exists and so is plain text.
fn expand(root: &Path, pattern: &Path, found: &mut BTreeSet<PathBuf>) -> Result<()> {
    let rest = pattern.strip_prefix(root).map_err(in_file(pattern))?;
    let escaped = Path::new(&glob::Pattern::escape(&root.to_string_lossy())).join(rest);
    // `glob` drops a leading "./" from what it returns.
    let depth = |path: &Path| path.iter().filter(|part| *part != ".").count();
    for entry in glob::glob(&escaped.to_string_lossy()).map_err(in_file(pattern))? {
        let path = entry.map_err(in_file(pattern))?;
        let below: PathBuf = path
            .iter()
            .filter(|part| *part != ".")
            .skip(depth(root))
            .collect();
        if !below.iter().any(is_hidden) {
            walk(&root.join(below), found)?;
        }
    }
    Ok(())
}
