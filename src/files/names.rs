//! What the names of files and folders mean to a listing, on disk or in a store.

use std::path::Path;

pub const WILDCARDS: [char; 3] = ['*', '?', '['];
pub(super) const DELTA_LOG: &str = "_delta_log";
pub(super) const NO_DELTA: &str = match cfg!(feature = "delta") {
    true => {
        "a Delta table cannot be read as plain files, as those also hold deleted rows; name its own folder in a query or a rollup"
    }
    false => {
        "Delta tables cannot be read without the feature `delta`, as their folders also hold deleted rows"
    }
};

/// Writers keep checksums, markers and unfinished output under such names.
pub(super) fn is_hidden(name: &[u8]) -> bool {
    matches!(name, [b'.' | b'_', ..])
}

/// Some writers leave empty files. An empty partition of a sketch table is damage, and must be seen.
pub(super) fn has_data(path: impl AsRef<Path>, size: u64) -> bool {
    size > 0 || path.as_ref().ends_with("data.parquet")
}
