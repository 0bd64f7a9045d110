//! Holds a run and its inputs to the definition of a table that is given by a query.

use std::collections::BTreeSet;

use datafusion::common::Result;

use super::options::Rollup;
use super::prepared::{MeasureReads, Prepared, check_clock, hold_sketches};
use super::query_definition::check_outputs;
use super::query_planner::QueryPlanner;
use crate::rollup::definition::{
    DATE, Definition, Measure, QueryDefinition, QueryText, ROW_COUNT, SOURCE, SourceColumn,
};
use crate::rollup::error::{fail, failure};
use crate::rollup::source::{Input, SourceLayout};
use crate::wording::{option, option_set, some_of};

/// Refuses the options of flag tables, whose work the query does.
pub fn check_options(rollup: &Rollup) -> Result<()> {
    if rollup.lookups.iter().any(|(name, _)| name == SOURCE) {
        return fail!(
            Definition,
            "a lookup table cannot be named {SOURCE}, which is the name of the events"
        );
    }
    let others = [
        (
            "count",
            !rollup.ids.is_empty(),
            "select approx_set(column) AS name",
        ),
        (
            "by",
            !rollup.keys.is_empty(),
            "select the keys and group by them",
        ),
        (
            "date",
            rollup.date.is_some(),
            "select CAST(column AS DATE) AS ds",
        ),
        (
            "timezone",
            rollup.timezone.is_some(),
            "convert the time with AT TIME ZONE",
        ),
        (
            "spec",
            rollup.spec.is_some(),
            "give approx_set the spec as its second argument",
        ),
        (
            "id_type",
            rollup.id_type.is_some(),
            "cast the argument of approx_set",
        ),
    ];
    match others.iter().find(|(_, is_given, _)| *is_given) {
        Some((name, _, instead)) => fail!(
            Definition,
            "{} does not go with {}; in the query, {instead}",
            option(name),
            option("query")
        ),
        None => Ok(()),
    }
}

/// Refuses a query or a grain that differs from the table's, and says whether the query adds measures.
pub fn check_same(rollup: &Rollup, text: &QueryText, table: &QueryDefinition) -> Result<bool> {
    let in_table = |difference: &str| failure!(Definition, "{}: {difference}", rollup.table);
    let added = text
        .added_to(&QueryText::parse(&table.query)?)
        .map_err(|error| in_table(&error.message()))?;
    if let Some(asked) = rollup.grain.filter(|&asked| Some(asked) != table.grain) {
        let made = table.grain.map_or("no dates".to_owned(), |grain| {
            format!("a partition for each {grain}")
        });
        return Err(in_table(&format!(
            "the table has {made}, and this run has {}; use the same, or make another table",
            option_set("grain", asked)
        )));
    }
    match added.is_empty() || rollup.evolve {
        true => Ok(!added.is_empty()),
        false => Err(in_table(&format!(
            "the table was made with a query that lacks `{}`; to add a measure, use {}, and for a new key make another table",
            some_of(&added),
            option("evolve")
        ))),
    }
}

/// Plans a run over `inputs`. `may_fill_in` says that it rebuilds partitions which lack some measure.
pub async fn prepare(
    planner: &QueryPlanner<'_>,
    table: QueryDefinition,
    inputs: &[Input],
    may_fill_in: bool,
) -> Result<Prepared> {
    let analysis = planner.analyze(&table.source).await?;
    check_outputs(&table, &analysis)?;
    let (holds_sketches, plan) = (hold_sketches(inputs)?, analysis.plan);
    if holds_sketches && plan.events.is_none() && table.measures.contains(&Measure::row_count()) {
        return fail!(
            Definition,
            "the source is a sketch table, so count(*) counts its rows and not their events; write sum({ROW_COUNT}) AS {ROW_COUNT}"
        );
    }
    let read: BTreeSet<_> = planner
        .columns_read(&plan, &plan.calls)?
        .into_keys()
        .collect();
    let columns: Vec<_> = table
        .source
        .iter()
        .filter(|column| read.contains(&column.name))
        .collect();
    let blank = inputs
        .iter()
        .map(|input| blank_columns(input, &columns, &table, read.contains(DATE)));
    let blank = blank.collect::<Result<Vec<_>>>()?;

    let mut reads = MeasureReads::default();
    if may_fill_in || blank.iter().any(|blank| !blank.is_empty()) {
        let shared = planner.columns_read(&plan, &[])?;
        for (input, blank) in inputs.iter().zip(&blank) {
            if let Some(column) = blank.iter().find(|&column| shared.contains_key(column)) {
                return fail!(
                    BadData,
                    "{} has no values of {column}, which decides this table's rows",
                    input.name
                );
            }
        }
        let measures = table
            .measures
            .iter()
            .filter(|measure| measure.name != ROW_COUNT);
        for (measure, call) in measures.zip(plan.calls.chunks(1)) {
            reads.add(&measure.name, planner.columns_read(&plan, call)?);
        }
    }
    Ok(Prepared {
        layout: SourceLayout::of_query(&table.source, &read, holds_sketches),
        missing: blank
            .iter()
            .map(|blank| reads.measures_using(blank))
            .collect(),
        definition: Definition::Query(table),
        plan,
        reads,
    })
}

/// Those of `columns` that a partition of a finer table has no values for. Fails if its sketches or its
/// period do not fit `table`.
fn blank_columns(
    input: &Input,
    columns: &[&SourceColumn],
    table: &QueryDefinition,
    reads_date: bool,
) -> Result<BTreeSet<String>> {
    let Some(finer) = input.finer() else {
        return Ok(BTreeSet::new());
    };
    if let (Some(grain), true) = (table.grain, reads_date) {
        check_clock(input, DATE, grain, None)?;
    }
    for measure in finer.definition.measures() {
        let ours = columns
            .iter()
            .find(|column| column.name == measure.name)
            .and_then(|column| column.hashing.as_ref());
        if let Some((ours, theirs)) = ours
            .zip(measure.hashing())
            .filter(|(ours, theirs)| *ours != theirs)
        {
            return fail!(
                BadData,
                "{} sketched {} as {theirs}, and this table's other sources as {ours}; merged, they would count an id twice",
                input.name,
                measure.name
            );
        }
    }
    let blank = columns.iter().filter(|column| {
        input.find(&column.name).is_none() || finer.missing.contains(&column.name)
    });
    Ok(blank.map(|column| column.name.clone()).collect())
}
