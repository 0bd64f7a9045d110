//! Columns of sketches, in any of Arrow's binary types.

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, internal_err, plan_err};

use crate::hll::format::SketchRow;

/// The type of every sketch result. Parquet's binary columns arrive as this, and `coalesce`
/// refuses to mix binary types.
pub(super) const SKETCH: DataType = DataType::BinaryView;

pub(crate) fn is_binary(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => is_binary(values),
        _ => data_type.is_binary(),
    }
}

pub(super) fn expect_sketch(function: &str, data_type: &DataType) -> Result<()> {
    if is_binary(data_type) || data_type.is_null() {
        return Ok(());
    }
    let hint = if data_type.is_string() {
        "; for hex text, use decode(text, 'hex')"
    } else {
        ""
    };
    plan_err!("{function}: expected a sketch in a binary type, found {data_type}{hint}")
}

/// The values that are not NULL, each with its row number.
pub(super) fn rows(array: &dyn Array) -> Result<Vec<SketchRow<'_>>> {
    fn collect<'a>(values: impl ExactSizeIterator<Item = Option<&'a [u8]>>) -> Vec<SketchRow<'a>> {
        let mut rows = Vec::with_capacity(values.len());
        rows.extend(
            values
                .enumerate()
                .filter_map(|(row, value)| Some((row, value?))),
        );
        rows
    }
    Ok(match array.data_type() {
        DataType::Null => Vec::new(),
        DataType::Binary => collect(array.as_binary::<i32>().iter()),
        DataType::LargeBinary => collect(array.as_binary::<i64>().iter()),
        DataType::BinaryView => collect(array.as_binary_view().iter()),
        DataType::FixedSizeBinary(_) => collect(array.as_fixed_size_binary().iter()),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let mut values = vec![None; dictionary.values().len()];
            if values.is_empty() {
                return Ok(Vec::new());
            }
            for (position, bytes) in rows(dictionary.values())? {
                values[position] = Some(bytes);
            }
            let keys = dictionary.normalized_keys().into_iter().enumerate();
            collect(keys.map(|(row, key)| values[key].filter(|_| array.is_valid(row))))
        }
        other => return internal_err!("a column of {other} was planned as sketches"),
    })
}
