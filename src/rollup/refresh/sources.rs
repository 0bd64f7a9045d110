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
use crate::files::{CONCURRENT_FILES, Location, WILDCARDS, Warnings, list, table_format_risk};
use crate::rollup::error::{fail, or_kind};
use crate::rollup::ledger::{Arrivals, Ledger, OnReplace, Read, Rebuild, Replaced, Source};
use crate::rollup::source::Input;
#[cfg(feature = "delta")]
use crate::rollup::source::{DeltaRun, History};
use crate::rollup::table::StoredTable;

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
    /// How many files were left out because they may still be growing.
    pub too_new: usize,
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
                        too_new: 0,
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
            listed.replaced = Some(
                replaced_beside_rewrites(self.ctx, &listed.sources, &self.table.ledger()).await?,
            );
        }
        listed.last = last_of(&listed.sources);
        Ok(listed)
    }

    /// The files at `source`, apart from the table's own if those lie among them.
    async fn plain_files(&self, source: &Location) -> Result<Vec<Source>> {
        let (rollup, path, warnings) = (self.rollup, &source.text, self.warnings);
        let mut files = list(source).await?;
        match (table_format_risk(source).await, &rollup.query) {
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

/// Takes out the files that may still be growing, unless the table holds them as they are, and says
/// how many those were.
fn leave_out_new(min_age: Duration, sources: &mut Vec<Source>, ledger: &Ledger) -> usize {
    let listed = sources.len();
    sources.retain(|source| {
        let is_old = source
            .file()
            .is_none_or(|file| file.modified().elapsed().is_ok_and(|age| age >= min_age));
        is_old || ledger.find(&source.id()).is_some() || ledger.is_empty_source(&source.id())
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
async fn replaced_beside_rewrites(
    ctx: &SessionContext,
    sources: &[Source],
    ledger: &Ledger<'_>,
) -> Result<Replaced> {
    let (mut urls, mut unchanged) = (AHashSet::new(), AHashSet::new());
    for source in sources {
        urls.insert(source.url());
        unchanged.extend(ledger.find(&source.id()).map(|known| &known.entry.id));
    }
    let mut arrivals = Arrivals::default();
    for (&id, known) in &ledger.sources {
        if !unchanged.contains(id) && urls.contains(&*id.url) {
            arrivals.add(&id.url, known.rows.keys().copied());
        }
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
