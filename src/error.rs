//! The one error type of the sketch layers.

/// Why a sketch could not be specified, read, merged or converted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A spec, standard error, estimator or confidence is not one of the valid choices.
    #[error("{0}")]
    InvalidSpec(String),

    /// The bytes start like no sketch that this crate reads.
    #[error("{0}")]
    UnknownFormat(String),

    /// The bytes start like a sketch of `format`, but break one of its rules.
    #[error("invalid {format} sketch: {fault}")]
    #[non_exhaustive]
    Corrupt {
        /// The name of the format, as in a [`Spec`](crate::Spec).
        format: &'static str,
        /// What was found, and what was expected.
        fault: String,
    },

    /// The sketches or values cannot be combined without a wrong count.
    #[error("{0}")]
    Incompatible(String),
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
