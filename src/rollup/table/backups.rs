//! Keeps a copy of each partition that a rebuild takes rows out of, since it may be their only copy.

use std::time::Duration;

use datafusion::common::Result;
use xxhash_rust::xxh3::xxh3_64;

use super::storage::Storage;
use crate::files::DataFile;

/// Readers of Hive tables skip a folder whose name starts with `_`.
pub const BACKUPS: &str = "_replaced";
pub const BACKUP_DAYS: u64 = 7;

/// Copies the partition `file`, which lies at `path` in the table. The copy is named after its contents,
/// so a run that is repeated makes no second one. No glob for Parquet files matches its name.
pub async fn back_up(storage: &Storage, path: &str, file: &DataFile) -> Result<()> {
    let bytes = file
        .read(std::iter::once(0..file.size).collect())
        .await?
        .concat();
    let copy = format!("{BACKUPS}/{path}.{:016x}.old", xxh3_64(&bytes));
    storage.overwrite(&copy, &bytes).await
}

/// Removes the copies that have been kept for [`BACKUP_DAYS`].
pub async fn remove_old_backups(storage: &Storage) -> Result<()> {
    let kept_for = Duration::from_secs(BACKUP_DAYS * 24 * 3600);
    for file in storage.below(BACKUPS).list().await? {
        if let (Some(at), Ok(true)) = (
            file.name.rfind(BACKUPS),
            file.modified().elapsed().map(|age| age > kept_for),
        ) {
            storage.remove(&file.name[at..]).await?;
        }
    }
    Ok(())
}
