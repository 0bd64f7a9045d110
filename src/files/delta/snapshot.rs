//! A Delta table's columns and live files at one version.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::datasource::file_format::parquet::transform_schema_to_view;
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::scan::StatsOptions;
use delta_kernel::table_features::ColumnMappingMode;
use serde::{Deserialize, Serialize};

use super::log::DeltaLog;
use crate::files::{DataFile, LOGGED_VERSION, blocking, in_file};

/// The partition columns that are not NULL, with their values as the log spells them.
pub type PartitionValues = BTreeMap<String, String>;

/// A file as the log lists it. Its path is a URL, which is usually relative to the table's folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LoggedFile {
    pub path: String,
    pub size: u64,
}

pub struct Snapshot {
    pub log: DeltaLog,
    /// Tells the table from any other, even one that was later made in the same folder.
    pub id: String,
    pub version: u64,
    pub schema: SchemaRef,
    pub partition_columns: Vec<String>,
    /// In order of their paths.
    pub files: Vec<(LoggedFile, PartitionValues)>,
}

impl Snapshot {
    /// The table as it is now. Fails if it uses a feature that would have its files misread.
    pub async fn latest(log: &DeltaLog) -> Result<Self> {
        let log = log.clone();
        blocking(move || Self::read(log)).await
    }

    fn read(log: DeltaLog) -> Result<Self> {
        let engine = log.engine();
        let snapshot = delta_kernel::Snapshot::builder_for(&log.root)
            .build(engine.as_ref())
            .map_err(log.failed())?;
        let configuration = snapshot.table_configuration();
        if configuration.column_mapping_mode() != ColumnMappingMode::None {
            return Err(in_file(log.name())(
                "this Delta table uses column mapping, which is not supported",
            ));
        }
        let scan = Arc::clone(&snapshot)
            .scan_builder()
            .with_stats(StatsOptions::none())
            .build()
            .map_err(log.failed())?;
        let mut live = Vec::new();
        for part in scan.scan_metadata(engine.as_ref()).map_err(log.failed())? {
            let visited =
                part.and_then(|part| part.visit_scan_files(live, |live, file| live.push(file)));
            live = visited.map_err(log.failed())?;
        }
        live.sort_by(|a, b| a.path.cmp(&b.path));
        if let Some(file) = live.iter().find(|file| file.dv_info.has_vector()) {
            return Err(in_file(log.name())(format!(
                "this Delta table uses deletion vectors, which are not supported, as on {}; REORG TABLE ... APPLY (PURGE) rewrites such files",
                file.path
            )));
        }
        let files = live.into_iter().map(|file| {
            (
                LoggedFile {
                    path: file.path,
                    size: file.size.unsigned_abs(),
                },
                not_null(file.partition_values),
            )
        });
        let schema: Schema = snapshot.schema().as_ref().try_into_arrow()?;
        let fields = schema
            .fields()
            .iter()
            .map(|field| Field::new(field.name(), field.data_type().clone(), true));
        Ok(Self {
            id: configuration.metadata().id().to_owned(),
            version: snapshot.version(),
            schema: Arc::new(transform_schema_to_view(&Schema::new(Vec::from_iter(
                fields,
            )))),
            partition_columns: configuration.metadata().partition_columns().to_vec(),
            files: files.collect(),
            log,
        })
    }

    /// The [`DataFile::version`] of all the table's files, since none is ever rewritten.
    pub fn file_version(&self) -> String {
        format!("{LOGGED_VERSION}{}", self.id)
    }

    /// A file of this table, which need not be live.
    pub fn data_file(&self, file: &LoggedFile, values: &PartitionValues) -> Result<DataFile> {
        let (url, handle) = self.log.locate(&file.path, file.size)?;
        let columns = self.partition_columns.iter();
        Ok(DataFile {
            name: url.clone(),
            url,
            size: file.size,
            version: self.file_version(),
            partitions: columns
                .map(|column| (column.clone(), values.get(column).cloned()))
                .collect(),
            table_schema: Some(Arc::clone(&self.schema)),
            handle,
            is_immutable: true,
            hashes: Arc::default(),
            position: Arc::default(),
        })
    }

    pub fn live_files(&self) -> Result<Vec<DataFile>> {
        self.files
            .iter()
            .map(|(file, values)| self.data_file(file, values))
            .collect()
    }
}

/// Delta's protocol takes an empty partition value of any type for NULL.
pub(super) fn not_null(values: impl IntoIterator<Item = (String, String)>) -> PartitionValues {
    values
        .into_iter()
        .filter(|(_, value)| !value.is_empty())
        .collect()
}
