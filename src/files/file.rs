//! One version of one file. Reading fails if the file has changed since it was listed, so no
//! result mixes two versions.

use std::fs;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::{Buf, Bytes};
use datafusion::common::Result;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use futures::StreamExt;
use futures::stream::BoxStream;
use object_store::{
    GetOptions, GetRange, GetResult, OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, ObjectStore,
    coalesce_ranges,
};
use tokio::runtime::Handle;

use super::failure::{CHANGED, in_file, unreachable};
use super::location::Bucket;
use super::partitions::{Folders, folders};
use super::tasks::blocking;

/// A local read up to this size, such as a footer's, costs less than handing it to another thread.
const INLINE_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileFormat {
    Parquet,
    Csv,
    Json,
}

#[derive(Clone, Debug)]
pub struct DataFile {
    /// The path as the user would write it.
    pub name: String,
    /// The same for every spelling of the path: absolute and free of links, or a URL.
    pub url: String,
    pub size: u64,
    /// Differs after the file is rewritten: its time of modification, or its entity tag.
    pub version: String,
    /// The `column=value` folders between the listed path and the file.
    pub partitions: Folders,
    pub(super) handle: Stored,
    /// How far [`Self::decompressed`] has got.
    pub(super) position: Arc<AtomicU64>,
}

#[derive(Clone, Debug)]
pub(super) enum Stored {
    Disk(PathBuf),
    Store(Arc<dyn ObjectStore>, ObjectMeta),
}

impl DataFile {
    pub(super) fn on_disk(root: &Path, path: PathBuf, metadata: &fs::Metadata) -> Result<Self> {
        let name = path.display().to_string();
        let url = path.canonicalize().map_err(unreachable(&name))?;
        Ok(Self {
            url: url.display().to_string(),
            size: metadata.len(),
            version: modified(metadata),
            partitions: folders(path.strip_prefix(root).unwrap_or(&path)),
            handle: Stored::Disk(path),
            position: Arc::default(),
            name,
        })
    }

    pub(super) fn in_store(bucket: &Bucket, below: &str, object: ObjectMeta) -> Self {
        let url = format!("{}/{}", bucket.url, object.location);
        let version = object.e_tag.clone();
        Self {
            name: url.clone(),
            url,
            size: object.size,
            version: version.unwrap_or_else(|| object.last_modified.to_rfc3339()),
            partitions: folders(Path::new(below)),
            handle: Stored::Store(Arc::clone(&bucket.store), object),
            position: Arc::default(),
        }
    }

    /// The `column=value` folders of the whole path, however much of it was listed.
    pub fn all_partitions(&self) -> Folders {
        match &self.handle {
            Stored::Disk(path) => {
                let mut whole = PathBuf::new();
                for part in std::path::absolute(path)
                    .unwrap_or(path.clone())
                    .components()
                {
                    if part != Component::ParentDir || !whole.pop() {
                        whole.push(part);
                    }
                }
                folders(&whole)
            }
            Stored::Store(_, object) => folders(Path::new(object.location.as_ref())),
        }
    }

    /// When the file was last written.
    pub fn modified(&self) -> SystemTime {
        match &self.handle {
            Stored::Store(_, object) => object.last_modified.into(),
            Stored::Disk(_) => {
                let (seconds, nanos) = self.version.split_once('.').unwrap_or_default();
                UNIX_EPOCH + Duration::new(seconds.parse().unwrap_or(0), nanos.parse().unwrap_or(0))
            }
        }
    }

    pub fn position(&self) -> u64 {
        self.position.load(Ordering::Relaxed)
    }

    pub async fn read(&self, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        if ranges.iter().any(|range| range.end > self.size) {
            return Err(in_file(&self.name)("the file is cut short"));
        }
        let lengths = ranges
            .iter()
            .map(|range| range.end.saturating_sub(range.start));
        let is_small = lengths.sum::<u64>() <= INLINE_BYTES;
        match &self.handle {
            Stored::Disk(path) if is_small => self
                .read_disk(path, ranges)
                .map_err(unreachable(&self.name)),
            Stored::Disk(path) => {
                let (path, this) = (path.clone(), self.clone());
                blocking(move || {
                    this.read_disk(&path, ranges)
                        .map_err(unreachable(&this.name))
                })
                .await
            }
            Stored::Store(store, object) => {
                let fetch = |range: Range<u64>| async move {
                    get(store, object, Some(range.into())).await?.bytes().await
                };
                let bytes = coalesce_ranges(&ranges, fetch, OBJECT_STORE_COALESCE_DEFAULT).await;
                bytes.map_err(plain).map_err(unreachable(&self.name))
            }
        }
    }

    fn read_disk(&self, path: &Path, ranges: Vec<Range<u64>>) -> io::Result<Vec<Bytes>> {
        let mut file = fs::File::open(path)?;
        let read = ranges.into_iter().map(|range| {
            let length = range.end.saturating_sub(range.start);
            let mut bytes = Vec::with_capacity(length as usize);
            file.seek(SeekFrom::Start(range.start))?;
            (&file).take(length).read_to_end(&mut bytes)?;
            Ok(bytes.into())
        });
        let read = read.collect();
        self.check(&file)?;
        read
    }

    fn check(&self, file: &fs::File) -> io::Result<()> {
        let metadata = file.metadata()?;
        match metadata.len() == self.size && modified(&metadata) == self.version {
            true => Ok(()),
            false => Err(io::Error::other(CHANGED)),
        }
    }

    /// Opens the file, decompressing it if its first bytes call for that. This blocks.
    pub fn decompressed(&self) -> Result<Box<dyn Read + Send>> {
        let mut file = Reader::open(self).map_err(unreachable(&self.name))?;
        let start = first_bytes(&mut file, 8).map_err(unreachable(&self.name))?;
        let compression = match start.as_slice() {
            [0x1f, 0x8b, ..] => FileCompressionType::GZIP,
            [0x28, 0xb5, 0x2f, 0xfd, ..] => FileCompressionType::ZSTD,
            [0xfd, b'7', b'z', b'X', b'Z', ..] => FileCompressionType::XZ,
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => FileCompressionType::BZIP2,
            [b'P', b'K', 3, 4, ..] => {
                return Err(in_file(&self.name)(
                    "this is a zip file or a workbook; unpack it or save it as CSV",
                ));
            }
            _ => FileCompressionType::UNCOMPRESSED,
        };
        compression.convert_read(Read::chain(io::Cursor::new(start), file))
    }

    /// By the suffix, or else by the first bytes.
    pub async fn format(&self) -> Result<FileFormat> {
        let suffix = Path::new(&self.name).extension().unwrap_or_default();
        Ok(match suffix.to_ascii_lowercase().to_str() {
            Some("parquet") => FileFormat::Parquet,
            Some("json" | "jsonl" | "ndjson") => FileFormat::Json,
            Some("csv" | "tsv") => FileFormat::Csv,
            _ => {
                let this = self.clone();
                let read =
                    move || first_bytes(this.decompressed()?, 256).map_err(in_file(&this.name));
                let start = blocking(read).await?;
                // Skipping what is not visible ASCII also skips a byte-order mark and UTF-16's zeros.
                let mut visible = start.iter().filter(|byte| byte.is_ascii_graphic());
                match (visible.next(), visible.next()) {
                    _ if start.starts_with(b"PAR1") => FileFormat::Parquet,
                    (Some(b'{'), _) | (Some(b'['), Some(b'{')) => FileFormat::Json,
                    _ => FileFormat::Csv,
                }
            }
        })
    }
}

pub(super) fn first_bytes(reader: impl Read, count: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(count).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn modified(metadata: &fs::Metadata) -> String {
    let time = metadata.modified().unwrap_or(UNIX_EPOCH);
    let since = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    format!("{}.{:09}", since.as_secs(), since.subsec_nanos())
}

async fn get(
    store: &Arc<dyn ObjectStore>,
    object: &ObjectMeta,
    range: Option<GetRange>,
) -> object_store::Result<GetResult> {
    let options = GetOptions {
        if_match: object.e_tag.clone(),
        range,
        ..GetOptions::default()
    };
    store.get_opts(&object.location, options).await
}

fn plain(error: object_store::Error) -> io::Error {
    match error {
        object_store::Error::Precondition { .. } => io::Error::other(CHANGED),
        other => io::Error::other(other),
    }
}

/// A whole file from its start, for a thread that may block.
struct Reader {
    file: DataFile,
    position: u64,
    body: Body,
}

enum Body {
    Disk(fs::File),
    Store(BoxStream<'static, object_store::Result<Bytes>>, Bytes),
}

impl Reader {
    fn open(file: &DataFile) -> io::Result<Self> {
        let body = match &file.handle {
            Stored::Disk(path) => Body::Disk(fs::File::open(path)?),
            Stored::Store(store, object) => {
                let found = Handle::current().block_on(get(store, object, None));
                Body::Store(found.map_err(plain)?.into_stream(), Bytes::new())
            }
        };
        Ok(Self {
            file: file.clone(),
            position: 0,
            body,
        })
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.body {
            Body::Disk(file) => {
                let count = file.read(buffer)?;
                self.file.check(file)?;
                count
            }
            Body::Store(chunks, chunk) => {
                while chunk.is_empty()
                    && let Some(next) = Handle::current().block_on(chunks.next())
                {
                    *chunk = next.map_err(plain)?;
                }
                chunk.reader().read(buffer)?
            }
        };
        self.position += count as u64;
        (self.file.position).fetch_max(self.position, Ordering::Relaxed);
        Ok(count)
    }
}
