//! Presto's HyperLogLog functions for Apache DataFusion.
//!
//! With the `datafusion` feature, `install` gives a session `approx_set`, `merge`, `cardinality`
//! and their relatives, and `expr_fn` has them for the DataFrame API. [`Sketch`] builds, merges
//! and counts the same bytes with no engine at all. With the `rollup` feature, the module of that
//! name keeps tables of sketches current as files of events arrive.

// Part of the lower floors serves the SQL functions alone.
#![cfg_attr(not(feature = "datafusion"), allow(dead_code))]

mod error;
#[cfg(feature = "datafusion")]
mod exec;
#[cfg(feature = "datafusion")]
pub mod expr_fn;
#[cfg(feature = "rollup")]
#[doc(hidden)]
pub mod files;
#[cfg(feature = "datafusion")]
mod functions;
mod hll;
#[cfg(feature = "datafusion")]
mod planner;
#[cfg(feature = "rollup")]
pub mod rollup;
mod sketch;
#[cfg(test)]
mod testing;

#[cfg(feature = "datafusion")]
pub use datafusion;
pub use error::Error;
#[cfg(feature = "datafusion")]
#[doc(hidden)]
pub use functions::ArrowSketch;
#[cfg(feature = "rollup")]
#[doc(hidden)]
pub use planner::add_memory_limit_rules;
#[cfg(feature = "datafusion")]
pub use planner::{install, install_in_builder, register_all};
pub use sketch::{Bounds, Overlap, Sketch, Spec, Value};
#[cfg(feature = "rollup")]
#[doc(hidden)]
pub use {files as source, rollup::distributed::cluster};

/// Compiles and runs the README's snippets.
#[cfg(all(doctest, feature = "cli"))]
#[doc = include_str!("../README.md")]
struct Readme;
