//! Lists and opens the sources of a run.

use std::collections::BTreeSet;
use std::time::Duration;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::options::{Rollup, Supply};
use crate::files::{CONCURRENT_FILES, Location, WILDCARDS, Warnings, list, table_format_risk};
use crate::rollup::error::{fail, or_kind};
use crate::rollup::ledger::{Arrivals, Ledger, Read, Replaced, Source};
use crate::rollup::source::Input;

/// The sources, apart from the table's own files if those lie among them.
pub async fn list_sources(
    rollup: &Rollup,
    ctx: &SessionContext,
    warnings: &Warnings,
    table: &Location,
    exists: bool,
) -> Result<Vec<Source>> {
    let path = match &rollup.supply {
        Supply::Batch(_, name) if name.is_empty() => {
            return fail!(InvalidRequest, "a batch needs a name");
        }
        Supply::Batch(_, name) => return Ok(vec![Source::Batch(name.clone())]),
        Supply::Path(path) => path,
    };
    let source = Location {
        is_plain: rollup.plain_files,
        ..Location::of(&ctx.runtime_env(), path).map_err(or_kind!(InvalidRequest))?
    };
    let mut files = list(&source).await?;
    match (table_format_risk(&source).await, &rollup.query) {
        (Some(risk), Some(_)) => return fail!(BadData, "{risk}"),
        (Some(risk), None) => warnings.add(risk),
        (None, _) => {}
    }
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
        (true, true) if rollup.rebuild.is_some() && path.contains(WILDCARDS) => {
            return fail!(
                SourceMissing,
                "{path} matches no file; to rebuild from none, name an empty folder"
            );
        }
        (true, true) => warnings.add(format!("{path} has no files")),
        (false, _) => {}
    }
    Ok(files.into_iter().map(Source::File).collect())
}

/// Takes out the files that may still be growing, unless the table holds them as they are, and says
/// how many those were.
pub fn leave_out_new(min_age: Duration, sources: &mut Vec<Source>, ledger: &Ledger) -> usize {
    let listed = sources.len();
    let aliases: BTreeSet<_> = ledger.aliases.iter().map(|alias| &alias.id).collect();
    sources.retain(|source| {
        let is_old = source
            .file()
            .is_none_or(|file| file.modified().elapsed().is_ok_and(|age| age >= min_age));
        is_old || ledger.sources.contains_key(&source.id()) || aliases.contains(&source.id())
    });
    listed - sources.len()
}

pub async fn open_inputs(rollup: &Rollup, reads: Vec<Read>) -> Result<Vec<Input>> {
    let open = async |read: Read| match (read.source.file().cloned(), &rollup.supply) {
        (Some(file), _) => Input::of_file(read, file, &rollup.ids).await,
        (None, Supply::Batch(frame, _)) => Ok(Input::of_frame(read, frame.as_ref().clone())),
        (None, Supply::Path(path)) => fail!(InvalidRequest, "{path} is not a batch"),
    };
    stream::iter(reads)
        .map(open)
        .buffered(CONCURRENT_FILES)
        .try_collect()
        .await
}

/// The files that have gone from the folder and the partitions of a file that was rewritten. An overwrite
/// may use some of the old names again.
pub async fn replaced_beside_rewrites(
    ctx: &SessionContext,
    sources: &[Source],
    ledger: &Ledger<'_>,
) -> Result<Replaced> {
    let listed: BTreeSet<_> = sources.iter().map(Source::id).collect();
    let urls: BTreeSet<_> = listed.iter().map(|id| id.url.as_str()).collect();
    let aliases = ledger
        .aliases
        .iter()
        .filter(|alias| listed.contains(&alias.id));
    let unchanged: BTreeSet<_> = aliases
        .filter_map(|alias| alias.same_as.as_ref())
        .chain(&listed)
        .collect();
    let mut arrivals = Arrivals::default();
    for (id, known) in ledger
        .sources
        .iter()
        .filter(|(id, _)| urls.contains(&*id.url) && !unchanged.contains(**id))
    {
        arrivals.add(&id.url, known.rows.keys().copied());
    }
    let replaced = arrivals
        .replaced(ledger, |url| !urls.contains(url), &ctx.runtime_env())
        .await?;
    // A file may turn out to have been only touched, so it is for the ledger to choose the partitions.
    Ok(Replaced {
        periods: BTreeSet::new(),
        ..replaced
    })
}
