//! One run, from listing the sources to the last write.

use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::input::Input;
use super::plan::{Changes, Rebuild};
use super::scan::SourceScan;
use super::update::Update;
use super::{Rollup, Summary, define, lineage};
use crate::files::{
    CONCURRENT_FILES, DataFile, Location, TextOptions, WILDCARDS, Warnings, column_name,
    encoding_named, list,
};
use crate::rollup::some_of;
use crate::rollup::table::{DayRange, StoredTable, UNFINISHED};

pub async fn run(rollup: &Rollup, ctx: &SessionContext) -> Result<Summary> {
    define::check_options(rollup)?;
    let (options, rebuild) = (text_options(rollup)?, rebuild(rollup)?);
    let warnings = &options.warnings;
    let location = Location::of(&ctx.runtime_env(), &rollup.table)?;
    let mut table = StoredTable::open(location.clone()).await?;
    if let Some(definition) = &table.definition {
        define::check_same(rollup, definition)?;
    }
    let source = Location::of(&ctx.runtime_env(), &rollup.source)?;
    let files = sources(rollup, &source, &location).await?;
    match (files.is_empty(), &table.definition) {
        (true, None) => return exec_err!("{}: no file with data in it was found", rollup.source),
        // A mistyped glob matches nothing, and a rebuild from nothing drops every row.
        (true, Some(_)) if rebuild.is_asked() && rollup.source.contains(WILDCARDS) => {
            return exec_err!(
                "{} matches no file; to rebuild from none, name an empty folder",
                rollup.source
            );
        }
        (true, Some(_)) => warnings.add(format!("{} has no files", rollup.source)),
        (false, _) => {}
    }

    let listed = files.len();
    let mut plan = Changes::new(&table, files, &rebuild, warnings).await?;
    let was_unfinished = table.storage.get(UNFINISHED).await?.is_some();
    if was_unfinished && !plan.stranded.is_empty() {
        warnings.add(format!(
            "a run was cut short, and some rows are still missing from files that are not among the sources now: {}",
            some_of(&plan.stranded)
        ));
    }
    table.aliases.append(&mut plan.aliases);
    let mut summary = Summary {
        files_read: plan.reads.len(),
        files_skipped: listed - plan.reads.len(),
        ..Summary::default()
    };
    let opened: Vec<_> = (plan.reads.drain(..))
        .map(|read| Input::open(read, &rollup.ids))
        .collect();
    let inputs: Vec<_> = stream::iter(opened)
        .buffered(CONCURRENT_FILES)
        .try_collect()
        .await?;
    let definition = match table.definition.clone() {
        Some(definition) => definition,
        None => define::define(rollup, &inputs, &options)?,
    };
    define::check_sources(&definition, &inputs)?;
    lineage::check(&table, &plan, &inputs, &rebuild, &source, warnings).await?;

    if inputs.is_empty() && plan.rebuilt.is_empty() {
        table.save(&definition).await?;
        if was_unfinished {
            table.storage.remove(UNFINISHED).await?;
        }
    } else {
        let threads = ctx.copied_config().target_partitions();
        let scan = SourceScan::new(
            inputs,
            &definition,
            &options,
            threads,
            rollup.observer.clone(),
        )?;
        let update = Update {
            rollup,
            definition: &definition,
            rebuilt: &plan.rebuilt,
            gone: &plan.gone,
            scan: Arc::new(scan),
            warnings,
        };
        update.apply(ctx, &mut table, &mut summary).await?;
    }
    summary.warnings = warnings.take();
    Ok(summary)
}

fn text_options(rollup: &Rollup) -> Result<TextOptions> {
    let encoding = rollup.encoding.as_deref().map(encoding_named).transpose();
    let options = TextOptions {
        delimiter: rollup.delimiter,
        encoding: encoding.map_err(|expected| exec_datafusion_err!("--encoding: {expected}"))?,
        date_order: rollup.date_order,
        types: rollup.types.clone(),
        warnings: Warnings::default(),
    };
    for (name, _) in &rollup.types {
        let mut used = rollup.ids.iter().chain(&rollup.keys).chain(&rollup.date);
        if !used.any(|column| *column == column_name(name)) {
            (options.warnings).add(format!(
                "--types names {name}, which this rollup does not read"
            ));
        }
    }
    Ok(options)
}

fn rebuild(rollup: &Rollup) -> Result<Rebuild> {
    let asked = rollup.rebuild.as_deref();
    let undated = asked.is_some_and(|text| text.eq_ignore_ascii_case(Rebuild::UNDATED));
    let days = asked.filter(|_| !undated).map(|text| {
        let (from, to) = text.split_once("..").unwrap_or((text, text));
        let [from, to] = [from, to].map(|end| Some(end).filter(|end| !end.trim().is_empty()));
        match text.is_empty() {
            true => exec_err!("--rebuild needs days, as in 2026-01-01..2026-01-31"),
            false => DayRange::parse(from, to),
        }
    });
    Ok(Rebuild {
        days: days.transpose()?,
        undated,
        allow_missing: rollup.allow_missing,
    })
}

/// The source's files, apart from the table's own if that lies inside it.
async fn sources(rollup: &Rollup, source: &Location, table: &Location) -> Result<Vec<DataFile>> {
    let mut files = list(source).await?;
    if let Some(own) = table.prefix() {
        if source
            .prefix()
            .is_some_and(|source| source.starts_with(&own))
        {
            return exec_err!(
                "{} cannot be a source of the table that holds it",
                rollup.source
            );
        }
        files.retain(|file| !file.url.starts_with(&own));
    }
    Ok(files)
}
