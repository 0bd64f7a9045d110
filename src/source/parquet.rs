//! Parquet files as a plain `ListingTable`.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use chrono::NaiveDate;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl,
};
use datafusion::execution::SessionState;
use datafusion::object_store::{ObjectMeta, ObjectStore};
use url::Url;

use super::listing::{DataFile, Listing, in_file};
use super::options::{ColumnType, TextOptions};
use super::store::{ListedStore, object};

/// Numbers the stores, since a session finds them by host name.
static STORES: AtomicUsize = AtomicUsize::new(0);

pub async fn open(
    state: &SessionState,
    listing: &Listing,
    options: &TextOptions,
) -> Result<ListingTable> {
    let store: Arc<dyn ObjectStore> = Arc::new(ListedStore::new(listing));
    let host = format!("files://{}/", STORES.fetch_add(1, Ordering::Relaxed));
    let host = Url::parse(&host).map_err(|error| DataFusionError::External(error.into()))?;
    state
        .runtime_env()
        .register_object_store(&host, Arc::clone(&store));

    let format = ParquetFormat::new().with_options(state.default_table_options().parquet);
    let objects: Vec<_> = listing.files.iter().map(object).collect::<Result<_>>()?;
    let schema = match format.infer_schema(state, &store, &objects).await {
        Ok(schema) => schema,
        Err(error) => {
            // DataFusion's message names no file, so look for the one at fault.
            let mut merged = Schema::empty();
            for (file, object) in listing.files.iter().zip(objects) {
                let schema = format.infer_schema(state, &store, &[object]).await;
                let schema =
                    schema.map_err(|error| in_file(&file.path)(error.find_root().message()))?;
                merged =
                    Schema::try_merge([merged, Arc::unwrap_or_clone(schema)]).map_err(|error| {
                        in_file(&file.path)(format!(
                            "its columns differ from the other files': {error}"
                        ))
                    })?;
            }
            return Err(error);
        }
    };
    // Some writers repeat a partition column inside the files, and any file may lack any column.
    let fields: Vec<_> = schema
        .fields()
        .iter()
        .filter(|field| {
            listing
                .partition_columns()
                .all(|column| column != field.name())
        })
        .map(|field| {
            field
                .as_ref()
                .clone()
                .with_nullable(field.is_nullable() || objects.len() > 1)
        })
        .collect();

    let roots = listing
        .files
        .iter()
        .zip(&objects)
        .map(|(file, object)| partition_root(&host, file, object));
    let roots = roots.collect::<Result<BTreeSet<_>>>()?;
    let urls = roots
        .into_iter()
        .map(|url| ListingTableUrl::try_new(url, None))
        .collect::<Result<_>>()?;
    let listing_options = ListingOptions::new(Arc::new(format))
        .with_file_extension("")
        .with_table_partition_cols(partition_types(listing, options));
    let config = ListingTableConfig::new_with_multi_paths(urls)
        .with_listing_options(listing_options)
        .with_schema(Arc::new(Schema::new_with_metadata(
            fields,
            schema.metadata().clone(),
        )));
    ListingTable::try_new(config)
}

/// The folder above a file's partition folders. DataFusion skips a file unless they follow the
/// table's path directly.
fn partition_root(host: &Url, file: &DataFile, object: &ObjectMeta) -> Result<Url> {
    let mut url = host.clone();
    let folders: Vec<_> = object.location.as_ref().split('/').collect();
    let folders = &folders[..folders.len() - 1];
    let count = file.partitions.len();
    if count > 0 {
        let end = folders
            .iter()
            .rposition(|folder| folder.contains('='))
            .map_or(0, |last| last + 1);
        let (above, partitions) = folders[..end].split_at(end.saturating_sub(count));
        if !partitions.iter().all(|folder| folder.contains('=')) {
            return exec_err!(
                "{}: another folder lies between its column=value folders",
                file.path.display()
            );
        }
        url.path_segments_mut()
            .map_err(|()| exec_datafusion_err!("{host} cannot hold a path"))?
            .pop_if_empty()
            .extend(above)
            .push("");
    }
    Ok(url)
}

/// As in text files, a partition column is text unless it holds dates or its type is declared.
fn partition_types(listing: &Listing, options: &TextOptions) -> Vec<(String, DataType)> {
    let is_date = |value: &String| value.len() == 10 && value.parse::<NaiveDate>().is_ok();
    let typed = listing
        .partition_columns()
        .enumerate()
        .map(|(index, column)| {
            let mut values = listing
                .files
                .iter()
                .filter_map(|file| file.partitions[index].1.as_ref())
                .peekable();
            let guess = if values.peek().is_some() && values.all(is_date) {
                ColumnType::Date
            } else {
                ColumnType::Text
            };
            (
                column.to_owned(),
                options.declared(column).unwrap_or(guess).data_type(),
            )
        });
    typed.collect()
}
