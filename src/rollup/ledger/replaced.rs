//! Tells files that were replaced by others, as by an overwrite or a compaction, from files that expired.
//!
//! A file counts as replaced if it is gone, and a file in the same folder brings rows to a partition that
//! it had rows in. A file that is only gone has expired, and the table keeps its rows.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;

use ahash::{AHashMap, AHashSet};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use serde::{Deserialize, Serialize};

use super::known::Ledger;
use crate::files::Location;
use crate::rollup::definition::Period;

/// What a table does when new files bring rows to a partition whose absorbed files have gone from the
/// same folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum OnReplace {
    /// The new files replace the old ones, so the partition is recomputed from the files that are there
    /// now. The same is done when a file has been rewritten in place or appended to.
    Rebuild,
    /// The new files are more events, and the old ones have expired.
    Add,
}

impl FromStr for OnReplace {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_lowercase().as_str() {
            "rebuild" => Ok(Self::Rebuild),
            "add" => Ok(Self::Add),
            _ => Err("expected rebuild or add"),
        }
    }
}

/// The periods and folders into which files bring rows.
#[derive(Default)]
pub struct Arrivals(AHashMap<String, AHashSet<Period>>);

/// Files that others have replaced, and the partitions in which they did.
#[derive(Default)]
pub struct Replaced {
    pub urls: BTreeSet<String>,
    pub periods: BTreeSet<Period>,
}

fn folder(url: &str) -> &str {
    url.rsplit_once(['/', '\\'])
        .map_or("", |(folder, _)| folder)
}

impl Arrivals {
    pub fn add(&mut self, url: &str, periods: impl IntoIterator<Item = Period>) {
        self.0
            .entry(folder(url).to_owned())
            .or_default()
            .extend(periods);
    }

    /// The absorbed files that these arrivals replace. `is_unlisted` says which the run has not seen. Each
    /// of those is looked for, since the run may have listed only a part of its folder.
    pub async fn replaced(
        &self,
        ledger: &Ledger<'_>,
        is_unlisted: impl Fn(&str) -> bool,
        runtime: &RuntimeEnv,
    ) -> Result<Replaced> {
        // A file that has moved is where its last alias says.
        let moved = ledger
            .aliases
            .iter()
            .filter_map(|alias| Some((alias.same_as.as_ref()?, &alias.id.url)));
        let moved: BTreeMap<_, _> = moved.collect();
        let unlisted = ledger
            .sources
            .values()
            .filter(|known| !known.entry.sketches && is_unlisted(&known.entry.id.url));
        let suspects = unlisted.filter_map(|known| {
            let id = &known.entry.id;
            let url = moved.get(id).copied().unwrap_or(&id.url);
            let arrived = self.0.get(folder(url)).filter(|_| !id.version.is_empty())?;
            let periods: Vec<_> = known
                .rows
                .keys()
                .copied()
                .filter(|period| arrived.contains(period))
                .collect();
            (!periods.is_empty()).then_some((url.as_str(), (id, periods)))
        });
        let (urls, suspects): (Vec<_>, Vec<_>) = suspects.unzip();
        let mut replaced = Replaced::default();
        for ((id, periods), exists) in suspects
            .into_iter()
            .zip(Location::still_exist(runtime, urls).await?)
        {
            if !exists {
                replaced.urls.insert(id.url.clone());
                replaced.periods.extend(periods);
            }
        }
        Ok(replaced)
    }
}
