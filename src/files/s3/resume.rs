//! Continues a download from where it broke off, however often and however late that happens.
//!
//! `object_store` does so too, but only ten times, and only in the first minutes of a download. A
//! server drops a connection whose reader pauses, so a file that is read slowly needs more.

use std::fmt;
use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt};
use object_store::aws::AmazonS3;
use object_store::path::Path as Key;
use object_store::{
    CopyOptions, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

const IGNORED_RANGE: &str =
    "the download broke off, and the server sent more than the rest that was asked for; try again";

#[derive(Debug)]
pub struct Resuming(pub AmazonS3);

struct Download {
    store: AmazonS3,
    key: Key,
    /// These name the version that the first response had.
    options: GetOptions,
    left: Range<u64>,
    chunks: BoxStream<'static, Result<Bytes>>,
}

impl Download {
    /// Reads until the end, or until a fresh request and its retries bring no byte.
    fn into_stream(self) -> BoxStream<'static, Result<Bytes>> {
        let start = (self, false);
        let chunks = stream::try_unfold(start, |(mut this, mut has_moved)| async move {
            loop {
                match this.chunks.next().await {
                    None => return Ok(None),
                    Some(Ok(chunk)) => {
                        this.left.start += chunk.len() as u64;
                        // `object_store` does not check that its own retry got only the rest.
                        if this.left.start > this.left.end {
                            return Err(object_store::Error::Generic {
                                store: "S3",
                                source: IGNORED_RANGE.into(),
                            });
                        }
                        has_moved |= !chunk.is_empty();
                        return Ok(Some((chunk, (this, has_moved))));
                    }
                    Some(Err(error)) if !has_moved || this.left.is_empty() => return Err(error),
                    Some(Err(error)) => {
                        this.reopen(error).await?;
                        has_moved = false;
                    }
                }
            }
        });
        chunks.boxed()
    }

    async fn reopen(&mut self, cause: object_store::Error) -> Result<()> {
        let options = GetOptions {
            range: Some(self.left.clone().into()),
            ..self.options.clone()
        };
        let rest = self.store.get_opts(&self.key, options).await?;
        // A server may ignore the condition.
        if rest.meta.e_tag != self.options.if_match {
            return Err(object_store::Error::Precondition {
                path: self.key.to_string(),
                source: cause.into(),
            });
        }
        self.chunks = rest.into_stream();
        Ok(())
    }
}

#[async_trait]
impl ObjectStore for Resuming {
    async fn get_opts(&self, key: &Key, options: GetOptions) -> Result<GetResult> {
        let mut found = self.0.get_opts(key, options.clone()).await?;
        found.payload = match found.payload {
            // Without an entity tag, the rest could come from another version.
            GetResultPayload::Stream(chunks) if found.meta.e_tag.is_some() => {
                let download = Download {
                    store: self.0.clone(),
                    key: key.clone(),
                    options: GetOptions {
                        if_match: found.meta.e_tag.clone(),
                        ..options
                    },
                    left: found.range.clone(),
                    chunks,
                };
                GetResultPayload::Stream(download.into_stream())
            }
            other => other,
        };
        Ok(found)
    }

    async fn put_opts(
        &self,
        key: &Key,
        bytes: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.0.put_opts(key, bytes, options).await
    }

    async fn put_multipart_opts(
        &self,
        key: &Key,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.0.put_multipart_opts(key, options).await
    }

    fn delete_stream(
        &self,
        keys: BoxStream<'static, Result<Key>>,
    ) -> BoxStream<'static, Result<Key>> {
        self.0.delete_stream(keys)
    }

    fn list(&self, prefix: Option<&Key>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.list(prefix)
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Key>,
        offset: &Key,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.0.list_with_offset(prefix, offset)
    }

    async fn list_with_delimiter(&self, prefix: Option<&Key>) -> Result<ListResult> {
        self.0.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, from: &Key, to: &Key, options: CopyOptions) -> Result<()> {
        self.0.copy_opts(from, to, options).await
    }
}

impl fmt::Display for Resuming {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, formatter)
    }
}
