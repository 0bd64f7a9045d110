//! Presto's HyperLogLog functions for Apache DataFusion.

// Part of the lower floors serves the SQL functions alone.
#![cfg_attr(not(feature = "datafusion"), allow(dead_code))]

mod error;
mod estimate;
mod format;
mod registers;
mod sketch;
#[cfg(test)]
mod testing;

#[cfg(feature = "datafusion")]
pub use datafusion;
pub use error::Error;
pub use sketch::{Sketch, Spec, Value};
