//! How a partition's file stores its part of the ledger.

use std::ops::Range;

use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use super::digest::file_digest;
use super::entry::Absorbed;
use crate::files::{DataFile, ParquetFile};
use crate::rollup::error::failure;

/// The entry of a partition's footer that lists its sources.
pub const SOURCES_KEY: &str = "datafusion-hll.sources";
/// The entry that takes its place for a long list. It has the range of bytes in which the file holds the
/// same JSON, compressed with zstd.
pub const SOURCES_AT_KEY: &str = "datafusion-hll.sources-at";
/// The entry that says which earlier version of the partition had exactly the same rows.
pub const FORMERLY_KEY: &str = "datafusion-hll.formerly";

impl Absorbed {
    pub async fn all_of(file: &ParquetFile) -> Result<Vec<Self>> {
        let damaged = |error: &dyn std::error::Error| {
            failure!(
                Damaged,
                "{}: its list of sources is damaged: {error}",
                file.file.name
            )
        };
        let parsed = match file.property(SOURCES_AT_KEY) {
            None => serde_json::from_str(file.property(SOURCES_KEY).unwrap_or_default()),
            Some(range) => {
                let range: Range<u64> =
                    serde_json::from_str(range).map_err(|error| damaged(&error))?;
                let packed = file.bytes(vec![range]).await?.remove(0);
                serde_json::from_slice(
                    &zstd::decode_all(&packed[..]).map_err(|error| damaged(&error))?,
                )
            }
        };
        parsed.map_err(|error| damaged(&error))
    }
}

/// The version of a partition that was written again with the same rows. It tells a coarser table that
/// has absorbed that version that it has nothing to recompute.
#[derive(Serialize, Deserialize)]
pub struct Formerly {
    pub(super) digest: String,
}

impl Formerly {
    pub async fn of_old(file: &DataFile) -> Result<Self> {
        Ok(Self {
            digest: file_digest(file).await?,
        })
    }

    pub fn of(file: &ParquetFile) -> Option<Self> {
        serde_json::from_str(file.property(FORMERLY_KEY)?).ok()
    }
}
