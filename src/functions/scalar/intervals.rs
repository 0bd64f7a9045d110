//! `hll_bounds` and `hll_overlap`: counts that say how sure they are.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array, Int64Array, StructArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::datatypes::{DataType, Field, Fields};
use datafusion::common::Result;

use crate::functions::binary;
use crate::functions::results::{failed, signed};
use crate::hll::estimate::Confidence;
use crate::sketch::{self, Bounds, Overlap, Sketch};

pub(super) fn bounds_fields() -> Fields {
    let field = |name| Field::new(name, DataType::Int64, true);
    ["estimate", "lower", "upper"]
        .map(field)
        .into_iter()
        .collect()
}

pub(super) fn overlap_fields() -> Fields {
    let field = |name| Field::new(name, DataType::Struct(bounds_fields()), true);
    let jaccard = Field::new("jaccard", DataType::Float64, true);
    ["shared", "only_a", "only_b"]
        .map(field)
        .into_iter()
        .chain([jaccard])
        .collect()
}

/// Reading a field does not look at the struct's own NULLs, so each field has them too.
fn structs<T>(fields: Fields, columns: Vec<ArrayRef>, rows: &[Option<T>]) -> Result<ArrayRef> {
    let nulls: NullBuffer = rows.iter().map(Option::is_some).collect();
    Ok(Arc::new(StructArray::try_new(
        fields,
        columns,
        Some(nulls),
    )?))
}

fn bounds_array<T>(rows: &[Option<T>], part: fn(&T) -> Bounds) -> Result<ArrayRef> {
    let column = |field: fn(Bounds) -> u64| -> ArrayRef {
        let values = rows
            .iter()
            .map(|row| Some(signed(field(part(row.as_ref()?)))));
        Arc::new(values.collect::<Int64Array>())
    };
    structs(
        bounds_fields(),
        vec![
            column(|b| b.estimate),
            column(|b| b.lower),
            column(|b| b.upper),
        ],
        rows,
    )
}

pub(super) fn bounds(name: &str, array: &ArrayRef, confidence: Confidence) -> Result<ArrayRef> {
    let mut rows = vec![None; array.len()];
    for (row, bytes) in binary::rows(array)? {
        rows[row] = Some(
            Sketch::from_bytes(bytes)
                .map_err(failed(name))?
                .bounds_at(confidence),
        );
    }
    bounds_array(&rows, |&bounds| bounds)
}

pub(super) fn overlap(
    name: &str,
    a: &ArrayRef,
    b: &ArrayRef,
    confidence: Confidence,
) -> Result<ArrayRef> {
    let mut seconds = vec![None; b.len()];
    for (row, bytes) in binary::rows(b)? {
        seconds[row] = Some(bytes);
    }
    let mut rows: Vec<Option<Overlap>> = vec![None; a.len()];
    for (row, first) in binary::rows(a)? {
        if let Some(second) = seconds[row] {
            let overlap = || {
                sketch::overlap(
                    [Sketch::from_bytes(first)?, Sketch::from_bytes(second)?],
                    confidence,
                )
            };
            rows[row] = Some(overlap().map_err(failed(name))?);
        }
    }
    let jaccard: Float64Array = rows
        .iter()
        .map(|row| row.map(|overlap| overlap.jaccard))
        .collect();
    let columns = vec![
        bounds_array(&rows, |overlap| overlap.shared)?,
        bounds_array(&rows, |overlap| overlap.only_a)?,
        bounds_array(&rows, |overlap| overlap.only_b)?,
        Arc::new(jaccard),
    ];
    structs(overlap_fields(), columns, &rows)
}
