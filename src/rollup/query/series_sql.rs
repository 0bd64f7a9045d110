//! Writes the query of a series.
//!
//! Every group gets a row for every period, so that a frame of rows is a stretch of the calendar.
//! Inside the query the keys are `k1`, `k2` and so on, and the sketches `s1`, `s2`.

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::Result;

use super::Count;
use super::open::CountedTable;
use super::series::Calendar;
use super::sql::{
    GROUPING_ID, Outputs, clauses, condition, day, grouping, path, period, quoted, within,
};
use crate::rollup::table::{DATE, Day, DayRange};

/// Not indented, since a line break may be part of a name or of the filter's text.
fn nested(query: &str) -> String {
    format!("(\n{query}\n)")
}

fn select(items: &[String], from: &str, rest: &[(&str, String)]) -> String {
    let head = [("SELECT", items.join(",\n  ")), ("FROM", from.to_owned())];
    clauses(&[&head, rest].concat(), "\n")
}

fn numbered(prefix: &str, count: usize) -> Vec<String> {
    (1..=count)
        .map(|number| format!("{prefix}{number}"))
        .collect()
}

pub fn query(count: &Count, calendar: &Calendar, table: &CountedTable) -> Result<String> {
    let mut outputs = Outputs::default();
    outputs.add("ds", DATE)?;
    let mut labels = numbered("k", count.keys.len());
    let mut keys = Vec::new();
    for (name, label) in count.keys.iter().zip(&labels) {
        let key = table.column(name)?;
        outputs.add(label, key.name())?;
        keys.push(key);
    }
    if count.totals.is_some() {
        labels.push(GROUPING_ID.to_owned());
        outputs.add(GROUPING_ID, GROUPING_ID)?;
    }
    let order = outputs.order();
    let sketches = table.sketches(&count.sketches)?;
    let names: Vec<_> = sketches
        .iter()
        .map(|sketch| outputs.name_of_count(sketch.name()))
        .collect();

    let first = calendar.per.around(calendar.shown.0).0;
    let window = clauses(
        &[
            ("PARTITION BY", labels.join(", ")),
            ("ORDER BY", "ds".to_owned()),
        ],
        " ",
    );
    let mut layers = Layers {
        count,
        window,
        outputs,
        windowed: vec!["*".to_owned()],
        overlaps: vec!["*".to_owned()],
    };
    for (s, name) in numbered("s", names.len()).iter().zip(&names) {
        if count.series.cumulative || !count.series.retention.is_empty() {
            layers.outputs.add_count(s, name, count.bounds)?;
        }
        if count.series.cumulative {
            layers.cumulative(s, name, first)?;
        }
        for &later in &count.series.retention {
            layers.retention(s, name, later)?;
        }
    }
    for &days in &count.series.rolling {
        layers.rolling(&names, days)?;
    }

    let mut query = select(
        &layers.windowed,
        &nested(&periods(count, calendar, table, &keys, &sketches)?),
        &[],
    );
    let shown = [(
        "WHERE",
        format!("ds BETWEEN DATE '{first}' AND DATE '{}'", calendar.shown.1),
    )];
    query = select(&layers.overlaps, &nested(&query), &shown);
    Ok(select(
        &layers.outputs.items,
        &nested(&query),
        &[("ORDER BY", order)],
    ))
}

/// The columns of the three steps: sketches over windows, overlaps of those, and counts.
struct Layers<'a> {
    count: &'a Count,
    window: String,
    windowed: Vec<String>,
    overlaps: Vec<String>,
    outputs: Outputs,
}

impl Layers<'_> {
    /// Adds a window call, and returns its name.
    fn over(&mut self, call: &str, frame: &str, name: String) -> String {
        let window = format!("{} {frame}", self.window);
        self.windowed
            .push(format!("{call} OVER ({}) AS {name}", window.trim_end()));
        name
    }

    fn overlap(&mut self, sketch: &str, other: &str) -> String {
        self.overlaps
            .push(format!("hll_overlap({sketch}, {other}) AS with_{other}"));
        format!("with_{other}")
    }

    fn rolling(&mut self, names: &[String], days: u32) -> Result<()> {
        let frame = format!("ROWS {} PRECEDING", days - 1);
        for (s, name) in numbered("s", names.len()).iter().zip(names) {
            let union = self.over(&format!("merge({s})"), &frame, format!("{s}_{days}d"));
            self.outputs
                .add_count(&union, &format!("{name}_{days}d"), self.count.bounds)?;
        }
        let present = self.over("sum(present)", &frame, format!("present_{days}d"));
        self.outputs
            .add(&format!("{present} = {days}"), &format!("complete_{days}d"))
    }

    /// The total starts at `first`, however far a rolling window reaches back.
    fn cumulative(&mut self, s: &str, name: &str, first: Day) -> Result<()> {
        let merge = match self.count.series.rolling.is_empty() {
            true => format!("merge({s})"),
            false => format!("merge(CASE WHEN ds >= DATE '{first}' THEN {s} END)"),
        };
        let total = self.over(&merge, "ROWS UNBOUNDED PRECEDING", format!("{s}_total"));
        let before = self.over(
            &merge,
            "ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING",
            format!("{s}_before"),
        );
        let overlap = self.overlap(s, &before);
        self.outputs
            .add_count(&total, &format!("{name}_total"), self.count.bounds)?;

        // The two add up to the period's own count.
        let returning = |field: &str| format!("coalesce({overlap}['shared']['{field}'], 0)");
        let new = format!("coalesce(cardinality({s}), 0) - {}", returning("estimate"));
        self.outputs.add_interval(&format!("{name}_new"), |field| {
            let own =
                format!("coalesce({overlap}['only_a']['{field}'], hll_bounds({s})['{field}'], 0)");
            match field {
                "lower" => format!("least({own}, {new})"),
                "upper" => format!("greatest({own}, {new})"),
                _ => new.clone(),
            }
        })?;
        self.outputs
            .add_interval(&format!("{name}_returning"), returning)
    }

    /// It is NULL unless the table has all of the later period.
    fn retention(&mut self, s: &str, name: &str, later: u32) -> Result<()> {
        let known = format!("lead(present = 1, {later})");
        let known = self.over(&known, "", format!("{s}_known_{later}"));
        let then = self.over(
            &format!("lead({s}, {later})"),
            "",
            format!("{s}_after_{later}"),
        );
        let overlap = self.overlap(s, &then);
        self.outputs
            .add_interval(&format!("{name}_retained_{later}"), |field| {
                format!("CASE WHEN {known} THEN coalesce({overlap}['shared']['{field}'], 0) END")
            })
    }
}

/// A row for each period and group, with its sketches, and whether the table has all of the period.
fn periods(
    count: &Count,
    calendar: &Calendar,
    table: &CountedTable,
    keys: &[FieldRef],
    sketches: &[FieldRef],
) -> Result<String> {
    let (source, (first, last)) = (path(&count.table), calendar.read);
    let in_reach = within(
        DayRange {
            from: Some(first),
            to: Some(last),
        },
        table,
    )?
    .join(" AND ");
    let wanted = match &count.filter {
        Some(filter) => format!("{in_reach} AND {}", condition(filter)?),
        None => in_reach.clone(),
    };
    let renamed = |fields: &[FieldRef], prefix: &str| -> Vec<String> {
        let labelled = fields.iter().zip(numbered(prefix, fields.len()));
        labelled
            .map(|(field, label)| format!("{} AS {label}", quoted(field.name())))
            .collect()
    };
    let (key_items, sketch_items) = (renamed(keys, "k"), renamed(sketches, "s"));
    let (keys, sketches) = (
        numbered("k", key_items.len()),
        numbered("s", sketches.len()),
    );
    let ds = format!("{} AS ds", period(&day(table)?, calendar.per));

    let facts = [
        vec![ds, "0 AS present".to_owned()],
        key_items.clone(),
        sketch_items,
    ]
    .concat();
    let facts = format!("SELECT {} FROM {source} WHERE {wanted}", facts.join(", "));
    // The table function `range` cannot be sent to a cluster.
    let every_period = format!(
        "SELECT {} AS ds, min(present) AS present FROM (SELECT d, max(present) AS present FROM (\n\
         SELECT {} AS d, 0 AS present FROM (SELECT DATE '{first}' + unnest(range({})) AS any_day)\n\
         UNION ALL SELECT DISTINCT {} AS d, 1 AS present FROM {source} WHERE {in_reach}\n\
         ) GROUP BY d) GROUP BY 1",
        period("d", calendar.per),
        period("any_day", table.grain()),
        last.0 - first.0 + 1,
        day(table)?,
    );
    let mut blanks = format!(
        "SELECT *{} FROM {}",
        String::from_iter(sketches.iter().map(|s| format!(", NULL AS {s}"))),
        nested(&every_period)
    );
    if !keys.is_empty() {
        blanks += &format!(
            " CROSS JOIN (SELECT DISTINCT {} FROM {source} WHERE {wanted})",
            key_items.join(", ")
        );
    }

    let (groups, grouping_id) = grouping(count, &keys)?;
    let mut items = [
        vec!["ds".to_owned(), "max(present) AS present".to_owned()],
        keys,
    ]
    .concat();
    items.extend(grouping_id.map(|id| format!("{id} AS {GROUPING_ID}")));
    items.extend(sketches.iter().map(|s| format!("merge({s}) AS {s}")));
    let groups = [vec!["ds".to_owned()], groups].concat().join(", ");
    Ok(select(
        &items,
        &nested(&format!("{facts}\nUNION ALL {blanks}")),
        &[("GROUP BY", groups)],
    ))
}
