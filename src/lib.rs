//! Presto's HyperLogLog functions for Apache DataFusion.

#[cfg(feature = "datafusion")]
pub use datafusion;

#[cfg(feature = "rollup")]
#[doc(hidden)]
pub mod source;
