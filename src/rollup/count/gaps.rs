//! Finds the days of a range that a table has nothing for.

use std::collections::BTreeSet;

use datafusion::common::Result;
use datafusion::common::cast::as_date32_array;
use datafusion::prelude::SessionContext;

use super::open::Opened;
use super::{Count, sql};
use crate::rollup::some_of;
use crate::rollup::table::{Day, DayRange, Grain};

pub async fn warning(
    count: &Count,
    range: DayRange,
    table: &Opened,
    session: &SessionContext,
) -> Result<Option<String>> {
    if range.is_everything() {
        return Ok(None);
    }
    let mut days = table.days.clone().unwrap_or_default();
    if table.days.is_none() {
        let found = session.sql(&sql::days(count, range, table)?).await?;
        for batch in found.collect().await? {
            days.extend(as_date32_array(batch.column(0))?.iter().flatten().map(Day));
        }
    }
    let name = &count.table;
    if days.is_empty() {
        return Ok(Some(format!("{name} has no data for any day of the range")));
    }
    let gaps = gaps(range, table.grain(), &days);
    let total: i32 = gaps.iter().map(|(first, last)| last.0 - first.0 + 1).sum();
    let spans = gaps.iter().map(|(first, last)| match first == last {
        true => first.to_string(),
        false => format!("{first}..{last}"),
    });
    let spans = some_of(&spans.collect::<Vec<_>>());
    let unit = if total == 1 { "day" } else { "days" };
    Ok((total > 0).then(|| format!("{name} has no data for {total} {unit} of the range: {spans}")))
}

/// The first and last day of each stretch with no period. An open end has no gap.
fn gaps(range: DayRange, grain: Grain, starts: &BTreeSet<Day>) -> Vec<(Day, Day)> {
    let mut gaps = Vec::new();
    let mut expected = range.from;
    let after_end = range.to.map(|to| Day(to.0 + 1));
    for start in starts.iter().copied().chain(after_end) {
        gaps.extend(
            expected
                .filter(|&day| day < start)
                .map(|day| (day, Day(start.0 - 1))),
        );
        expected = Some(Day(grain.around(start).1.0 + 1));
    }
    gaps
}
