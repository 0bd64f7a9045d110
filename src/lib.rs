//! Presto's HyperLogLog functions for Apache DataFusion.

// Part of the lower floors serves the SQL functions alone.
#![cfg_attr(not(feature = "datafusion"), allow(dead_code))]

mod error;
mod estimate;
#[cfg(feature = "datafusion")]
pub mod expr_fn;
mod format;
#[cfg(feature = "datafusion")]
mod functions;
#[cfg(feature = "datafusion")]
mod planner;
mod registers;
mod sketch;
#[cfg(feature = "rollup")]
#[doc(hidden)]
pub mod source;
#[cfg(test)]
mod testing;

#[cfg(feature = "datafusion")]
pub use datafusion;
pub use error::Error;
#[cfg(feature = "datafusion")]
pub use planner::{install, install_in_builder, register_all};
pub use sketch::{Sketch, Spec, Value};
