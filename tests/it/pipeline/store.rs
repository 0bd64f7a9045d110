//! An object store in memory that records its reads, and can be made to die at any write.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use bytes::Bytes;
use datafusion::object_store::memory::InMemory;
use datafusion::object_store::path::Path;
use datafusion::object_store::{
    CopyOptions, Error, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, ObjectStoreExt, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult,
    Result,
};
use datafusion::prelude::SessionContext;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

#[derive(Clone, Debug)]
pub struct Store {
    objects: Arc<InMemory>,
    /// Every write after this many fails.
    pub writes_left: Arc<AtomicIsize>,
    pub ignores_if_none_match: Arc<AtomicBool>,
    pub ignores_if_match: Arc<AtomicBool>,
    pub reads: Arc<Mutex<Vec<String>>>,
}

impl Store {
    pub fn new() -> Self {
        Self::over(InMemory::new())
    }

    pub fn fork(&self) -> Self {
        Self::over(self.objects.fork())
    }

    fn over(objects: InMemory) -> Self {
        Self {
            objects: Arc::new(objects),
            writes_left: Arc::new(isize::MAX.into()),
            ignores_if_none_match: Arc::default(),
            ignores_if_match: Arc::default(),
            reads: Arc::default(),
        }
    }

    /// A session in which this is `memory://store`.
    pub fn session(&self) -> SessionContext {
        let ctx = SessionContext::new();
        ctx.register_object_store(&"memory://store".parse().unwrap(), Arc::new(self.clone()));
        ctx
    }

    pub async fn write(&self, key: &str, contents: impl Into<PutPayload>) {
        self.objects
            .put(&key.into(), contents.into())
            .await
            .unwrap();
    }

    pub async fn files(&self, folder: &str) -> BTreeMap<String, Bytes> {
        let read = async |object: ObjectMeta| {
            let bytes = self.objects.get(&object.location).await?.bytes().await?;
            Ok((object.location.to_string(), bytes))
        };
        let objects = self.objects.list(Some(&folder.into()));
        objects.and_then(read).try_collect().await.unwrap()
    }

    fn spend_write(&self) -> Result<()> {
        match self.writes_left.fetch_sub(1, Ordering::SeqCst) {
            1.. => Ok(()),
            _ => Err(Error::NotSupported {
                source: "the store is down".into(),
            }),
        }
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("store")
    }
}

#[async_trait]
impl ObjectStore for Store {
    async fn put_opts(&self, at: &Path, bytes: PutPayload, how: PutOptions) -> Result<PutResult> {
        self.spend_write()?;
        let is_ignored = match how.mode {
            PutMode::Create => &self.ignores_if_none_match,
            _ => &self.ignores_if_match,
        };
        let how = Some(how).filter(|_| !is_ignored.load(Ordering::SeqCst));
        self.objects
            .put_opts(at, bytes, how.unwrap_or_default())
            .await
    }

    async fn put_multipart_opts(
        &self,
        at: &Path,
        how: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.spend_write()?;
        self.objects.put_multipart_opts(at, how).await
    }

    async fn get_opts(&self, at: &Path, how: GetOptions) -> Result<GetResult> {
        self.reads.lock().unwrap().push(at.to_string());
        self.objects.get_opts(at, how).await
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        self.objects
            .delete_stream(keys.map(move |key| this.spend_write().and(key)).boxed())
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.objects.list(prefix)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.objects.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, how: CopyOptions) -> Result<()> {
        // A copy for readers changes no partition, so it is not a step to die at.
        if self.writes_left.load(Ordering::SeqCst) < 1 {
            self.spend_write()?;
        }
        self.objects.copy_opts(from, to, how).await
    }
}
