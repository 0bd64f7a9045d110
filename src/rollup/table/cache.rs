//! Files in a table's folder that only save a run some work. One that is lost or damaged is made again.

use std::io::{self, BufWriter};

use datafusion::common::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::storage::Storage;

impl Storage {
    /// The contents of the cache at `path`, unless it is missing or cannot be read.
    pub async fn read_cache<T: DeserializeOwned>(&self, path: &str) -> Result<Option<T>> {
        let json = self
            .get(path)
            .await?
            .and_then(|(packed, _)| zstd::decode_all(&packed[..]).ok());
        Ok(json.and_then(|json| serde_json::from_slice(&json).ok()))
    }

    /// Stores JSON, in a zstd frame with a checksum.
    pub async fn write_cache(&self, path: &str, contents: &impl Serialize) -> Result<()> {
        let packed = || -> io::Result<_> {
            let mut encoder = zstd::Encoder::new(Vec::new(), 1)?;
            encoder.include_checksum(true)?;
            let mut json = BufWriter::with_capacity(64 << 10, encoder);
            serde_json::to_writer(&mut json, contents)?;
            json.into_inner()?.finish()
        };
        self.overwrite_cache(path, &packed().map_err(self.cannot_write(path))?)
            .await
    }
}
