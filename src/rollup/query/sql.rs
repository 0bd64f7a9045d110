//! Writes a count's query. Every name is quoted, and a filter must be one whole expression.

use std::collections::BTreeSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

use super::Count;
use super::open::CountedTable;
use crate::rollup::table::{DATE, DayRange, Grain, SKETCH_SUFFIX};

pub const GROUPING_ID: &str = "grouping_id";

/// DataFusion's limit on the grouping sets beside a period.
const MOST_SETS: usize = 4096;
/// `grouping_id` is a BIGINT with a bit for each key.
const MOST_KEYS_WITH_TOTALS: usize = 62;
/// `grouping` returns a 32-bit integer with a bit for each argument.
const KEYS_PER_GROUPING_CALL: usize = 31;

pub fn query(count: &Count, range: DayRange, table: &CountedTable) -> Result<String> {
    let mut outputs = Outputs::default();
    let mut groups = Vec::new();
    // What the query needs of each row.
    let mut inputs = Outputs::default();
    if let Some(per) = count.per {
        inputs.add(&period(&day(table)?, per), DATE)?;
        outputs.add(&quoted(DATE), DATE)?;
        groups.push(quoted(DATE));
    }
    let mut keys = Vec::new();
    for key in &count.keys {
        let field = table.column(key)?;
        let name = quoted(field.name());
        inputs.add(&name, field.name())?;
        outputs.add(&name, field.name())?;
        keys.push(name);
    }
    let (keys, grouping_id) = grouping(count, &keys)?;
    groups.extend(keys);
    if let Some(id) = grouping_id {
        outputs.add(&id, GROUPING_ID)?;
    }
    let order = outputs.order();
    for sketch in table.sketches(&count.sketches)? {
        let name = sketch.name();
        inputs.add(&quoted(name), name)?;
        outputs.add_count(
            &format!("merge({})", quoted(name)),
            &outputs.name_of_count(name),
            count.bounds,
        )?;
    }

    let mut conditions = within(range, table)?;
    conditions.extend(count.filter.as_deref().map(condition).transpose()?);
    let mut rows = vec![
        ("FROM", path(&count.table)),
        ("WHERE", conditions.join(" AND ")),
    ];
    // `grouping` fails beside a key that is an expression, so a subquery names the period first.
    if count.per.is_some() && inputs.items[0] != quoted(DATE) {
        rows.insert(0, ("SELECT", inputs.items.join(", ")));
        rows = vec![("FROM", format!("(\n    {}\n)", clauses(&rows, "\n    ")))];
    }
    rows.insert(0, ("SELECT", outputs.items.join(", ")));
    rows.extend([("GROUP BY", groups.join(", ")), ("ORDER BY", order)]);
    Ok(clauses(&rows, "\n"))
}

/// What to group by, given the keys, and the expression that marks totals if there are any.
pub fn grouping(count: &Count, keys: &[String]) -> Result<(Vec<String>, Option<String>)> {
    match count.totals {
        None => Ok((keys.to_vec(), None)),
        Some(totals) if keys.is_empty() => exec_err!("--{} needs --by", totals.to_lowercase()),
        Some(totals) if keys.len() > MOST_KEYS_WITH_TOTALS => exec_err!(
            "--{} takes at most {MOST_KEYS_WITH_TOTALS} columns, one for each bit of {GROUPING_ID}",
            totals.to_lowercase()
        ),
        Some("CUBE") if 1_u64 << keys.len() > MOST_SETS as u64 => exec_err!(
            "--cube takes at most {} columns: {} would make {} grouping sets, and the limit is \
             {MOST_SETS}; --rollup makes one for each column",
            MOST_SETS.ilog2(),
            keys.len(),
            1_u64 << keys.len()
        ),
        Some(totals) => Ok((
            vec![format!("{totals} ({})", keys.join(", "))],
            Some(grouping_id(keys)),
        )),
    }
}

/// A number with a bit for each of the keys that a total leaves out, the first key's highest.
fn grouping_id(keys: &[String]) -> String {
    let (high, low) = keys.split_at(keys.len().saturating_sub(KEYS_PER_GROUPING_CALL));
    let low = format!("grouping({})", low.join(", "));
    match high {
        [] => low,
        _ => format!(
            "grouping({}) * {} + {low}",
            high.join(", "),
            1_u64 << KEYS_PER_GROUPING_CALL
        ),
    }
}

pub fn clauses(all: &[(&str, String)], separator: &str) -> String {
    let used = all.iter().filter(|(_, body)| !body.is_empty());
    let lines: Vec<_> = used.map(|(word, body)| format!("{word} {body}")).collect();
    lines.join(separator)
}

/// The days of the range that have rows.
pub fn days(count: &Count, range: DayRange, table: &CountedTable) -> Result<String> {
    let select = ("SELECT DISTINCT", day(table)?);
    Ok(clauses(
        &[
            select,
            ("FROM", path(&count.table)),
            ("WHERE", within(range, table)?.join(" AND ")),
        ],
        " ",
    ))
}

#[derive(Default)]
pub struct Outputs {
    pub items: Vec<String>,
    names: BTreeSet<String>,
}

impl Outputs {
    pub fn add(&mut self, expr: &str, name: &str) -> Result<()> {
        if !self.names.insert(name.to_owned()) {
            return exec_err!("the result would have two columns named {name}; ask for it once");
        }
        self.items.push(match quoted(name) {
            name if name == expr => name,
            name => format!("{expr} AS {name}"),
        });
        Ok(())
    }

    /// Adds the count of a sketch, which is 0 for NULL.
    pub fn add_count(&mut self, sketch: &str, name: &str, bounds: bool) -> Result<()> {
        let field = |field: &str| match field {
            "estimate" => format!("coalesce(cardinality({sketch}), 0)"),
            _ => format!("coalesce(hll_bounds({sketch})['{field}'], 0)"),
        };
        match bounds {
            true => self.add_interval(name, field),
            false => self.add(&field("estimate"), name),
        }
    }

    /// Adds a count and the ends of its interval, given the expression for each field of those.
    pub fn add_interval(&mut self, name: &str, field: impl Fn(&str) -> String) -> Result<()> {
        self.add(&field("estimate"), name)?;
        self.add(&field("lower"), &format!("{name}_lower"))?;
        self.add(&field("upper"), &format!("{name}_upper"))
    }

    /// A sketch column's name without its suffix, unless a key has taken that.
    pub fn name_of_count(&self, sketch: &str) -> String {
        let short = sketch.strip_suffix(SKETCH_SUFFIX);
        short
            .filter(|short| !short.is_empty() && !self.names.contains(*short))
            .unwrap_or(sketch)
            .to_owned()
    }

    /// Sorts by all the columns so far.
    pub fn order(&self) -> String {
        Vec::from_iter((1..=self.items.len()).map(|at| format!("{at} NULLS LAST"))).join(", ")
    }
}

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn path(table: &str) -> String {
    format!("'{}'", table.replace('\'', "''"))
}

/// A row's date, from a date, a timestamp, text, or an integer such as 20260131.
pub fn day(table: &CountedTable) -> Result<String> {
    let field = table.date_column()?;
    let name = quoted(field.name());
    Ok(match field.data_type() {
        DataType::Date32 => name,
        other if other.is_numeric() => format!("CAST(CAST({name} AS VARCHAR) AS DATE)"),
        _ => format!("CAST({name} AS DATE)"),
    })
}

/// Not `date_trunc`, which fails outside the years 1678 to 2261.
pub fn period(day: &str, per: Grain) -> String {
    match per {
        Grain::Hour | Grain::Day => day.to_owned(),
        Grain::Week => format!("{day} - (date_part('dow', {day}) + 6) % 7"),
        Grain::Month => format!("{day} - (date_part('day', {day}) - 1)"),
    }
}

pub fn within(range: DayRange, table: &CountedTable) -> Result<Vec<String>> {
    let ends = [(">=", range.from), ("<=", range.to)].into_iter();
    let ends = ends.filter_map(|(compare, end)| Some((compare, end?)));
    ends.map(|(compare, end)| Ok(format!("{} {compare} DATE '{end}'", day(table)?)))
        .collect()
}

pub fn condition(text: &str) -> Result<String> {
    let parsed = Parser::new(&GenericDialect)
        .try_with_sql(text)
        .and_then(|mut parser| {
            parser.parse_expr()?;
            parser.expect_token(&Token::EOF)
        });
    parsed.map_err(|error| exec_datafusion_err!("--where is not one SQL condition: {error}"))?;
    // A comment must not swallow the closing bracket.
    let end = if text.contains("--") { "\n" } else { "" };
    Ok(format!("({text}{end})"))
}
