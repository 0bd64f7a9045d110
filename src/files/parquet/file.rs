//! A Parquet file whose footer has been read.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{SchemaRef, TimeUnit};
use datafusion::common::Result;
use datafusion::datasource::file_format::parquet::{Int96Coercer, transform_schema_to_view};
use datafusion::parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::{
    ParquetRecordBatchStreamBuilder, ProjectionMask, parquet_to_arrow_schema,
};
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use futures::future::{self, BoxFuture};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt};

use super::{damage, zones};
use crate::files::{CONCURRENT_FILES, DataFile, in_file};

/// Most footers come whole in one read of this size.
const FOOTER_BYTES: usize = 32 << 10;

#[derive(Clone, Debug)]
pub struct ParquetFile {
    pub file: Arc<DataFile>,
    pub metadata: Arc<ParquetMetaData>,
    /// Text and bytes are views. INT96 is microseconds, as nanoseconds end in the year 2262.
    pub schema: SchemaRef,
}

impl ParquetFile {
    pub async fn open(file: DataFile) -> Result<Self> {
        let file = Arc::new(file);
        damage::catch_in_future(&file.name, Self::read_footer(Arc::clone(&file))).await
    }

    async fn read_footer(file: Arc<DataFile>) -> Result<Self> {
        let mut reader = Reader(Arc::clone(&file), None);
        let metadata = reader.get_metadata(None).await.map_err(failed(&file))?;
        if let Some(fault) = damage::footer_fault(&metadata, file.size) {
            return Err(in_file(&file.name)(format!(
                "its footer is damaged: {fault}"
            )));
        }
        let footer = metadata.file_metadata();
        let schema = parquet_to_arrow_schema(footer.schema_descr(), footer.key_value_metadata());
        let schema = zones::restore(schema.map_err(failed(&file))?, footer);
        let coerced =
            Int96Coercer::new(footer.schema_descr(), &schema, &TimeUnit::Microsecond).coerce();
        Ok(Self {
            schema: Arc::new(transform_schema_to_view(&coerced.unwrap_or(schema))),
            file,
            metadata,
        })
    }

    pub async fn open_all(files: Vec<DataFile>) -> Result<Vec<Self>> {
        let opened = stream::iter(files).map(Self::open);
        opened.buffered(CONCURRENT_FILES).try_collect().await
    }

    /// The position of a column. Case and padding matter only if two columns differ in nothing else.
    pub fn column(&self, name: &str) -> Option<usize> {
        super::schema::column_position(&self.schema, name)
    }

    /// An entry of the footer's key-value metadata.
    pub fn property(&self, key: &str) -> Option<&str> {
        let entries = self.metadata.file_metadata().key_value_metadata()?;
        entries
            .iter()
            .find(|entry| entry.key == key)?
            .value
            .as_deref()
    }

    pub fn rows(&self) -> u64 {
        let groups = self.metadata.row_groups().iter();
        groups.map(|group| group.num_rows() as u64).sum()
    }

    /// Streams some columns, in the order of `columns`, which may repeat one.
    pub fn read(
        &self,
        columns: &[usize],
        row_groups: Range<usize>,
        batch_size: usize,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        self.read_parts(columns, |_, _| true, row_groups, batch_size)
    }

    /// As [`Self::read`], but of a struct only the fields that `is_wanted`, given the position of the
    /// column and the path below it. A struct with no such field is read whole.
    pub fn read_parts(
        &self,
        columns: &[usize],
        is_wanted: impl Fn(usize, &[String]) -> bool,
        row_groups: Range<usize>,
        batch_size: usize,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let (name, all) = (
            &self.file.name,
            self.metadata.file_metadata().schema_descr(),
        );
        let mut leaves = Vec::new();
        for &column in columns {
            let own =
                (0..all.num_columns()).filter(|&leaf| all.get_column_root_idx(leaf) == column);
            let (wanted, others): (Vec<_>, Vec<_>) =
                own.partition(|&leaf| is_wanted(column, &all.column(leaf).path().parts()[1..]));
            leaves.extend(if wanted.is_empty() { others } else { wanted });
        }
        let mask = ProjectionMask::leaves(all, leaves);
        let batches = damage::catch(name, || self.batches(columns, mask, row_groups, batch_size))?;
        Ok(damage::catch_in_stream(name.clone(), batches))
    }

    fn batches(
        &self,
        columns: &[usize],
        mask: ProjectionMask,
        row_groups: Range<usize>,
        batch_size: usize,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let mut stored = columns.to_vec();
        stored.sort_unstable();
        stored.dedup();
        let position = |column: &usize| stored.partition_point(|other| other < column);
        let order: Vec<_> = columns.iter().map(position).collect();

        let options = ArrowReaderOptions::new().with_schema(Arc::clone(&self.schema));
        let metadata = ArrowReaderMetadata::try_new(Arc::clone(&self.metadata), options);
        let metadata = metadata.map_err(failed(&self.file))?;
        let batches = ParquetRecordBatchStreamBuilder::new_with_metadata(self.reader(), metadata)
            .with_projection(mask)
            .with_row_groups(row_groups.collect())
            .with_batch_size(batch_size)
            .build()
            .map_err(failed(&self.file))?;
        let file = Arc::clone(&self.file);
        let ordered = move |batch: ParquetResult<RecordBatch>| {
            Ok(batch.map_err(failed(&file))?.project(&order)?)
        };
        Ok(batches.map(ordered).boxed())
    }

    pub(super) fn reader(&self) -> impl AsyncFileReader + Unpin + use<> {
        Reader(Arc::clone(&self.file), Some(Arc::clone(&self.metadata)))
    }
}

fn failed(file: &DataFile) -> impl Fn(ParquetError) -> datafusion::common::DataFusionError {
    |error| match error {
        ParquetError::External(cause) => match cause.downcast() {
            Ok(named) => *named,
            Err(other) => in_file(&file.name)(other),
        },
        other => in_file(&file.name)(other),
    }
}

struct Reader(Arc<DataFile>, Option<Arc<ParquetMetaData>>);

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        let read = self.get_byte_ranges(vec![range]);
        read.map_ok(|mut bytes| bytes.remove(0)).boxed()
    }

    fn get_byte_ranges(
        &mut self,
        ranges: Vec<Range<u64>>,
    ) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        let external = |error| ParquetError::External(Box::new(error));
        self.0.read(ranges).map_err(external).boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        if let Some(metadata) = &self.1 {
            return future::ok(Arc::clone(metadata)).boxed();
        }
        let (reader, size) = (ParquetMetaDataReader::new(), self.0.size);
        let reader = reader.with_prefetch_hint(Some(FOOTER_BYTES));
        reader.load_and_finish(self, size).map_ok(Arc::new).boxed()
    }
}
