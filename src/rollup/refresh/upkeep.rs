//! What a run does for its table once the rows are up to date.

use std::sync::Arc;

use datafusion::common::{DataFusionError, Result};
use futures::{StreamExt, stream};

use super::job::{Job, WRITERS};
use super::sources::Listed;
use crate::files::{Warnings, blocking};
use crate::rollup::error::{Error, or_kind};
use crate::rollup::ledger::Formerly;
use crate::rollup::table::{StoredTable, remove_old_copies};

/// Gives checksums to the partitions that lack them, saves the caches, and removes old copies of
/// partitions. Returns how many partitions gained checksums.
#[cfg_attr(not(feature = "delta"), expect(unused_variables))]
pub async fn upkeep(
    table: &mut StoredTable,
    listed: &Listed,
    warnings: &Warnings,
) -> Result<usize> {
    table.keep_floor().await?;
    let upgraded = add_checksums(table, warnings).await?;
    let warn = |error: DataFusionError| {
        warnings.add(format!(
            "{}; the table is whole, but the next run will be slower",
            error.message()
        ))
    };
    table.save_index().await.unwrap_or_else(warn);
    #[cfg(feature = "delta")]
    if let Some(history) = &listed.history {
        history.save(&table.storage).await.unwrap_or_else(warn);
    }
    remove_old_copies(&table.storage).await?;
    Ok(upgraded)
}

/// Writes each partition of an earlier release again. One that cannot be read is reported and left.
async fn add_checksums(table: &mut StoredTable, warnings: &Warnings) -> Result<usize> {
    let Some(definition) = table.definition.clone().map(Arc::new) else {
        return Ok(0);
    };
    let old = table
        .partitions
        .iter()
        .filter(|(_, old)| !old.has_checksums);
    let writes = old.map(|(&period, old)| {
        let (job, file) = (Job::new(&definition, Some(old), true), old.file.clone());
        let (storage, definition) = (table.storage.clone(), Arc::clone(&definition));
        async move {
            let job = Job {
                formerly: Some(Formerly::of_old(&file).await.map_err(or_kind!(Damaged))?),
                ..job
            };
            blocking(move || job.write(&storage, &definition, period, std::iter::empty())).await
        }
    });
    let mut writes = stream::iter(Vec::from_iter(writes)).buffer_unordered(WRITERS);
    let mut upgraded = 0;
    while let Some(written) = writes.next().await {
        match written {
            Ok(partition) => {
                table.wrote(partition);
                upgraded += 1;
            }
            Err(error) if matches!(Error::of(&error), Some(Error::Damaged { .. })) => {
                warnings.add(format!(
                    "a damaged partition was left without checksums: {}",
                    error.message()
                ))
            }
            Err(error) => return Err(error),
        }
    }
    Ok(upgraded)
}
