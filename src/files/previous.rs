//! Where a replaced partition is kept for the queries that listed it before it was replaced.
//!
//! The copy of `ds=2026-01-31/data.parquet` is `_previous/ds=2026-01-31/data.parquet.<version>.old`, so no
//! glob that finds a table's partitions finds it.

use std::path::is_separator;

use xxhash_rust::xxh3::xxh3_64_with_seed;

pub const PREVIOUS: &str = "_previous";
/// A partition is its table's own file, or lies under a date, or under a date and an hour.
const DEPTHS: usize = 3;

/// The path of the copy within a table, for the version of the partition that is at `path` within it.
pub fn previous_path(path: &str, size: u64, version: &str) -> String {
    let mark = xxh3_64_with_seed(version.as_bytes(), size);
    format!("{PREVIOUS}/{path}.{mark:016x}.old")
}

/// The whole path of the copy for each folder that may be the table's, or none if `path` is no partition's.
pub(super) fn previous_paths(path: &str, size: u64, version: &str) -> Vec<String> {
    let starts = path
        .rmatch_indices(is_separator)
        .map(|(at, _)| at + 1)
        .chain([0]);
    starts
        .take(if path.ends_with("data.parquet") {
            DEPTHS
        } else {
            0
        })
        .map(|at| path[..at].to_owned() + &previous_path(&path[at..], size, version))
        .collect()
}
