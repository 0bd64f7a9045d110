//! Plans a count.

use std::sync::Arc;

use datafusion::common::{Result, TableReference};
use datafusion::prelude::{DataFrame, SessionContext};

use super::open::CountedTable;
use super::options::Count;
use super::{gaps, measures, series_sql, sql};
use crate::rollup::definition::DayRange;
use crate::rollup::distributed::is_client;
use crate::rollup::session::scratch;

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
        let conditions = sql::conditions_on_partitions(&run, &table, &session).await?;
        let shown = measures::shown(self, &table, &table.files_read(&session, &conditions)?)?;
        warnings.extend(
            shown
                .iter()
                .filter_map(|measure| measure.warning(&self.table, table.grain())),
        );
        let query = |count| match series.is_asked() {
            true => series_sql::query(
                count,
                &series.calendar(per, grain, range, &days)?,
                &table,
                &shown,
            ),
            false => sql::query(count, range, &table, &shown),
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
