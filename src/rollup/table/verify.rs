//! Checks every byte of a table.

use datafusion::arrow::array::AsArray;
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::provider::SketchTable;
use crate::files::{DataFile, ParquetFile};
use crate::rollup::error::{Error, fail, failure, or_kind};
use crate::rollup::ledger::Absorbed;
use crate::sketch::Sketch;

/// Each file that is being checked has some megabytes in memory.
const FILES_AT_ONCE: usize = 8;
const BATCH_ROWS: usize = 256;

/// What [`SketchTable::verify`] has found to be sound.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verified {
    /// How many partitions were checked.
    pub partitions: usize,
    /// How many of those have no checksums, because an earlier release wrote them. They were decoded
    /// instead, which finds only some kinds of damage.
    pub without_checksums: usize,
}

impl SketchTable {
    /// Reads every partition whole, and checks it against its checksums and the table's definition.
    ///
    /// # Errors
    ///
    /// [`Error::Damaged`] if any file fails, with a line for each such file that starts with its path.
    pub async fn verify(&self) -> Result<Verified> {
        let checks = stream::iter(self.list().await?).map(|file| self.check(file));
        let mut checks = checks.buffered(FILES_AT_ONCE);
        let (mut verified, mut faults) = (
            Verified {
                partitions: 0,
                without_checksums: 0,
            },
            Vec::new(),
        );
        while let Some(checked) = checks.next().await {
            verified.partitions += 1;
            match checked.map_err(or_kind!(Damaged)) {
                Ok(has_checksums) => verified.without_checksums += usize::from(!has_checksums),
                Err(error) => match Error::of(&error) {
                    Some(Error::Damaged { message }) => faults.push(message.clone()),
                    _ => return Err(error),
                },
            }
        }
        match faults.len() {
            0 => Ok(verified),
            count => fail!(
                Damaged,
                "damaged files: {count} of {}. Restore each, or delete it and refresh the table to read back in those of its sources that still exist\n{}",
                verified.partitions,
                faults.join("\n")
            ),
        }
    }

    /// Returns whether the file has checksums.
    async fn check(&self, file: DataFile) -> Result<bool> {
        let file = self.open_files(vec![file]).await?.remove(0);
        Absorbed::all_of(&file).await?;
        match file.has_checksums() {
            true => file.verify().await?,
            false => self.decode(&file).await?,
        }
        Ok(file.has_checksums())
    }

    async fn decode(&self, file: &ParquetFile) -> Result<()> {
        let measures = self.definition().measures();
        let columns = Vec::from_iter(0..file.schema.fields().len());
        let mut batches = file.read(&columns, 0..file.metadata.num_row_groups(), BATCH_ROWS)?;
        while let Some(batch) = batches.try_next().await? {
            let sketches = measures.iter().filter(|measure| measure.is_sketch());
            let sketches = sketches
                .filter_map(|measure| batch.column_by_name(&measure.name)?.as_binary_view_opt());
            for bytes in sketches.flatten().flatten() {
                Sketch::from_bytes(bytes)
                    .map_err(|error| failure!(Damaged, "{}: {error}", file.file.name))?;
            }
        }
        Ok(())
    }
}
