//! What a user can declare about text files.

use std::str::FromStr;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use encoding_rs::Encoding;

/// How to read text files. Whatever is left out is detected, or refused where it cannot be.
#[derive(Clone, Debug, Default)]
pub struct TextOptions {
    pub delimiter: Option<char>,
    pub encoding: Option<&'static Encoding>,
    pub date_order: Option<DateOrder>,
    /// Types by column name, in any letter case. They also apply to partition folders.
    pub types: Vec<(String, ColumnType)>,
}

impl TextOptions {
    pub(super) fn declared(&self, column: &str) -> Option<ColumnType> {
        let column = column_name(column);
        let last = self
            .types
            .iter()
            .rfind(|(name, _)| column_name(name) == column);
        last.map(|&(_, declared)| declared)
    }
}

/// The name under which unquoted SQL finds a header cell or a JSON key.
pub(super) fn column_name(written: &str) -> String {
    written.trim().to_lowercase()
}

/// Which of day and month comes first in a date that ends with its year.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("expected dmy or mdy"),
        }
    }
}

/// A type that a column of text can be read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ColumnType {
    Text,
    Integer,
    Unsigned,
    Double,
    Boolean,
    Date,
    Timestamp,
    /// Bytes written in hex, as `hll sql` prints them.
    Binary,
}

impl ColumnType {
    pub(super) fn data_type(self) -> DataType {
        match self {
            Self::Text => DataType::Utf8View,
            Self::Integer => DataType::Int64,
            Self::Unsigned => DataType::UInt64,
            Self::Double => DataType::Float64,
            Self::Boolean => DataType::Boolean,
            Self::Date => DataType::Date32,
            Self::Timestamp => DataType::Timestamp(TimeUnit::Nanosecond, None),
            Self::Binary => DataType::BinaryView,
        }
    }
}

impl FromStr for ColumnType {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Ok(match name.trim().to_lowercase().as_str() {
            "text" | "varchar" | "string" => Self::Text,
            "integer" | "bigint" | "int" => Self::Integer,
            "unsigned" => Self::Unsigned,
            "double" | "float" => Self::Double,
            "boolean" => Self::Boolean,
            "date" => Self::Date,
            "timestamp" => Self::Timestamp,
            "binary" | "varbinary" => Self::Binary,
            _ => {
                return Err(format!(
                    "unknown type {name:?}; expected text, integer, unsigned, double, boolean, \
                     date, timestamp or binary"
                ));
            }
        })
    }
}
