//! Functions from a sketch to a sketch: the casts and `hll_convert`.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BinaryViewBuilder};
use datafusion::common::{Result, ScalarValue};

use crate::error::Error;
use crate::format::StoredId;
use crate::functions::{Constant, binary, failed};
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

pub(super) fn validated(name: &str, array: &ArrayRef) -> Result<ArrayRef> {
    StoredId::for_each_run(&binary::rows(array)?, |format, run| {
        run.iter()
            .try_for_each(|(_, bytes)| format.inspect(bytes).map(drop))
    })
    .map_err(failed(name))?;
    if *array.data_type() == binary::SKETCH {
        return Ok(Arc::clone(array));
    }
    map(array, |bytes| Ok(Some(bytes.into())))
}

pub(super) fn valid_or_null(name: &str, array: &ArrayRef) -> Result<ArrayRef> {
    let is_valid = |bytes| {
        StoredId::detect(bytes)
            .and_then(|format| format.inspect(bytes))
            .is_ok()
    };
    validated(name, array)
        .or_else(|_| map(array, |bytes| Ok(is_valid(bytes).then(|| bytes.into()))))
}

pub(super) fn dense(name: &str, array: &ArrayRef) -> Result<ArrayRef> {
    map(array, |bytes| {
        let mut sketch = Sketch::from_bytes(bytes).map_err(failed(name))?;
        sketch.make_dense();
        Ok(Some(sketch.to_bytes().into()))
    })
}

pub(super) fn to_spec(name: &str, array: &ArrayRef, spec: &ScalarValue) -> Result<ArrayRef> {
    // The keys that `spec` omits come from the input, which seldom changes from row to row.
    let mut last: Option<(Spec, Spec)> = None;
    map(array, |bytes| {
        let sketch = Sketch::from_bytes(bytes).map_err(failed(name))?;
        let from = sketch.spec();
        let to = match last {
            Some((same, to)) if same == from => to,
            _ => Constant::Spec.read(name, spec, Some(from))?,
        };
        last = Some((from, to));
        Ok(Some(
            convert(sketch, to).map_err(failed(name))?.to_bytes().into(),
        ))
    })
}

fn convert(mut sketch: Sketch, to: Spec) -> Result<Sketch, Error> {
    let from = sketch.spec();
    if from.format != to.format {
        let (from, to) = (from.format(), to.format());
        return Err(Error::Incompatible(format!(
            "cannot convert {from} to {to}: their hashes differ"
        )));
    }
    // An empty sketch has lost nothing, so it can take any precision.
    if sketch.is_empty() && to.precision() > from.precision() {
        return Ok(Sketch::new(to));
    }
    sketch.fold(to.precision())?;
    Ok(sketch)
}
