//! `hll count`.
//!
//! `open` chooses and checks the files, `sql` writes the query, and `gaps` finds the missing days.
//! Rolling counts, running totals and retention are a `series`, with a query of its own. On a
//! cluster, `remote` has the executors read the files.

mod gaps;
mod open;
mod remote;
mod series;
mod series_sql;
mod sql;

use std::sync::Arc;

use datafusion::common::{Result, TableReference};
use datafusion::prelude::{DataFrame, SessionContext};

use super::distributed::is_client;
use super::table::DayRange;
use super::{Grain, scratch};
use open::CountedTable;
pub(super) use remote::TableReader;
use series::Series;

/// Counts distinct values from a table of sketches: one that [`Rollup`](super::Rollup) made, or
/// Parquet files that another system wrote.
///
/// The result has the period if there is one, the keys, and then a count for each sketch column. It
/// is sorted by the period and the keys.
#[derive(Clone, Debug)]
#[must_use]
pub struct Count {
    table: String,
    keys: Vec<String>,
    from: Option<String>,
    to: Option<String>,
    filter: Option<String>,
    /// `ROLLUP` or `CUBE`.
    totals: Option<&'static str>,
    per: Option<Grain>,
    date: Option<String>,
    sketches: Vec<String>,
    series: Series,
    bounds: bool,
}

/// A count that is ready to run.
#[derive(Debug)]
#[non_exhaustive]
pub struct Counts {
    /// The rows, from the files as they were when the count was planned.
    pub frame: DataFrame,
    /// The query, as `hll sql` would take it.
    pub sql: String,
    /// What the user should know, such as days of the range that the table lacks.
    pub warnings: Vec<String>,
}

impl Count {
    /// Counts over the whole of the folder, file or glob `table`, which may be a URL.
    pub fn new(table: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            keys: Vec::new(),
            from: None,
            to: None,
            filter: None,
            totals: None,
            per: None,
            date: None,
            sketches: Vec::new(),
            series: Series::default(),
            bounds: false,
        }
    }

    /// Adds columns to group by.
    pub fn by(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.keys.extend(columns.into_iter().map(Into::into));
        self
    }

    /// The first day to count, such as `2026-01-01`.
    pub fn from(mut self, day: impl Into<String>) -> Self {
        self.from = Some(day.into());
        self
    }

    /// The last day to count.
    pub fn to(mut self, day: impl Into<String>) -> Self {
        self.to = Some(day.into());
        self
    }

    /// Counts only the rows for which this SQL expression is true.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.filter = Some(condition.into());
        self
    }

    /// Adds a total for each prefix of the keys, and a column `grouping_id` that marks them.
    pub fn rollup(mut self) -> Self {
        self.totals = Some("ROLLUP");
        self
    }

    /// As [`Self::rollup`], for every subset of the keys.
    pub fn cube(mut self) -> Self {
        self.totals = Some("CUBE");
        self
    }

    /// Counts each day, week or month apart, with its first day in a column `ds`.
    pub fn per(mut self, period: Grain) -> Self {
        self.per = Some(period);
        self
    }

    /// For each day, counts the windows of these many days that end on it, as `<name>_7d`. They
    /// reach back before [`Self::from`], and `complete_7d` says whether the table has all their days.
    pub fn rolling(mut self, days: impl IntoIterator<Item = u32>) -> Self {
        self.series.rolling.extend(days);
        self
    }

    /// For each period, adds `<name>_total`, the count from the first period to this one, and splits
    /// its own count into `<name>_new` and `<name>_returning`.
    pub fn cumulative(mut self) -> Self {
        self.series.cumulative = true;
        self
    }

    /// For each period, counts the ids that are seen again these many periods later, as
    /// `<name>_retained_7`. It is NULL unless the table has every day of that period.
    pub fn retention(mut self, periods: impl IntoIterator<Item = u32>) -> Self {
        self.series.retention.extend(periods);
        self
    }

    /// Follows each count with its 95% interval, `<name>_lower` and `<name>_upper`. New, returning
    /// and retained counts always have theirs.
    pub fn bounds(mut self) -> Self {
        self.bounds = true;
        self
    }

    /// The column of dates in another system's table. The default is `ds`.
    pub fn date(mut self, column: impl Into<String>) -> Self {
        self.date = Some(column.into());
        self
    }

    /// Adds sketch columns to count. The default is all of them.
    pub fn sketches(mut self, columns: impl IntoIterator<Item: Into<String>>) -> Self {
        self.sketches.extend(columns.into_iter().map(Into::into));
        self
    }

    /// Lists the table as it is now, opens the partitions in range, and plans the query.
    ///
    /// # Errors
    ///
    /// If a column is unknown, if the range or the period would split one of the table's
    /// partitions, or if the files hold sketches that cannot be merged.
    pub async fn plan(&self, ctx: &SessionContext) -> Result<Counts> {
        let range = DayRange::parse(self.from.as_deref(), self.to.as_deref())?;
        let mut table = CountedTable::new(self, range, ctx).await?;
        let (series, grain) = (&self.series, table.grain());
        // How far a series reaches depends on the table's grain, which its files tell.
        let per = series.period(self.per, grain, range)?;
        let reach = series.reach(per, range);
        if reach != range {
            table = CountedTable::new(self, reach, ctx).await?;
        }
        let session = scratch(ctx);
        // A cluster parses the names of tables again, which a path does not survive.
        let mut run = self.clone();
        if is_client(ctx) {
            run.table = "sketches".to_owned();
        }
        let name = TableReference::bare(run.table.as_str());
        session.register_table(name, Arc::clone(&table.provider))?;

        let (mut warnings, mut days) = (Vec::new(), Default::default());
        if series.is_asked() || !range.is_everything() {
            days = gaps::days(&run, reach, &table, &session).await?;
            warnings.extend(gaps::warning(&self.table, range, grain, &days));
        }
        let query = |count| match series.is_asked() {
            true => series_sql::query(count, &series.calendar(per, grain, range, &days)?, &table),
            false => sql::query(count, range, &table),
        };
        let sql = query(self)?;
        let frame = session.sql(&query(&run)?).await?;
        if table.is_unfinished {
            warnings.push(format!(
                "a rollup into {} is running or was cut short, so rows may be missing until one finishes",
                self.table
            ));
        }
        Ok(Counts {
            frame,
            sql,
            warnings,
        })
    }
}
