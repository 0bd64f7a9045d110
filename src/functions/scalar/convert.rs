//! Functions from a sketch to a sketch: the casts and `hll_convert`.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BinaryViewBuilder};
use datafusion::common::{Result, ScalarValue};

use crate::error::Error;
use crate::functions::binary;
use crate::functions::constant::Constant;
use crate::functions::results::failed;
use crate::hll::format::{SketchRow, StoredId};
use crate::sketch::{Sketch, Spec};

/// Applies `convert` to each value that is not NULL.
fn map<'a>(
    array: &'a dyn Array,
    mut convert: impl FnMut(&'a [u8]) -> Result<Option<Cow<'a, [u8]>>>,
) -> Result<ArrayRef> {
    let mut results = BinaryViewBuilder::with_capacity(array.len());
    let mut rows = binary::rows(array)?.into_iter().peekable();
    for row in 0..array.len() {
        match rows.next_if(|next| next.0 == row) {
            Some((_, bytes)) => results.append_option(convert(bytes)?),
            None => results.append_null(),
        }
    }
    Ok(Arc::new(results.finish()))
}

/// The bytes if they describe themselves, and otherwise as `spec` describes them.
fn described(bytes: &[u8], spec: Option<Spec>) -> Result<Option<Cow<'_, [u8]>>, Error> {
    match spec {
        Some(spec) => spec.describe(bytes),
        None => StoredId::inspect_any(bytes).map(|_| Some(bytes.into())),
    }
}

pub(super) fn validated(name: &str, array: &ArrayRef, spec: Option<Spec>) -> Result<ArrayRef> {
    let as_they_are = |format: StoredId, run: &[SketchRow]| {
        run.iter()
            .try_for_each(|row| format.inspect(row.1).map(drop))
    };
    if *array.data_type() == binary::SKETCH
        && StoredId::for_each_run(&binary::rows(array)?, as_they_are).is_ok()
    {
        return Ok(Arc::clone(array));
    }
    map(array, |bytes| described(bytes, spec).map_err(failed(name)))
}

pub(super) fn valid_or_null(name: &str, array: &ArrayRef, spec: Option<Spec>) -> Result<ArrayRef> {
    validated(name, array, spec)
        .or_else(|_| map(array, |bytes| Ok(described(bytes, spec).unwrap_or(None))))
}

pub(super) fn dense(name: &str, array: &ArrayRef) -> Result<ArrayRef> {
    map(array, |bytes| {
        let dense = Sketch::from_bytes(bytes).and_then(Sketch::into_dense_bytes);
        Ok(Some(dense.map_err(failed(name))?.into()))
    })
}

pub(super) fn to_spec(name: &str, array: &ArrayRef, spec: &ScalarValue) -> Result<ArrayRef> {
    // The keys that `spec` omits come from the input, which seldom changes from row to row.
    let mut last: Option<(Spec, Spec)> = None;
    map(array, |bytes| {
        let mut sketch = Sketch::from_bytes(bytes).map_err(failed(name))?;
        let from = sketch.spec();
        let to = match last {
            Some((same, to)) if same == from => to,
            _ => Constant::Export.read(name, spec, Some(from))?,
        };
        last = Some((from, to));
        sketch.convert(to).map_err(failed(name))?;
        Ok(Some(sketch.to_bytes().into()))
    })
}
