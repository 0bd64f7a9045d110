//! Failures that a caller can match on.

use datafusion::common::DataFusionError;

use crate::files::{CHANGED, Unreachable};

/// Why a rollup, a count or a sketch table failed.
///
/// It travels inside a [`DataFusionError::External`], where [`Error::of`] finds it. An error that
/// holds none is DataFusion's own, such as running out of memory.
///
/// ```
/// use datafusion_hll::datafusion::prelude::SessionContext;
/// use datafusion_hll::rollup::{Error, Rollup};
///
/// # #[tokio::main]
/// # async fn main() {
/// let rollup = Rollup::new("no-such-folder", "users").count(["user_id"]);
/// let failure = rollup.run(&SessionContext::new()).await.unwrap_err();
/// assert!(matches!(Error::of(&failure), Some(Error::Io { .. })));
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another run is writing the table. Trying again later may succeed.
    #[error("{message}")]
    #[non_exhaustive]
    Busy {
        /// What happened, and what to do.
        message: String,
    },
    /// A source is no longer what it was when it was listed or absorbed.
    #[error("{message}")]
    #[non_exhaustive]
    SourceChanged {
        /// What happened, and what to do.
        message: String,
    },
    /// The run needs sources that are not there, and would lose their rows.
    #[error("{message}")]
    #[non_exhaustive]
    SourceMissing {
        /// What happened, and what to do.
        message: String,
    },
    /// A source cannot be read, does not fit the table, or would be counted twice.
    #[error("{message}")]
    #[non_exhaustive]
    BadData {
        /// What happened, and what to do.
        message: String,
    },
    /// The options or the query cannot define a table, or differ from those that it was made with.
    #[error("{message}")]
    #[non_exhaustive]
    Definition {
        /// What happened, and what to do.
        message: String,
    },
    /// The table's own files are damaged, misplaced, or from a later release.
    #[error("{message}")]
    #[non_exhaustive]
    Damaged {
        /// What happened, and what to do.
        message: String,
    },
    /// The disk, the object store or the cluster failed.
    #[error("{message}")]
    #[non_exhaustive]
    Io {
        /// What happened, and what to do.
        message: String,
    },
    /// The request is not valid, such as a range that ends before it starts, or a question that the
    /// table cannot answer.
    #[error("{message}")]
    #[non_exhaustive]
    InvalidRequest {
        /// What happened, and what to do.
        message: String,
    },
}

impl Error {
    /// The name of the kind in lower case with underscores, such as `source_changed`, for logs and JSON.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Busy { .. } => "busy",
            Self::SourceChanged { .. } => "source_changed",
            Self::SourceMissing { .. } => "source_missing",
            Self::BadData { .. } => "bad_data",
            Self::Definition { .. } => "definition",
            Self::Damaged { .. } => "damaged",
            Self::Io { .. } => "io",
            Self::InvalidRequest { .. } => "invalid_request",
        }
    }

    /// The failure that `error` carries, however deeply DataFusion has wrapped it.
    pub fn of(error: &DataFusionError) -> Option<&Self> {
        match error.find_root() {
            DataFusionError::External(cause) => cause.downcast_ref(),
            _ => None,
        }
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

/// Gives a kind to an error from the readers or the engine. `kind` is for one that does not tell its own.
pub(super) fn classified(error: DataFusionError, kind: fn(String) -> Error) -> DataFusionError {
    use DataFusionError::*;
    if let Some(known) = Error::of(&error) {
        return known.clone().into();
    }
    let root = error.find_root();
    let message = root.message().into_owned();
    match root {
        ResourcesExhausted(_) | Internal(_) | ExecutionJoin(_) => error,
        _ if message.contains(CHANGED) => match kind(message) {
            // Only another run changes the files of a table.
            Error::Damaged { message } => Error::Busy { message }.into(),
            other => Error::SourceChanged {
                message: other.to_string(),
            }
            .into(),
        },
        External(cause) if cause.is::<Unreachable>() => Error::Io { message }.into(),
        IoError(_) | ObjectStore(_) => Error::Io { message }.into(),
        _ => kind(message).into(),
    }
}

/// An [`Error`] of the named kind with a formatted message, as a `DataFusionError`.
macro_rules! failure {
    ($kind:ident, $($message:tt)+) => {
        datafusion::common::DataFusionError::from($crate::rollup::error::Error::$kind { message: format!($($message)+) })
    };
}

/// [`failure`], as a `Result`.
macro_rules! fail {
    ($($arguments:tt)+) => { Err($crate::rollup::error::failure!($($arguments)+)) };
}

/// A function for `map_err` that gives errors with no kind the named one.
macro_rules! or_kind {
    ($kind:ident) => {
        |error| {
            $crate::rollup::error::classified(error, |message| {
                $crate::rollup::error::Error::$kind { message }
            })
        }
    };
}

pub(super) use {fail, failure, or_kind};
