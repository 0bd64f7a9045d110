//! Drops a table's old partitions for good.

use std::collections::BTreeMap;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;

use super::background::in_background;
use crate::files::Location;
use crate::rollup::definition::{DayRange, Period};
use crate::rollup::error::{fail, or_kind};
use crate::rollup::ledger::{Alias, Recount};
use crate::rollup::table::{Fence, Storage, StoredTable, remove_old_copies};
use crate::wording::option_set;

/// Drops the partitions before a day, and records that day as the table's *floor*.
///
/// Later runs leave out events from before the floor and report how many there were, so a straggling
/// file cannot bring back a sliver of a dropped day. A floor can be raised, but never lowered. Undated
/// rows are kept.
#[derive(Clone, Debug)]
#[must_use]
pub struct Expire {
    table: String,
    before: String,
    dry_run: bool,
}

/// What an [`Expire`] dropped, or in a dry run would drop.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Expired {
    /// The partitions, as paths within the table.
    pub partitions: Vec<String>,
    /// The size of their files.
    pub bytes: u64,
    /// The first day that the table keeps.
    pub floor: String,
}

impl Expire {
    /// Keeps the days from `before`, such as `2026-01-01`, in the folder `table`, which may be a URL.
    pub fn new(table: impl Into<String>, before: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            before: before.into(),
            dry_run: false,
        }
    }

    /// Changes nothing, and only says what would be dropped.
    pub fn dry_run(mut self, dry: bool) -> Self {
        self.dry_run = dry;
        self
    }

    /// Records the floor, and then removes the partitions. If it is cut short, run it again.
    ///
    /// # Errors
    ///
    /// If the table has no dates, if the day is not the first of one of its periods, or if a run is
    /// writing the table.
    pub async fn run(&self, ctx: &SessionContext) -> Result<Expired> {
        let (this, ctx) = (self.clone(), ctx.clone());
        in_background(async move |fence| {
            this.execute(&ctx, fence)
                .await
                .map_err(or_kind!(InvalidRequest))
        })
        .await
    }

    async fn execute(&self, ctx: &SessionContext, fence: Fence) -> Result<Expired> {
        let (name, kept) = (&self.table, DayRange::parse(Some(&self.before), None)?);
        let storage = Storage::fenced(Location::of(&ctx.runtime_env(), name)?, fence);
        let mut table = StoredTable::open(storage, self.dry_run).await?;
        let Some(definition) = table.definition.clone() else {
            return fail!(InvalidRequest, "{name} is not the folder of a sketch table");
        };
        let Some(grain) = definition.grain() else {
            return fail!(
                InvalidRequest,
                "{name} has no dates, so none of its rows can expire"
            );
        };
        if let Some((_, day, edge)) = kept.splitting_end(grain) {
            return fail!(
                InvalidRequest,
                "{name} has a partition for each {grain}, and {day} would split one; use {}",
                option_set("before", edge)
            );
        }
        // Days in this form sort as text does.
        let floor = kept
            .from
            .map(|day| day.to_string())
            .max(table.records.floor.take());
        table.records.floor = floor.clone();
        let first_kept = table.ledger().floor;
        let is_old = |period: &Period| period.is_some() && *period < first_kept;
        let old: Vec<_> = table
            .partitions
            .iter()
            .filter(|(period, _)| is_old(period))
            .map(|(&period, partition)| (definition.path_of(period), partition.file.clone()))
            .collect();
        if !self.dry_run {
            recount(&mut table, is_old, ctx).await;
            table.save(&definition).await?;
            for (path, file) in &old {
                table.storage.remove_partition(path, file).await?;
            }
            remove_old_copies(&table.storage).await?;
        }
        Ok(Expired {
            bytes: old.iter().map(|(_, file)| file.size).sum(),
            partitions: old.into_iter().map(|(path, _)| path).collect(),
            floor: floor.unwrap_or_default(),
        })
    }
}

/// Records how many partitions each file will still have rows in, so that the next run does not take it for
/// half absorbed and read it again. Files that are gone need no record.
async fn recount(table: &mut StoredTable, is_old: impl Fn(&Period) -> bool, ctx: &SessionContext) {
    let (mut ids, ledger) = (Vec::new(), table.ledger());
    for (&id, known) in &ledger.sources {
        let kept = known.rows.keys().filter(|period| !is_old(period)).count();
        if known.is_whole() && kept < known.rows.len() && !id.version.is_empty() {
            ids.push((id.clone(), kept));
        }
    }
    // If they cannot be reached from here, reading them again does no harm.
    let exist = Location::still_exist(
        &ctx.runtime_env(),
        ids.iter().map(|(id, _)| &*id.url).collect(),
    )
    .await;
    let mut recounts: BTreeMap<_, _> = table
        .records
        .recounts
        .drain(..)
        .map(|recount| (recount.id, recount.partitions))
        .collect();
    for ((id, kept), _) in ids
        .into_iter()
        .zip(exist.unwrap_or_default())
        .filter(|(_, exists)| *exists)
    {
        match kept {
            0 => {
                recounts.remove(&id);
                table.records.aliases.push(Alias { id, same_as: None });
            }
            _ => drop(recounts.insert(id, kept)),
        }
    }
    table.records.recounts = recounts
        .into_iter()
        .map(|(id, partitions)| Recount { id, partitions })
        .collect();
}
