//! The definition of a table that is given by a query. This is format version 2.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::Field;
use serde::{Deserialize, Serialize};

use super::measure::Measure;
use super::period::Grain;
use super::query_text::QueryText;
use super::value_type::ValueType;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct QueryDefinition {
    pub version: u32,
    /// The SQL as the user wrote it.
    pub query: String,
    /// `None` if the query has no key `ds`.
    pub grain: Option<Grain>,
    /// The session's time zone when the table was made. Every run plans the query in it.
    pub time_zone: Option<String>,
    /// Whether an event's period depends on a lookup table, so that it can move when that changes.
    pub dated_by_lookup: bool,
    /// The columns of `source`, as the query sees them in every run.
    pub source: Vec<SourceColumn>,
    /// The names of the columns that went into sketches when the table was made. Where a lookup table
    /// in a text file has one, it is read as text, so that no hash depends on what the file holds today.
    pub sketched: BTreeSet<String>,
    /// The keys, apart from the `ds` and `hour` that partition the table.
    pub keys: Vec<(String, ValueType)>,
    /// In the query's order. `row_count` is among them if the query names it.
    pub measures: Vec<Measure>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceColumn {
    pub name: String,
    #[serde(rename = "type")]
    pub value_type: ValueType,
    /// The column's own name if a file may lack it, and the dotted paths of the fields that a file may lack.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub optional: BTreeSet<String>,
    pub cells: CellRule,
    /// If the column holds another table's sketches, how those [hashed](Measure::hashing) their ids.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hashing: Option<String>,
}

/// How the cells of text files are read into a column.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CellRule {
    /// Text is tidied, and a number must be written so that nothing is lost, unlike `007`.
    Inferred,
    /// Text is kept as it is, and a number may be written in any way.
    Declared,
}

impl SourceColumn {
    pub fn field(&self) -> Field {
        Field::new(&self.name, self.value_type.arrow(), true)
    }
}

impl QueryDefinition {
    pub const VERSION: u32 = 2;

    /// Whether this is `earlier`, or `earlier` with more measures.
    pub(super) fn extends(&self, earlier: &Self) -> bool {
        let texts = QueryText::parse(&self.query)
            .and_then(|now| now.added_to(&QueryText::parse(&earlier.query)?));
        (self.grain, &self.time_zone, &self.keys)
            == (earlier.grain, &earlier.time_zone, &earlier.keys)
            && earlier
                .measures
                .iter()
                .all(|measure| self.measures.contains(measure))
            && texts.is_ok()
    }
}
