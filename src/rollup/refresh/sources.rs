//! Lists and opens the sources of a run.

use std::collections::BTreeSet;
use std::time::Duration;

use ahash::AHashSet;
use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::options::{Rollup, Supply};
#[cfg(feature = "delta")]
use crate::files::delta::DeltaLog;
use crate::files::{
    CONCURRENT_FILES, DataFile, Location, WILDCARDS, Warnings, list, table_format_risk,
};
use crate::rollup::error::{fail, or_kind};
use crate::rollup::ledger::{Ledger, OnReplace, Read, Rebuild, Replaced, Source};
#[cfg(feature = "delta")]
use crate::rollup::source::{DeltaRun, History};
use crate::rollup::source::{Input, emptied_sources};
use crate::rollup::table::StoredTable;
use crate::wording::{option, some_of};

/// How many of the last sources are asked for the types of the columns that a new measure reads.
const SOURCES_ASKED_FOR_COLUMNS: usize = 8;

/// The sources of a run.
#[derive(Default)]
pub struct Listed {
    pub sources: Vec<Source>,
    /// A few that show which columns there are now.
    pub last: Vec<Source>,
    /// If the table rebuilds for replaced files, those that are known before any file is read.
    pub replaced: Option<Replaced>,
    /// The URLs of the files that were left out because they may still be growing.
    pub too_new: AHashSet<String>,
    #[cfg(feature = "delta")]
    pub history: Option<History>,
}

/// Lists the sources of `rollup` for one table.
pub struct Lister<'a> {
    pub rollup: &'a Rollup,
    pub ctx: &'a SessionContext,
    pub table: &'a StoredTable,
    pub table_location: &'a Location,
    pub warnings: &'a Warnings,
}

fn last_of(sources: &[Source]) -> Vec<Source> {
    sources[sources.len().saturating_sub(SOURCES_ASKED_FOR_COLUMNS)..].to_vec()
}

impl Lister<'_> {
    /// `reads_all` says that the run reads every source, whether the table holds it or not.
    #[cfg_attr(not(feature = "delta"), expect(unused_variables))]
    pub async fn list(&self, rebuild: &Rebuild, reads_all: bool) -> Result<Listed> {
        let (rollup, runtime) = (self.rollup, self.ctx.runtime_env());
        let mut listed = Listed::default();
        match &rollup.supply {
            Supply::Batch(_, name) if name.is_empty() => {
                return fail!(InvalidRequest, "a batch needs a name");
            }
            Supply::Batch(_, name) => listed.sources = vec![Source::Batch(name.clone())],
            Supply::Path(path) => {
                let source = Location {
                    is_plain: rollup.plain_files,
                    ..Location::of(&runtime, path).map_err(or_kind!(InvalidRequest))?
                };
                #[cfg(feature = "delta")]
                if let Some(log) = DeltaLog::find(&source).await? {
                    let run = DeltaRun {
                        storage: &self.table.storage,
                        ledger: &self.table.ledger(),
                        rebuild,
                        reads_all,
                        runtime: &runtime,
                    };
                    let found = run
                        .sources(&log, &source.prefix().unwrap_or(source.absolute()))
                        .await?;
                    if found.sources.is_empty() && self.table.definition.is_none() {
                        return fail!(SourceMissing, "{path}: this Delta table has no rows yet");
                    }
                    return Ok(Listed {
                        last: last_of(&found.live),
                        sources: found.sources,
                        replaced: Some(found.replaced),
                        too_new: AHashSet::new(),
                        history: found.history,
                    });
                }
                listed.sources = self.plain_files(&source).await?;
            }
        }
        if let Some(age) = rollup.min_age.filter(|age| !age.is_zero()) {
            listed.too_new = leave_out_new(age, &mut listed.sources, &self.table.ledger());
        }
        if self.table.records.on_replace == Some(OnReplace::Rebuild) {
            listed.replaced = Some(emptied_sources(self.table.absorbed(), &runtime).await?);
        }
        listed.last = last_of(&listed.sources);
        Ok(listed)
    }

    /// Warns if the source that a table remembers seems to be only a part of the real one, because files that
    /// the table has absorbed lie outside it and still exist.
    async fn warn_of_other_sources(&self, path: &str, listed: &[DataFile]) {
        const ASKED: usize = 32;
        let listed: AHashSet<_> = listed.iter().map(|file| &file.url).collect();
        let files = self
            .table
            .absorbed()
            .rev()
            .map(|(_, old)| &old.id)
            .filter(|id| !id.version.is_empty());
        let others: BTreeSet<_> = files
            .filter(|id| !listed.contains(&id.url))
            .take(ASKED)
            .map(|id| &*id.url)
            .collect();
        // A source of long ago may be out of reach, which is no reason to stop.
        let exist =
            Location::still_exist(&self.ctx.runtime_env(), Vec::from_iter(others.clone())).await;
        let others = others
            .into_iter()
            .zip(exist.unwrap_or_default())
            .filter(|(_, exists)| *exists);
        let others: Vec<_> = others.map(|(url, _)| url).collect();
        if !others.is_empty() {
            self.warnings.add(format!(
                "a refresh reads only {path}, but the table also holds {}. If new files come there too, run {} once with the whole source",
                some_of(&others),
                option("Rollup")
            ));
        }
    }

    /// The files at `source`, apart from the table's own if those lie among them.
    async fn plain_files(&self, source: &Location) -> Result<Vec<Source>> {
        let (rollup, path, warnings) = (self.rollup, &source.text, self.warnings);
        let mut files = list(source).await?;
        if let Some(folder) = source.prefix().filter(|_| !source.is_plain)
            && self
                .table
                .absorbed()
                .any(|(_, old)| old.id.is_logged() && old.id.url.starts_with(&folder))
        {
            return fail!(
                SourceMissing,
                "{path} has no _delta_log, but the table has absorbed its files through one; as plain files they would count again, deleted rows included. Name the Delta table's own folder, or bring its log back"
            );
        }
        if rollup.is_refresh {
            self.warn_of_other_sources(path, &files).await;
        }
        match (table_format_risk(source, &files).await, &rollup.query) {
            (Some(risk), Some(_)) => return fail!(BadData, "{risk}"),
            (Some(risk), None) => warnings.add(risk),
            (None, _) => {}
        }
        if let Some(own) = self.table_location.prefix() {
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
        match (files.is_empty(), self.table.definition.is_some()) {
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
}

/// Takes out the files that may still be growing, unless the table holds them as they are, and gives their URLs.
fn leave_out_new(
    min_age: Duration,
    sources: &mut Vec<Source>,
    ledger: &Ledger,
) -> AHashSet<String> {
    let too_new = sources.extract_if(.., |source| {
        let is_old = source
            .file()
            .is_none_or(|file| file.modified().elapsed().is_ok_and(|age| age >= min_age));
        !is_old && ledger.find(&source.id()).is_none() && !ledger.is_empty_source(&source.id())
    });
    too_new.map(|source| source.id().url).collect()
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
