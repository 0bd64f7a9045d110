//! `hll_estimate`: a sketch's count by a named estimator.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, Float64Array};
use datafusion::common::{Result, ScalarValue};

use crate::functions::binary;
use crate::functions::constant::Constant;
use crate::functions::results::failed;
use crate::hll::estimate::Estimator;
use crate::sketch::Sketch;

pub(super) fn by_name(name: &str, array: &ArrayRef, estimator: &ScalarValue) -> Result<ArrayRef> {
    let mut estimates = vec![0.0; array.len()];
    if !array.is_empty() {
        let Estimator(estimator) = Constant::read_estimator(name, estimator)?;
        for (row, bytes) in binary::rows(array)? {
            let mut sketch = Sketch::from_bytes(bytes).map_err(failed(name))?;
            estimates[row] = estimator(&sketch.histogram());
        }
    }
    Ok(Arc::new(Float64Array::new(
        estimates.into(),
        array.logical_nulls(),
    )))
}
