//! Finds the days of a range that a table has nothing for.

use std::collections::BTreeSet;

use datafusion::common::Result;
use datafusion::common::cast::as_date32_array;
use datafusion::prelude::SessionContext;

use super::open::CountedTable;
use super::options::Count;
use super::sql;
use crate::rollup::definition::{Day, DayRange, Grain};
use crate::wording::some_of;

/// The first days of the table's periods within `range`.
pub async fn days(
    count: &Count,
    range: DayRange,
    table: &CountedTable,
    session: &SessionContext,
) -> Result<BTreeSet<Day>> {
    if let Some(days) = &table.days {
        return Ok(days.clone());
    }
    let mut days = BTreeSet::new();
    for batch in session
        .sql(&sql::days(count, range, table)?)
        .await?
        .collect()
        .await?
    {
        days.extend(as_date32_array(batch.column(0))?.iter().flatten().map(Day));
    }
    Ok(days)
}

pub fn warning(name: &str, range: DayRange, grain: Grain, days: &BTreeSet<Day>) -> Option<String> {
    let days: BTreeSet<Day> = days
        .iter()
        .copied()
        .filter(|&day| range.overlaps((day, day)))
        .collect();
    if days.is_empty() {
        return Some(format!("{name} has no data for any day of the range"));
    }
    let gaps = range.gaps(grain, &days);
    let total: i32 = gaps.iter().map(|(first, last)| last.0 - first.0 + 1).sum();
    let spans = gaps.iter().map(|(first, last)| match first == last {
        true => first.to_string(),
        false => format!("{first}..{last}"),
    });
    let spans = some_of(&spans.collect::<Vec<_>>());
    let unit = if total == 1 { "day" } else { "days" };
    (total > 0).then(|| format!("{name} has no data for {total} {unit} of the range: {spans}"))
}
