//! Keeps copies of partitions that a run replaces or removes.
//!
//! Each is kept for some minutes, for the queries that are reading it. One that a rebuild takes rows out
//! of is also kept for some days, since it may be their only copy.

use std::time::Duration;

use datafusion::common::Result;
use xxhash_rust::xxh3::xxh3_64;

use super::storage::Storage;
use crate::files::{DataFile, PREVIOUS, previous_path};
use crate::rollup::error::or_kind;

/// Readers of Hive tables skip a folder whose name starts with `_`.
pub const BACKUPS: &str = "_replaced";
pub const BACKUP_DAYS: u64 = 7;
const PREVIOUS_MINUTES: u64 = 15;

/// Copies the partition `file`, which lies at `path` in the table. The copy is named after its contents,
/// so a run that is repeated makes no second one. No glob for Parquet files matches its name.
pub async fn back_up(storage: &Storage, path: &str, file: &DataFile) -> Result<()> {
    let bytes = file.read_one(0..file.size).await?;
    let copy = format!("{BACKUPS}/{path}.{:016x}.old", xxh3_64(&bytes));
    storage.overwrite(&copy, &bytes).await
}

/// Makes a `change` that replaces or removes the partition `file` at `path`, in such a way that a query
/// which has listed the file can still read it.
pub async fn keeping_for_readers<T>(
    storage: &Storage,
    path: &str,
    file: &DataFile,
    change: impl Future<Output = Result<T>>,
) -> Result<T> {
    let copy = previous_path(path, file.size, &file.version);
    if !storage.link(path, &copy).await? {
        let bytes = file
            .read_one(0..file.size)
            .await
            .map_err(or_kind!(Damaged))?;
        storage.overwrite(&copy, &bytes).await?;
    }
    if storage.disk_path(&copy).is_some() {
        storage.overwrite(&stamp_of(&copy), &[]).await?;
    }
    change.await
}

/// A hard link has the time of its file. So on disk, an empty file beside a copy tells when that was made.
fn stamp_of(copy: &str) -> String {
    format!("{copy}.stamp")
}

/// Removes the copies that have been kept for their time.
pub async fn remove_old_copies(storage: &Storage) -> Result<()> {
    for (folder, minutes) in [
        (PREVIOUS, PREVIOUS_MINUTES),
        (BACKUPS, BACKUP_DAYS * 24 * 60),
    ] {
        let kept_for = Duration::from_secs(minutes * 60);
        for file in storage.below(folder).list().await? {
            let copy = &file.name[file.name.rfind(folder).unwrap_or(0)..];
            let stamp = stamp_of(copy);
            let stamped = storage
                .disk_path(&stamp)
                .and_then(|path| path.metadata().ok()?.modified().ok());
            if stamped
                .unwrap_or(file.modified())
                .elapsed()
                .is_ok_and(|age| age > kept_for)
            {
                if stamped.is_some() {
                    storage.remove(&stamp).await?;
                }
                storage.remove(copy).await?;
            }
        }
    }
    Ok(())
}
