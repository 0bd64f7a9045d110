//! The choice of what a flag table hashes its ids as.

use std::str::FromStr;

use crate::files::ColumnType;

/// The kind of value that ids are hashed as. The integer `7` and the text `7` hash differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IdType {
    /// Integers of up to 64 bits, signed or not. The `postgres` format hashes them at the width of
    /// the widest Parquet column among the first sources, or else at 64 bits. For another system's
    /// sketches it needs one of the widths below.
    Integer,
    /// UTF-8 text.
    Text,
    /// Integers that the `postgres` format hashes as PostgreSQL's `smallint`.
    Int16,
    /// Integers that the `postgres` format hashes as PostgreSQL's `integer`.
    Int32,
    /// Integers that the `postgres` format hashes as PostgreSQL's `bigint`.
    Int64,
}

impl FromStr for IdType {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match (name.trim().to_lowercase().as_str(), name.parse()) {
            ("int16" | "smallint", _) => Ok(Self::Int16),
            ("int32", _) => Ok(Self::Int32),
            ("int64" | "bigint", _) => Ok(Self::Int64),
            (_, Ok(ColumnType::Integer)) => Ok(Self::Integer),
            (_, Ok(ColumnType::Text)) => Ok(Self::Text),
            _ => Err("expected integer or text, or for the postgres format int16, int32 or int64"),
        }
    }
}
