//! What a run tells its caller.

use std::fmt;
use std::sync::Arc;

/// How far a run has got. It reads everything before it writes anything.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// Bytes of source files that have been read.
    pub bytes_read: u64,
    /// The size of all the source files that the run reads.
    pub bytes_to_read: u64,
    /// Partitions that are in place.
    pub partitions_written: usize,
    /// Partitions that the run writes, or 0 while it is still reading.
    pub partitions_to_write: usize,
}

/// What a run did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Summary {
    /// Source files that were read. A batch counts as one.
    pub files_read: usize,
    /// Source files that the table held already.
    pub files_skipped: usize,
    /// The size of the files that were read.
    pub bytes_read: u64,
    /// Events that were added or recomputed, not counting those that the table's query leaves out.
    pub rows: u64,
    /// Those of `rows` that have no date, in a table that has dates.
    pub undated_rows: u64,
    /// Events that were left out because their dates have been [expired](super::Expire).
    pub expired_rows: u64,
    /// Rows that were [left out](super::Rollup::skip_bad_rows) because they could not be parsed or dated.
    /// `warnings` names the first 100.
    pub bad_rows: u64,
    /// Source files that were left for a later run because they had changed too recently.
    pub files_too_new: usize,
    /// Partitions that were made or replaced.
    pub partitions_written: usize,
    /// Partitions that a rebuild left with no rows.
    pub partitions_removed: usize,
    /// Partitions of an earlier release that were written again, with the same rows, to gain checksums.
    pub partitions_upgraded: usize,
    /// The size of the partitions that were written.
    pub bytes_written: u64,
    /// In a dry run, the sources that the run would read.
    pub would_read: Vec<String>,
    /// In a dry run, the partitions that it would recompute, as paths within the table.
    pub would_rebuild: Vec<String>,
    /// In a dry run, the sources that are gone and whose rows those partitions would lose.
    pub would_drop: Vec<String>,
    /// What the user should know, a sentence each.
    pub warnings: Vec<String>,
}

#[derive(Clone, Default)]
pub struct Observer(pub Option<Arc<dyn Fn(Progress) + Send + Sync>>);

impl fmt::Debug for Observer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Observer")
    }
}

impl Observer {
    pub fn tell(&self, progress: Progress) {
        if let Some(observer) = &self.0 {
            observer(progress);
        }
    }
}
