//! Files in a table's folder that only save a run some work. One that is lost or damaged is made again.
//!
//! A cache is JSON lines in a zstd frame with a checksum: a header, and then any number of entries.

use std::io::{self, BufRead, BufReader, BufWriter, Write};

use datafusion::common::Result;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::storage::Storage;

const BUFFER_BYTES: usize = 64 << 10;

impl Storage {
    /// The header and entries of the cache at `path`, unless it is missing or cannot be read.
    pub async fn read_cache<H: DeserializeOwned, E: DeserializeOwned>(
        &self,
        path: &str,
    ) -> Result<Option<(H, Vec<E>)>> {
        Ok(self
            .get(path)
            .await?
            .and_then(|(packed, _)| unpack(&packed).ok()))
    }

    pub async fn write_cache(
        &self,
        path: &str,
        header: &impl Serialize,
        entries: &[impl Serialize],
    ) -> Result<()> {
        let packed = pack(header, entries).map_err(self.cannot_write(path))?;
        self.overwrite_cache(path, &packed).await
    }
}

fn pack(header: &impl Serialize, entries: &[impl Serialize]) -> io::Result<Vec<u8>> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1)?;
    encoder.include_checksum(true)?;
    let mut json = BufWriter::with_capacity(BUFFER_BYTES, encoder);
    serde_json::to_writer(&mut json, header)?;
    for entry in entries {
        json.write_all(b"\n")?;
        serde_json::to_writer(&mut json, entry)?;
    }
    json.into_inner()?.finish()
}

fn unpack<H: DeserializeOwned, E: DeserializeOwned>(packed: &[u8]) -> io::Result<(H, Vec<E>)> {
    let mut lines = BufReader::with_capacity(BUFFER_BYTES, zstd::Decoder::new(packed)?).lines();
    let header = serde_json::from_str(&lines.next().transpose()?.unwrap_or_default())?;
    let entries = lines.map(|line| Ok(serde_json::from_str(&line?)?));
    Ok((header, entries.collect::<io::Result<_>>()?))
}
