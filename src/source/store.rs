//! A read-only object store that shows DataFusion exactly the files of a [`Listing`].
//!
//! A `ListingTable` can choose files by suffix alone, and its globs ignore partition folders.

use std::fmt;
use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::object_store::local::LocalFileSystem;
use datafusion::object_store::path::Path;
use datafusion::object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use futures::StreamExt;
use futures::stream::{self, BoxStream};

use super::listing::{DataFile, Listing, in_file};

#[derive(Debug)]
pub struct ListedStore {
    path: String,
    disk: LocalFileSystem,
}

impl ListedStore {
    pub fn new(listing: &Listing) -> Self {
        Self {
            path: listing.path.clone(),
            disk: LocalFileSystem::new(),
        }
    }

    fn read_only(&self) -> Error {
        let source = format!("{} can only be read; write files with COPY", self.path).into();
        Error::NotSupported { source }
    }
}

pub fn object(file: &DataFile) -> datafusion::common::Result<ObjectMeta> {
    let path = &file.path;
    let metadata = path.metadata().map_err(in_file(path))?;
    // Object paths cannot hold "..", but resolving the whole path would replace linked partition
    // folders with their targets' names.
    let mut absolute = std::path::PathBuf::new();
    for part in &std::path::absolute(path)? {
        absolute.push(part);
        if part == ".." {
            absolute = absolute.canonicalize().map_err(in_file(path))?;
        }
    }
    Ok(ObjectMeta {
        location: Path::from_absolute_path(absolute).map_err(in_file(path))?,
        last_modified: metadata.modified().map_err(in_file(path))?.into(),
        size: metadata.len(),
        e_tag: None,
        version: None,
    })
}

impl fmt::Display for ListedStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.path)
    }
}

#[async_trait]
impl ObjectStore for ListedStore {
    /// Lists every file, whatever the prefix. DataFusion checks each against the table's path and
    /// filters anyway, and the prefix that it derives from `hour = 7` would miss `hour=07`.
    fn list(&self, _prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let objects = Listing::of(&self.path).and_then(|listing| {
            listing
                .files
                .iter()
                .map(object)
                .collect::<Result<Vec<_>, _>>()
        });
        match objects {
            Ok(objects) => stream::iter(objects).map(Ok).boxed(),
            Err(error) => stream::iter([Err(Error::Generic {
                store: "files",
                source: error.into(),
            })])
            .boxed(),
        }
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.disk.list_with_delimiter(prefix).await
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        self.disk.get_opts(location, options).await
    }

    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        self.disk.get_ranges(location, ranges).await
    }

    async fn put_opts(&self, _: &Path, _: PutPayload, _: PutOptions) -> Result<PutResult> {
        Err(self.read_only())
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        Err(self.read_only())
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        Err(self.read_only())
    }

    fn delete_stream(
        &self,
        _: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        stream::iter([Err(self.read_only())]).boxed()
    }
}
