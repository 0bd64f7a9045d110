//! The capsules that datafusion-python imports functions from.

use std::sync::Arc;

use datafusion_ffi::udaf::FFI_AggregateUDF;
use datafusion_ffi::udf::FFI_ScalarUDF;
use datafusion_functions_nested::cardinality::cardinality_udf;
use datafusion_hll::datafusion::common::Result;
use datafusion_hll::datafusion::logical_expr::registry::{
    FunctionRegistry, MemoryFunctionRegistry,
};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::functions::{Aggregate, Scalar};

/// What `list` finds in a registry of all the functions.
fn registered<F>(list: impl FnOnce(&dyn FunctionRegistry) -> Result<Vec<F>>) -> PyResult<Vec<F>> {
    let mut registry = MemoryFunctionRegistry::new();
    // Python cannot hand over its own `cardinality`, so arrays and maps go to a copy of it.
    registry
        .register_udf(cardinality_udf())
        .and_then(|_| datafusion_hll::register_all(&mut registry))
        .and_then(|()| list(&registry))
        .map_err(|error| PyRuntimeError::new_err(error.to_string()))
}

/// A capsule for each scalar function.
#[pyfunction]
pub fn scalar_functions(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyCapsule>>> {
    registered(|all| all.udfs().iter().map(|name| all.udf(name)).collect())?
        .into_iter()
        .map(|function| FFI_ScalarUDF::from(Arc::new(Scalar(function).into())))
        .map(|function| PyCapsule::new_with_value(py, function, c"datafusion_scalar_udf"))
        .collect()
}

/// A capsule for each aggregate function.
#[pyfunction]
pub fn aggregate_functions(py: Python<'_>) -> PyResult<Vec<Bound<'_, PyCapsule>>> {
    registered(|all| all.udafs().iter().map(|name| all.udaf(name)).collect())?
        .into_iter()
        .map(|function| FFI_AggregateUDF::from(Arc::new(Aggregate(function).into())))
        .map(|function| PyCapsule::new_with_value(py, function, c"datafusion_aggregate_udf"))
        .collect()
}

/// The major version of DataFusion that can read the capsules.
#[pyfunction]
pub fn datafusion_version() -> u64 {
    datafusion_ffi::version()
}
