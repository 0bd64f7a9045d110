//! `datafusion_hll._native`: the functions as FFI capsules, and the inside of `Sketch`.

mod accumulators;
mod export;
mod functions;
mod guard;
mod sketch;

/// Private to the `datafusion_hll` package.
#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::export::{aggregate_functions, datafusion_version, scalar_functions};
    #[pymodule_export]
    use crate::sketch::Sketch;
}
