//! The columns that a table's log gives a file, and that the file does not store: its partition values,
//! and NULL for each column that the table gained after the file was written.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{Result, ScalarValue};

use super::schema::column_position;
use crate::files::partitions::{folder_value, logged_values};
use crate::files::{DataFile, in_file};

/// Each such column of `file`, which stores those of `stored`, with its value.
pub(super) fn implied_columns(
    file: &DataFile,
    stored: &Schema,
) -> Result<Vec<(FieldRef, ScalarValue)>> {
    let columns = file.table_schema.iter().flat_map(|table| table.fields());
    let implied = columns.filter(|column| column_position(stored, column.name()).is_none());
    let with_value = |column: &FieldRef| {
        let value = match folder_value(&file.partitions, column.name()) {
            None => ScalarValue::try_new_null(column.data_type())?,
            Some(_) => {
                let values = logged_values(column, [&file.partitions].into_iter());
                ScalarValue::try_from_array(&values.map_err(in_file(&file.name))?, 0)?
            }
        };
        Ok((Arc::clone(column), value))
    };
    implied.map(with_value).collect()
}

/// `batch`, and then these columns.
pub(super) fn with_constants(
    batch: RecordBatch,
    columns: &[(FieldRef, ScalarValue)],
) -> Result<RecordBatch> {
    if columns.is_empty() {
        return Ok(batch);
    }
    let (schema, mut arrays, rows) = batch.into_parts();
    let mut fields = schema.fields().to_vec();
    for (field, value) in columns {
        fields.push(Arc::clone(field));
        arrays.push(value.to_array_of_size(rows)?);
    }
    Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
}
