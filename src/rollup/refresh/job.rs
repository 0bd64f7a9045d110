//! Writes one partition from its new rows, and from its old ones if it keeps those.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_null_array};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use futures::StreamExt;
use tokio::runtime::Handle;

use super::merge::merge;
use crate::files::{DataFile, ParquetFile};
use crate::rollup::definition::{Definition, Period};
use crate::rollup::error::{fail, or_kind};
use crate::rollup::ledger::{Absorbed, Formerly};
use crate::rollup::table::{
    Indexed, PartitionWriter, Storage, StoredPartition, keeping_for_readers,
};

/// Partitions in progress. They spend most of their time waiting for the disk or the store.
pub const WRITERS: usize = 8;
const OLD_BATCH_ROWS: usize = 256;

/// One partition to make or replace.
pub struct Job {
    /// Every source that the new file holds.
    pub sources: Vec<Absorbed>,
    pub old: Option<DataFile>,
    pub keeps_old_rows: bool,
    /// The measures that are NULL throughout the new file, because some of its events lack them.
    pub missing: BTreeSet<String>,
    /// The old file, if the new one has just the same rows.
    pub formerly: Option<Formerly>,
}

impl Job {
    /// The job of replacing `old`, if there is such a partition, before any new source is added to it.
    pub fn new(table: &Definition, old: Option<&StoredPartition>, keeps_old_rows: bool) -> Self {
        let kept = old.filter(|_| keeps_old_rows);
        let names = table.measures().into_iter().map(|measure| measure.name);
        Self {
            sources: kept.map_or(Vec::new(), |old| old.sources.clone()),
            old: old.map(|old| old.file.clone()),
            keeps_old_rows: kept.is_some(),
            missing: names
                .filter(|name| kept.is_some_and(|old| !old.measures.contains(name)))
                .collect(),
            formerly: None,
        }
    }

    /// `new` has the columns of a partition, in order of their keys. This blocks.
    pub fn write(
        self,
        storage: &Storage,
        table: &Definition,
        period: Period,
        new: impl Iterator<Item = Result<RecordBatch>>,
    ) -> Result<Indexed> {
        let (runtime, path) = (Handle::current(), table.path_of(period));
        let failed = storage.cannot_write(&path);
        let schema = table.schema();
        let has_values = |name: &str| !self.missing.contains(name);
        let new = new.map(|batch| {
            stored_columns(&schema, &batch?, |at, name| has_values(name).then_some(at))
        });
        let mut old = futures::stream::empty().boxed();
        if let Some(file) = self.old.clone().filter(|_| self.keeps_old_rows) {
            let file = runtime
                .block_on(ParquetFile::open(file))
                .map_err(or_kind!(Damaged))?;
            let mut names = schema.fields().iter().map(|field| field.name());
            if names.any(|name| has_values(name) && file.schema.index_of(name).is_err()) {
                return fail!(
                    Damaged,
                    "{}: its columns are not the table's",
                    file.file.name
                );
            }
            let columns: Vec<_> = (0..file.schema.fields().len()).collect();
            old = file.read(&columns, 0..file.metadata.num_row_groups(), OLD_BATCH_ROWS)?;
        }
        let old = std::iter::from_fn(|| runtime.block_on(old.next())).map(|batch| {
            let position = |batch: &RecordBatch, name: &str| {
                batch
                    .schema()
                    .index_of(name)
                    .ok()
                    .filter(|_| has_values(name))
            };
            let columns = batch.and_then(|batch| {
                stored_columns(&schema, &batch, |_, name| position(&batch, name))
            });
            columns.map_err(or_kind!(Damaged))
        });

        let writer = PartitionWriter::new(storage.stage()?, table, &self.missing);
        let mut writer = writer.map_err(&failed)?;
        merge(&table.measures(), old, new, |batch| {
            writer.write(batch).map_err(&failed)
        })?;
        let (staged, size) = writer
            .finish(&self.sources, self.formerly.as_ref())
            .map_err(&failed)?;
        let commit = storage.commit(
            staged,
            &path,
            self.old.as_ref().map(|old| old.version.clone()),
        );
        let version = match &self.old {
            Some(old) => runtime.block_on(keeping_for_readers(storage, &path, old, commit)),
            None => runtime.block_on(commit),
        }?;
        let measures = table.measures().into_iter().map(|measure| measure.name);
        let measures = measures.filter(|name| has_values(name)).collect();
        Ok(Indexed {
            period,
            size,
            version,
            sources: self.sources,
            measures,
        })
    }
}

/// `batch` with the columns and types of `schema`. `position` says where `batch` has a column, given its
/// place and name in `schema`; any other is NULL.
pub fn stored_columns(
    schema: &SchemaRef,
    batch: &RecordBatch,
    position: impl Fn(usize, &str) -> Option<usize>,
) -> Result<RecordBatch> {
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let columns =
        schema
            .fields()
            .iter()
            .enumerate()
            .map(|(at, field)| match position(at, field.name()) {
                Some(at) => cast_with_options(batch.column(at), field.data_type(), &strict),
                None => Ok(new_null_array(field.data_type(), batch.num_rows())),
            });
    Ok(RecordBatch::try_new(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
    )?)
}
