//! `hll rollup`.
//!
//! `run` leads. `plan` chooses the files that are not `known`, `input` opens them, and `define` holds
//! them to the table's definition, with `ids`. In an `update`, `scan` streams their rows into `aggregate`, once
//! `shape` has given them the table's types with `convert` and `clock`. Only then is each
//! `partition` written, with `merge` bringing in its old rows. On a cluster, `remote` runs the scan
//! on the executors, and `notes` brings back what they saw.

mod aggregate;
mod clock;
mod convert;
mod define;
mod ids;
mod input;
mod known;
mod lineage;
mod merge;
mod notes;
mod partition;
mod plan;
mod remote;
mod report;
mod run;
mod scan;
mod shape;
mod update;

use std::str::FromStr;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;

use super::Grain;
use crate::Spec;
use crate::files::{ColumnType, DateOrder, column_name};
pub(super) use remote::SourceReader;
use report::Observer;
pub use report::{Progress, Summary};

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

/// Makes a table of sketches from files of events, or brings it up to date.
///
/// Column names match in any letter case. A table keeps its columns, grain, time zone, spec and id
/// types for good: later runs must name the same columns, and may leave out the rest.
#[derive(Clone, Debug)]
#[must_use]
pub struct Rollup {
    source: String,
    table: String,
    ids: Vec<String>,
    keys: Vec<String>,
    date: Option<String>,
    grain: Option<Grain>,
    timezone: Option<String>,
    spec: Option<Spec>,
    id_type: Option<IdType>,
    rebuild: Option<String>,
    allow_missing: bool,
    delimiter: Option<char>,
    encoding: Option<String>,
    date_order: Option<DateOrder>,
    types: Vec<(String, ColumnType)>,
    observer: Observer,
}

impl Rollup {
    /// Reads the file, folder or glob `source`, and writes the folder `table`. Either may be a URL.
    /// The source may itself be a sketch table.
    pub fn new(source: impl Into<String>, table: impl Into<String>) -> Self {
        Self {
            source: source.into(),
            table: table.into(),
            ids: Vec::new(),
            keys: Vec::new(),
            date: None,
            grain: None,
            timezone: None,
            spec: None,
            id_type: None,
            rebuild: None,
            allow_missing: false,
            delimiter: None,
            encoding: None,
            date_order: None,
            types: Vec::new(),
            observer: Observer::default(),
        }
    }

    /// Adds columns whose distinct values are to be counted. At least one is needed.
    pub fn count(mut self, columns: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.ids.extend(names(columns));
        self
    }

    /// Adds columns that counts can be grouped and filtered by.
    pub fn by(mut self, columns: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.keys.extend(names(columns));
        self
    }

    /// Partitions the table by a column of dates, timestamps or text.
    pub fn date(mut self, column: impl AsRef<str>) -> Self {
        self.date = Some(column_name(column.as_ref()));
        self
    }

    /// What one partition covers. The default is a day.
    pub fn grain(mut self, grain: Grain) -> Self {
        self.grain = Some(grain);
        self
    }

    /// The zone whose clock divides the periods, such as `Europe/Paris` or `+05:30`. The default is
    /// UTC, which is also what a timestamp with no zone of its own is in.
    pub fn timezone(mut self, zone: impl Into<String>) -> Self {
        self.timezone = Some(zone.into());
        self
    }

    /// The format and precision of the sketches.
    pub fn spec(mut self, spec: Spec) -> Self {
        self.spec = Some(spec);
        self
    }

    /// What to hash ids as. The default is the type of the Parquet column, or else text.
    pub fn id_type(mut self, id_type: IdType) -> Self {
        self.id_type = Some(id_type);
        self
    }

    /// Recomputes the partitions of `FROM..TO` from the sources as they are now. Both days are
    /// included, and either may be left out. `undated` names the partition of rows with no date.
    pub fn rebuild(mut self, days: impl Into<String>) -> Self {
        self.rebuild = Some(days.into());
        self
    }

    /// Lets a rebuild drop the rows of sources that are gone.
    pub fn allow_missing(mut self, allow: bool) -> Self {
        self.allow_missing = allow;
        self
    }

    /// The character between CSV fields, in place of the one that is detected.
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// The encoding of text files with no byte-order mark, such as `shift_jis`.
    pub fn encoding(mut self, name: impl Into<String>) -> Self {
        self.encoding = Some(name.into());
        self
    }

    /// How to read a date such as `01/02/2026`.
    pub fn date_order(mut self, order: DateOrder) -> Self {
        self.date_order = Some(order);
        self
    }

    /// Declares the type of a column in text files and partition folders, or of a new table's key.
    pub fn column_type(mut self, column: impl Into<String>, kind: ColumnType) -> Self {
        self.types.push((column.into(), kind));
        self
    }

    /// Calls `observer` as the run advances, from any thread.
    pub fn on_progress(mut self, observer: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.observer = Observer(Some(Arc::new(observer)));
        self
    }

    /// Absorbs the source files that the table does not hold yet.
    ///
    /// If the run fails or is dropped, each partition is whole, and the next run completes the rest.
    ///
    /// # Errors
    ///
    /// Before anything is written: if a source cannot be read, does not fit the table's definition,
    /// or has changed since it was absorbed. At any time: if a write fails, or another run is
    /// writing the table.
    pub async fn run(&self, ctx: &SessionContext) -> Result<Summary> {
        run::run(self, ctx).await
    }
}

fn names(columns: impl IntoIterator<Item: AsRef<str>>) -> impl Iterator<Item = String> {
    columns.into_iter().map(|name| column_name(name.as_ref()))
}
