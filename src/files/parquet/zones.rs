//! Restores the time zones that the Parquet reader drops.
//!
//! Parquet itself says only that a timestamp is an instant. Arrow's writers keep the zone in a copy
//! of their schema, which the reader ignores for a column that was stored in another unit. That
//! is every column in seconds, since Parquet has no such unit.

use std::sync::Arc;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields, Schema};
use datafusion::arrow::ipc::convert::try_schema_from_ipc_buffer;
use datafusion::parquet::arrow::ARROW_SCHEMA_META_KEY;
use datafusion::parquet::file::metadata::FileMetaData;

/// `schema`, which was read from `footer`, with the zones that the file's writer gave its columns.
pub(super) fn restore(schema: Schema, footer: &FileMetaData) -> Schema {
    match writers_schema(footer) {
        Some(written) => {
            Schema::new_with_metadata(fields(&schema.fields, &written.fields), schema.metadata)
        }
        None => schema,
    }
}

fn writers_schema(footer: &FileMetaData) -> Option<Schema> {
    let mut entries = footer.key_value_metadata()?.iter();
    let entry = entries.find(|entry| entry.key == ARROW_SCHEMA_META_KEY)?;
    let bytes = BASE64_STANDARD.decode(entry.value.as_ref()?).ok()?;
    try_schema_from_ipc_buffer(&bytes).ok()
}

fn fields(read: &Fields, written: &Fields) -> Fields {
    let restored = |read: &FieldRef| match written.find(read.name()) {
        Some((_, written)) => field(read, written),
        None => Arc::clone(read),
    };
    read.iter().map(restored).collect()
}

fn field(read: &FieldRef, written: &FieldRef) -> FieldRef {
    let restored = data_type(read.data_type(), written.data_type());
    Arc::new(read.as_ref().clone().with_data_type(restored))
}

fn data_type(read: &DataType, written: &DataType) -> DataType {
    use DataType::*;
    match (read, written) {
        (Timestamp(unit, Some(_)), Timestamp(_, Some(zone))) if zone.parse::<Tz>().is_ok() => {
            Timestamp(*unit, Some(Arc::clone(zone)))
        }
        (Timestamp(..), Dictionary(_, values)) => data_type(read, values),
        (Dictionary(keys, read), Dictionary(_, written)) => {
            Dictionary(keys.clone(), data_type(read, written).into())
        }
        (Struct(read), Struct(written)) => Struct(fields(read, written)),
        (List(read), List(written)) => List(field(read, written)),
        (LargeList(read), LargeList(written)) => LargeList(field(read, written)),
        (FixedSizeList(read, size), FixedSizeList(written, _)) => {
            FixedSizeList(field(read, written), *size)
        }
        (Map(read, sorted), Map(written, _)) => Map(field(read, written), *sorted),
        _ => read.clone(),
    }
}
