//! Errors that name a file.

use std::fmt::Display;

use datafusion::common::{DataFusionError, exec_datafusion_err};

/// What every reader says of a file that is no longer the version that was listed.
pub const CHANGED: &str =
    "the file changed while it was being read; if another run is writing it, try again after that";

/// A file or folder could not be reached, which says nothing about its contents.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unreachable(String);

/// Puts a file's name before an error in its contents.
pub fn in_file<E: Display>(name: impl Display) -> impl Fn(E) -> DataFusionError {
    move |error| exec_datafusion_err!("{name}: {error}")
}

/// Puts a file's name before an error of the disk or the store.
pub fn unreachable<E: Display>(name: impl Display) -> impl Fn(E) -> DataFusionError {
    move |error| DataFusionError::External(Box::new(Unreachable(format!("{name}: {error}"))))
}
