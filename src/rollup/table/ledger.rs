//! What a table remembers of its sources.

use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use crate::files::{DataFile, ParquetFile, in_file};

pub const FOOTER_KEY: &str = "datafusion-hll.sources";

/// One version of one file, as far as a listing can tell.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SourceId {
    pub url: String,
    pub size: u64,
    pub version: String,
}

impl SourceId {
    pub fn of(file: &DataFile) -> Self {
        Self {
            url: file.url.clone(),
            size: file.size,
            version: file.version.clone(),
        }
    }
}

/// A source whose rows for one partition are all in it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Absorbed {
    #[serde(flatten)]
    pub id: SourceId,
    /// Recognises the same bytes under another name or time.
    pub digest: String,
    /// Whether the source is a partition of another sketch table.
    pub sketches: bool,
    /// If so, a mark for each of that partition's own sources.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub holds: Vec<String>,
    pub rows: u64,
    /// How many partitions the source has rows for. It is wholly absorbed once that many list it.
    pub partitions: usize,
}

impl Absorbed {
    pub fn all_of(file: &ParquetFile) -> Result<Vec<Self>> {
        serde_json::from_str(file.property(FOOTER_KEY).unwrap_or_default())
            .map_err(|error| format!("its list of sources is damaged: {error}"))
            .map_err(in_file(&file.file.name))
    }
}

/// A file that was opened once and had nothing new.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alias {
    #[serde(flatten)]
    pub id: SourceId,
    /// The absorbed source with the same bytes, or `None` for a file with no rows.
    pub same_as: Option<SourceId>,
}
