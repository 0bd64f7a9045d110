//! One run, from listing the sources to the last write.

use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::background::in_background;
use super::options::{Events, Rollup};
use super::prepared::Prepared;
use super::query_table::Planner;
use super::report::Summary;
use super::update::Update;
use super::{flag_table, lookups, query_table};
use crate::files::{
    CONCURRENT_FILES, Location, TextOptions, WILDCARDS, Warnings, column_name, encoding_named, list,
};
use crate::rollup::definition::{Definition, QueryDefinition, QueryText};
use crate::rollup::error::{Error, fail, failure, or_kind};
use crate::rollup::ledger::{Changes, Read, Rebuild, Source};
use crate::rollup::session::scratch;
use crate::rollup::source::{Input, check_lineage, discover_columns};
use crate::rollup::table::{Fence, Storage, StoredTable, UNFINISHED};
use crate::wording::{option, some_of};

/// How many of the last sources are asked for the types of the columns that a new measure reads.
const SOURCES_ASKED_FOR_COLUMNS: usize = 8;

impl Rollup {
    /// Absorbs the sources that the table does not hold yet.
    ///
    /// The work is done on the library's own threads, so it does not hold up the caller's async runtime.
    /// Dropping the future stops the run and frees the table at once. If a run fails or is dropped, each
    /// partition is whole, and the next run completes the rest.
    ///
    /// # Errors
    ///
    /// Before anything is written: if a source cannot be read, does not fit the table's definition,
    /// or has changed since it was absorbed. At any time: if a write fails, or another run is
    /// writing the table. [`Error::of`](crate::rollup::Error::of) tells these apart.
    pub async fn run(&self, ctx: &SessionContext) -> Result<Summary> {
        let (rollup, ctx) = (self.clone(), ctx.clone());
        in_background(async move |fence| {
            Run::new(&rollup, &ctx)?
                .execute(fence)
                .await
                .map_err(or_kind!(BadData))
        })
        .await
    }
}

struct Run<'a> {
    rollup: &'a Rollup,
    /// The caller's session, and the private one that plans and runs the table's query.
    ctx: &'a SessionContext,
    session: SessionContext,
    query: Option<(&'a str, QueryText)>,
    options: TextOptions,
    rebuild: Rebuild,
}

impl<'a> Run<'a> {
    /// Refuses options that no source could make right.
    fn new(rollup: &'a Rollup, ctx: &'a SessionContext) -> Result<Self> {
        let query = match &rollup.query {
            Some(sql) => query_table::check_options(rollup)
                .and(QueryText::parse(sql))
                .map(|text| Some((sql.as_str(), text))),
            None => flag_table::check_options(rollup).map(|()| None),
        };
        let (query, session) = (query?, scratch(ctx));
        // A definition means the same in any letter case, whatever the session says.
        session
            .state_ref()
            .write()
            .config_mut()
            .options_mut()
            .sql_parser
            .enable_ident_normalization = true;
        Ok(Self {
            options: text_options(rollup)?,
            rebuild: Rebuild::parse(rollup.rebuild.as_deref(), rollup.allow_missing)?,
            rollup,
            ctx,
            session,
            query,
        })
    }

    async fn execute(&self, fence: Fence) -> Result<Summary> {
        let warnings = &self.options.warnings;
        let location = self.location(&self.rollup.table)?;
        let mut table = StoredTable::open(Storage::fenced(location.clone(), fence)).await?;
        let adds_measures = table
            .definition
            .as_ref()
            .map_or(Ok(false), |stored| self.check_same(stored))?;
        let sources = self.list(&location, table.definition.is_some()).await?;
        let last = sources[sources.len().saturating_sub(SOURCES_ASKED_FOR_COLUMNS)..].to_vec();
        let lookups = self
            .query
            .as_ref()
            .map(|(_, text)| lookups::names(&self.session, text))
            .transpose()?;
        let has_lookups = lookups.is_some_and(|names| !names.is_empty());

        let (listed, ledger) = (sources.len(), table.ledger());
        let mut changes =
            Changes::new(&ledger, sources, &self.rebuild, has_lookups, warnings).await?;
        let was_unfinished = table.storage.get(UNFINISHED).await?.is_some();
        if was_unfinished && !changes.stranded.is_empty() {
            warnings.add(format!(
                "a run was cut short, and some rows are still missing from files that are not among the sources now: {}",
                some_of(&changes.stranded)
            ));
        }
        let inputs = self.open(std::mem::take(&mut changes.reads)).await?;
        let mut summary = Summary {
            files_read: inputs.len(),
            files_skipped: listed - inputs.len(),
            ..Summary::default()
        };
        let is_idle = inputs.is_empty() && changes.rebuilt.is_empty();
        let prepared = match &table.definition {
            Some(_) if is_idle && !adds_measures => None,
            stored => Some(
                self.prepare(stored.as_ref(), &inputs, adds_measures.then_some(last))
                    .await?,
            ),
        };
        check_lineage(
            &ledger,
            &changes,
            &inputs,
            &self.rebuild,
            &self.ctx.runtime_env(),
            warnings,
        )
        .await?;

        table.notes.aliases.append(&mut changes.aliases);
        let definition = prepared
            .as_ref()
            .map(|prepared| &prepared.definition)
            .or(table.definition.as_ref())
            .cloned();
        if let Some(prepared) = prepared.as_ref().filter(|_| !is_idle) {
            let update = Update {
                prepared,
                changes: &changes,
                has_lookups,
                options: &self.options,
                observer: &self.rollup.observer,
            };
            update
                .apply(&self.session, inputs, &mut table, &mut summary)
                .await?;
        } else if let Some(definition) = &definition {
            table.save(definition).await?;
            if was_unfinished {
                table.storage.remove(UNFINISHED).await?;
            }
        }
        let older = table.partitions.len() - changes.rebuilt.len();
        if adds_measures && older > 0 {
            warnings.add(format!(
                "the new measures are NULL in the partitions that the table had already ({older}); where their sources remain, {} fills them in",
                option("rebuild")
            ));
        }
        summary.warnings = warnings.take();
        Ok(summary)
    }

    fn location(&self, path: &str) -> Result<Location> {
        Location::of(&self.ctx.runtime_env(), path).map_err(or_kind!(InvalidRequest))
    }

    /// Refuses a run whose definition is not the table's, and says whether it adds measures.
    fn check_same(&self, stored: &Definition) -> Result<bool> {
        let name = &self.rollup.table;
        match (stored, &self.query) {
            (Definition::Flags(flags), None) => {
                flag_table::check_same(self.rollup, flags).map(|()| false)
            }
            (Definition::Query(query), Some((_, text))) => {
                query_table::check_same(self.rollup, text, query)
            }
            (Definition::Flags(_), Some(_)) => fail!(
                Definition,
                "{name}: the table was made with {}, and this run has {}; use the same, or make another table",
                option("count"),
                option("query")
            ),
            (Definition::Query(query), None) => fail!(
                Definition,
                "{name}: the table was made with {}, and this run has {}; make another table, or use its query: {}",
                option("query"),
                option("count"),
                query.query
            ),
        }
    }

    /// The sources, apart from the table's own files if those lie among them.
    async fn list(&self, table: &Location, exists: bool) -> Result<Vec<Source>> {
        let path = match &self.rollup.events {
            Events::Batch(_, name) if name.is_empty() => {
                return fail!(InvalidRequest, "a batch needs a name");
            }
            Events::Batch(_, name) => return Ok(vec![Source::Batch(name.clone())]),
            Events::Path(path) => path,
        };
        let source = self.location(path)?;
        let mut files = list(&source).await?;
        if let Some(own) = table.prefix() {
            if source
                .prefix()
                .is_some_and(|source| source.starts_with(&own))
            {
                return fail!(
                    InvalidRequest,
                    "{path} cannot be a source of the table that holds it"
                );
            }
            files.retain(|file| !file.url.starts_with(&own));
        }
        match (files.is_empty(), exists) {
            (true, false) => {
                return fail!(SourceMissing, "{path}: no file with data in it was found");
            }
            // A mistyped glob matches nothing, and a rebuild from nothing drops every row.
            (true, true) if self.rebuild.is_asked() && path.contains(WILDCARDS) => {
                return fail!(
                    SourceMissing,
                    "{path} matches no file; to rebuild from none, name an empty folder"
                );
            }
            (true, true) => self.options.warnings.add(format!("{path} has no files")),
            (false, _) => {}
        }
        Ok(files.into_iter().map(Source::File).collect())
    }

    async fn open(&self, reads: Vec<Read>) -> Result<Vec<Input>> {
        let open = async |read: Read| match (read.source.file().cloned(), &self.rollup.events) {
            (Some(file), _) => Input::of_file(read, file, &self.rollup.ids).await,
            (None, Events::Batch(frame, _)) => Ok(Input::of_frame(read, frame.as_ref().clone())),
            (None, Events::Path(path)) => fail!(InvalidRequest, "{path} is not a batch"),
        };
        stream::iter(reads)
            .map(open)
            .buffered(CONCURRENT_FILES)
            .try_collect()
            .await
    }

    /// If the run adds measures, `last` has some sources that show which columns there are now.
    async fn prepare(
        &self,
        stored: Option<&Definition>,
        inputs: &[Input],
        last: Option<Vec<Source>>,
    ) -> Result<Prepared> {
        match (&self.query, stored) {
            (Some(query), Some(Definition::Query(stored))) => {
                self.prepare_query(query, Some(stored), inputs, last).await
            }
            (Some(query), _) => {
                self.prepare_query(query, None, inputs, Some(Vec::new()))
                    .await
            }
            (None, Some(Definition::Flags(stored))) => {
                flag_table::prepare(self.rollup, Some(stored), inputs, &self.options)
            }
            (None, _) => flag_table::prepare(self.rollup, None, inputs, &self.options),
        }
    }

    /// The table gets a new definition if there are `others` to look at besides the inputs, even none.
    async fn prepare_query(
        &self,
        (sql, text): &(&str, QueryText),
        stored: Option<&QueryDefinition>,
        inputs: &[Input],
        others: Option<Vec<Source>>,
    ) -> Result<Prepared> {
        if let Some(stored) = stored {
            self.session
                .state_ref()
                .write()
                .config_mut()
                .options_mut()
                .execution
                .time_zone = stored.time_zone.clone();
            // Functions such as `to_timestamp` keep a copy of the time zone.
            let refreshed = scratch(&self.session).state();
            *self.session.state_ref().write() = refreshed;
        }
        lookups::lend(self.ctx, &self.session, text, &self.options).await?;
        let planner = Planner {
            session: &self.session,
            text,
            grain: stored.map_or(self.rollup.grain, |stored| stored.grain),
        };
        let definition = match (stored, others) {
            (Some(stored), None) => stored.clone(),
            (_, others) => {
                let others = self
                    .open(others.into_iter().flatten().map(Read::unrecorded).collect())
                    .await?;
                let all: Vec<_> = inputs.iter().chain(&others).collect();
                let location = match &self.rollup.events {
                    Events::Path(path) => Some(self.location(path)?),
                    Events::Batch(..) => None,
                };
                let found = tokio::task::block_in_place(|| {
                    discover_columns(&all, location.as_ref(), &self.options)
                })?;
                let mentions = text.mentions();
                let hints = found.iter().filter(|found| mentions(&found.column.name));
                let hints: String = hints
                    .filter_map(|found| Some(format!("\n{}", found.why_text.as_ref()?)))
                    .collect();
                let defined = planner
                    .define(sql, stored, found, &all)
                    .await
                    .map_err(or_kind!(Definition));
                defined.map_err(|error| match Error::of(&error) {
                    Some(Error::Definition { message }) => failure!(Definition, "{message}{hints}"),
                    _ => error,
                })?
            }
        };
        planner
            .prepare(definition, inputs)
            .await
            .map_err(or_kind!(Definition))
    }
}

fn text_options(rollup: &Rollup) -> Result<TextOptions> {
    let encoding = rollup.encoding.as_deref().map(encoding_named).transpose();
    let options = TextOptions {
        delimiter: rollup.delimiter,
        encoding: encoding
            .map_err(|expected| failure!(InvalidRequest, "{}: {expected}", option("encoding")))?,
        date_order: rollup.date_order,
        types: rollup.types.clone(),
        warnings: Warnings::default(),
    };
    for (name, _) in &rollup.types {
        let mut used = rollup.ids.iter().chain(&rollup.keys).chain(&rollup.date);
        let in_query = rollup
            .query
            .as_ref()
            .is_some_and(|sql| sql.to_lowercase().contains(&column_name(name)));
        if !in_query && !used.any(|column| *column == column_name(name)) {
            options.warnings.add(format!(
                "{} names {name}, which this rollup does not read",
                option("column_type")
            ));
        }
    }
    Ok(options)
}
