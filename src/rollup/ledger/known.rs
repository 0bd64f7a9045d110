//! The lists of sources in all of a table's partitions, gathered by source.

use std::collections::{BTreeMap, BTreeSet};

use ahash::{AHashMap, RandomState};
use indexmap::IndexMap;

use super::entry::{Absorbed, Alias, Recount, SourceId};
use crate::rollup::definition::{Grain, Period};

pub struct Ledger<'a> {
    /// In order of their first partitions.
    pub sources: IndexMap<&'a SourceId, KnownSource<'a>, RandomState>,
    pub aliases: &'a [Alias],
    /// [`Alias::same_as`], by the alias's id.
    same_as: AHashMap<&'a SourceId, Option<&'a SourceId>>,
    /// The periods that have a partition.
    pub periods: BTreeSet<Period>,
    pub grain: Option<Grain>,
    /// The first period that the table keeps, if it has dropped earlier ones.
    pub floor: Option<i32>,
}

/// A source, as the partitions that list it describe it.
pub struct KnownSource<'a> {
    pub entry: &'a Absorbed,
    pub rows: BTreeMap<Period, u64>,
    /// How many partitions should list it.
    pub partitions: usize,
}

impl KnownSource<'_> {
    pub fn is_whole(&self) -> bool {
        self.rows.len() >= self.partitions
    }
}

impl<'a> Ledger<'a> {
    pub fn new(
        partitions: impl Iterator<Item = (Period, &'a [Absorbed])>,
        aliases: &'a [Alias],
        recounts: &[Recount],
        grain: Option<Grain>,
        floor: Option<i32>,
    ) -> Self {
        let (mut sources, mut periods) = (IndexMap::default(), BTreeSet::new());
        for (period, entries) in partitions {
            periods.insert(period);
            for entry in entries {
                let known = sources.entry(&entry.id).or_insert_with(|| KnownSource {
                    entry,
                    rows: BTreeMap::new(),
                    partitions: 0,
                });
                known.rows.insert(period, entry.rows);
                known.partitions = known.partitions.max(entry.partitions);
            }
        }
        for recount in recounts {
            if let Some(known) = sources.get_mut(&recount.id) {
                known.partitions = recount.partitions;
            }
        }
        Self {
            sources,
            aliases,
            same_as: aliases
                .iter()
                .map(|alias| (&alias.id, alias.same_as.as_ref()))
                .collect(),
            periods,
            grain,
            floor,
        }
    }

    /// The absorbed source that has this id, or that was found to have the same bytes.
    pub fn find(&self, id: &SourceId) -> Option<&KnownSource<'a>> {
        self.sources
            .get(id)
            .or_else(|| self.sources.get((*self.same_as.get(id)?)?))
    }

    /// Whether a source has been read, and had no rows for the table.
    pub fn is_empty_source(&self, id: &SourceId) -> bool {
        self.same_as.get(id) == Some(&None)
    }
}
