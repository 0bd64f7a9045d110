//! The integration tests, in one binary because each binary links DataFusion.

#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cli")]
mod files;
