//! Fixes the definition of a table that is given by a query, holds later runs to it, and plans the query.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::SessionContext;

use super::lookups;
use super::options::Rollup;
use super::prepared::{Prepared, check_clock, hold_sketches};
use crate::files::{column_name, sketched_columns};
use crate::planner::session_with_cast_names;
use crate::rollup::definition::{
    Analysis, DATE, Definition, Function, Grain, Measure, QueryDefinition, QueryText, ROW_COUNT,
    SOURCE, SourceColumn, TablePlan, UnboundSource, ValueType, analyze, columns_read,
};
use crate::rollup::error::{fail, failure};
use crate::rollup::source::{FoundColumn, Input, Origin, SourceLayout, missing_parts};
use crate::wording::{option, option_set, some_of};

/// Refuses the options of flag tables, whose work the query does.
pub fn check_options(rollup: &Rollup) -> Result<()> {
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

/// Plans a table's query over any list of source columns.
pub struct Planner<'a> {
    pub session: &'a SessionContext,
    pub text: &'a QueryText,
    pub grain: Option<Grain>,
}

impl Planner<'_> {
    async fn plan(&self, columns: &[SourceColumn]) -> Result<LogicalPlan> {
        let schema = Schema::new(columns.iter().map(SourceColumn::field).collect::<Vec<_>>());
        lookups::register(
            self.session,
            TableReference::bare(SOURCE),
            Arc::new(UnboundSource(Arc::new(schema))),
        )?;
        let plan = self
            .session
            .state()
            .statement_to_plan(self.text.statement()?)
            .await;
        match plan
            .as_ref()
            .err()
            .and_then(|error| session_with_cast_names(error, self.session))
        {
            Some(session) => {
                session
                    .state()
                    .statement_to_plan(self.text.statement()?)
                    .await
            }
            None => plan,
        }
    }

    async fn analyze(&self, columns: &[SourceColumn]) -> Result<Analysis> {
        let mut plan = self.plan(columns).await?;
        if !lookups::names(self.session, self.text)?.is_empty() {
            lookups::read_as_text(self.session, self.text, &sketched_columns(&plan)?).await?;
            plan = self.plan(columns).await?;
        }
        let state = self.session.state();
        let plan = state
            .analyzer()
            .execute_and_check(plan, state.config_options(), |_, _| {})?;
        analyze(self.text, &plan, self.grain)
    }

    /// The source columns that the groups and these `calls` depend on.
    fn columns_read(
        &self,
        plan: &TablePlan,
        calls: &[Expr],
    ) -> Result<BTreeMap<String, ValueType>> {
        let mut exprs = plan.keys.clone();
        exprs.extend(plan.events.iter().chain([&plan.period]).cloned());
        for call in calls {
            if let Expr::AggregateFunction(call) = call {
                exprs.extend(
                    call.params
                        .args
                        .iter()
                        .chain(call.params.filter.as_deref())
                        .cloned(),
                );
            }
        }
        columns_read(&self.session.state(), &plan.rows, exprs)
    }

    /// The definition of a new table, or of the `earlier` one with more measures. `found` are the columns
    /// of the `inputs`.
    pub async fn define(
        &self,
        sql: &str,
        earlier: Option<&QueryDefinition>,
        found: Vec<FoundColumn>,
        inputs: &[&Input],
    ) -> Result<QueryDefinition> {
        let fixed = earlier.map_or(&[][..], |earlier| &earlier.source);
        let (mut columns, mut guessed) = (fixed.to_vec(), BTreeSet::new());
        for FoundColumn {
            column, is_guessed, ..
        } in found
        {
            match columns[..fixed.len()]
                .iter_mut()
                .find(|known| column_name(&known.name) == column_name(&column.name))
            {
                Some(known) => known.value_type.add_fields_of(&column.value_type),
                None => {
                    guessed.extend(is_guessed.then(|| column.name.clone()));
                    columns.push(column);
                }
            }
        }
        // As in `hll sql`, no hash depends on a type that was guessed.
        let sketched = sketched_columns(&self.plan(&columns).await?)?;
        for column in columns
            .iter_mut()
            .filter(|column| guessed.contains(&column.name) && sketched.contains(&column.name))
        {
            column.value_type = ValueType::Text;
        }
        let analysis = self.analyze(&columns).await?;
        let mut source = self.needed(columns, fixed, &analysis).await?;
        for column in &mut source {
            // The files that a table absorbed before it read a column may well lack it.
            let is_new = earlier.is_some() && !fixed.contains(column);
            column.optional |=
                is_new || (earlier.is_none() && inputs.iter().any(|input| lacks(input, column)));
        }
        let mut table = QueryDefinition {
            version: QueryDefinition::VERSION,
            query: sql.to_owned(),
            grain: analysis.grain,
            time_zone: self
                .session
                .copied_config()
                .options()
                .execution
                .time_zone
                .clone(),
            keys: analysis.keys.clone(),
            measures: analysis.measures.clone(),
            source,
        };
        let finer: Vec<_> = inputs
            .iter()
            .filter_map(|input| input.finer())
            .flat_map(|finer| finer.definition.measures())
            .collect();
        for (measure, column) in table.measures.iter_mut().zip(&analysis.columns) {
            let merged = finer
                .iter()
                .find(|other| Some(&other.name) == column.as_ref());
            if measure.function == Function::ApproxSet
                && let Some(other) = merged.filter(|other| other.is_sketch())
            {
                return fail!(
                    Definition,
                    "the values of {0} are sketches, and approx_set would count the sketches; write merge({0})",
                    other.name
                );
            }
            let known = earlier.and_then(|earlier| {
                earlier
                    .measures
                    .iter()
                    .find(|other| other.name == measure.name)
            });
            // A union has the spec and hash of the sketches that went into it.
            if let (Function::Merge, Some(other)) = (measure.function, known.or(merged)) {
                (measure.spec, measure.hashed) = (other.spec.clone(), other.hashed.clone());
            }
        }
        earlier.map_or(Ok(()), |earlier| check_outputs(earlier, &analysis))?;
        Ok(table)
    }

    /// Those of `columns` that the query reads or names, with only the fields of structs that it reads.
    /// The `fixed` ones stay.
    async fn needed(
        &self,
        columns: Vec<SourceColumn>,
        fixed: &[SourceColumn],
        analysis: &Analysis,
    ) -> Result<Vec<SourceColumn>> {
        let read = self.columns_read(&analysis.plan, &analysis.plan.calls)?;
        let mentions = self.text.mentions();
        let narrowed = columns.iter().filter_map(|column| {
            let (known, used) = (
                fixed.iter().find(|known| known.name == column.name),
                read.get(&column.name),
            );
            let mut value_type = known
                .map(|known| &known.value_type)
                .or(used)
                .or(mentions(&column.name).then_some(&column.value_type))?
                .clone();
            used.inspect(|used| value_type.add_fields_of(used));
            Some(SourceColumn {
                value_type,
                ..column.clone()
            })
        });
        let narrowed: Vec<_> = narrowed.collect();
        // A query can also depend on columns that it does not name, as by their positions.
        let is_same = |other: Analysis| {
            (&other.keys, &other.measures, &other.columns)
                == (&analysis.keys, &analysis.measures, &analysis.columns)
                && self
                    .columns_read(&other.plan, &other.plan.calls)
                    .is_ok_and(|other| other == read)
        };
        Ok(match self.analyze(&narrowed).await.is_ok_and(is_same) {
            true => narrowed,
            false => columns,
        })
    }

    /// Plans a run over `inputs`.
    pub async fn prepare(&self, table: QueryDefinition, inputs: &[Input]) -> Result<Prepared> {
        let analysis = self.analyze(&table.source).await?;
        check_outputs(&table, &analysis)?;
        let holds_sketches = hold_sketches(inputs)?;
        let plan = analysis.plan;
        if holds_sketches && plan.events.is_none() && table.measures.contains(&Measure::row_count())
        {
            return fail!(
                Definition,
                "the source is a sketch table, so count(*) counts its rows and not their events; write sum({ROW_COUNT}) AS {ROW_COUNT}"
            );
        }
        let read: BTreeSet<_> = self.columns_read(&plan, &plan.calls)?.into_keys().collect();
        let columns: Vec<_> = table
            .source
            .iter()
            .filter(|column| read.contains(&column.name))
            .collect();
        let names = table
            .measures
            .iter()
            .map(|measure| &measure.name)
            .filter(|name| *name != ROW_COUNT);
        // For each measure, the columns that it reads. Few runs need to know.
        let mut needs = Vec::new();
        let mut missing = Vec::new();
        for input in inputs {
            let blank = blank_columns(input, &columns, &table, read.contains(DATE))?;
            if !blank.is_empty() && needs.is_empty() {
                needs = plan
                    .calls
                    .chunks(1)
                    .map(|call| self.columns_read(&plan, call))
                    .collect::<Result<_>>()?;
                if let Some(column) = self
                    .columns_read(&plan, &[])?
                    .keys()
                    .find(|column| blank.contains(column))
                {
                    return fail!(
                        BadData,
                        "{} has no values of {column}, which decides this table's rows",
                        input.name
                    );
                }
            }
            let affected = names
                .clone()
                .zip(&needs)
                .filter(|(_, needs)| blank.iter().any(|&column| needs.contains_key(column)));
            missing.push(affected.map(|(name, _)| name.clone()).collect());
        }
        Ok(Prepared {
            layout: SourceLayout::of_query(&table.source, &read, holds_sketches),
            definition: Definition::Query(table),
            plan,
            missing,
        })
    }
}

fn lacks(input: &Input, column: &SourceColumn) -> bool {
    match input.find(&column.name) {
        Some(Origin::Stored(_, found)) => {
            !missing_parts(&column.name, &found, &column.value_type.arrow()).is_empty()
        }
        found => found.is_none(),
    }
}

/// Those of `columns` that a partition of a finer table has no values for. Fails if its sketches or its
/// period do not fit `table`.
fn blank_columns<'a>(
    input: &Input,
    columns: &[&'a SourceColumn],
    table: &QueryDefinition,
    reads_date: bool,
) -> Result<Vec<&'a String>> {
    let Some(finer) = input.finer() else {
        return Ok(Vec::new());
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
    let blank = columns
        .iter()
        .filter(|column| lacks(input, column) || finer.missing.contains(&column.name));
    Ok(blank.map(|column| &column.name).collect())
}

/// Refuses a query whose keys or measures are no longer those of `table`, as when a column of a lookup
/// table has changed its type. The query may have more measures.
fn check_outputs(table: &QueryDefinition, now: &Analysis) -> Result<()> {
    let advice = "a table's keys and types cannot change, so cast the column in the lookup table, or make another table";
    let keys = |keys: &[(String, ValueType)]| {
        Vec::from_iter(
            keys.iter()
                .map(|(name, of)| format!("{name} {}", of.arrow())),
        )
        .join(", ")
    };
    if (table.grain, &table.keys) != (now.grain, &now.keys) {
        return fail!(
            Definition,
            "the table has the keys ({}), and the query now gives ({}) or another grain; {advice}",
            keys(&table.keys),
            keys(&now.keys)
        );
    }
    let describe = |measure: &Measure| match (measure.function, measure.hashing()) {
        (Function::ApproxSet, Some(hashing)) => format!("sketches of {hashing}"),
        _ => measure.value_type.arrow().to_string(),
    };
    for stored in &table.measures {
        let found = now
            .measures
            .iter()
            .find(|measure| measure.name == stored.name)
            .map(describe);
        if found.as_ref() != Some(&describe(stored)) {
            return fail!(
                Definition,
                "the table holds {} as {}, and the query now gives {}; {advice}",
                stored.name,
                describe(stored),
                found.as_deref().unwrap_or("nothing")
            );
        }
    }
    Ok(())
}
