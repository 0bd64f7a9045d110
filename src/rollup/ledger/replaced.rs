//! Tells files that were replaced by others, as by an overwrite or a compaction, from files that expired.
//!
//! A file counts as replaced if it is gone, and a file in the same folder brings rows to a partition that
//! it had rows in. A file that is only gone has expired, and the table keeps its rows.

use std::collections::BTreeSet;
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

pub(super) fn folder(url: &str) -> &str {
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
        if self.0.is_empty() {
            return Ok(Replaced::default());
        }
        // A file that has moved may have been last in any of its places.
        let mut places = AHashMap::<_, Vec<&str>>::new();
        for alias in ledger.aliases {
            places
                .entry(alias.same_as.as_ref())
                .or_default()
                .push(&alias.id.url);
        }
        let (mut urls, mut suspects) = (Vec::new(), Vec::new());
        for (&id, known) in &ledger.sources {
            if known.entry.sketches || id.version.is_empty() || !is_unlisted(&id.url) {
                continue;
            }
            let mut own = places.remove(&Some(id)).unwrap_or_default();
            own.push(&id.url);
            let has_arrivals = |period: &Period| {
                own.iter().any(|url| {
                    self.0
                        .get(folder(url))
                        .is_some_and(|arrived| arrived.contains(period))
                })
            };
            let periods: Vec<_> = known.rows.keys().copied().filter(has_arrivals).collect();
            if !periods.is_empty() {
                suspects.push((id, periods, urls.len()..urls.len() + own.len()));
                urls.extend(own);
            }
        }
        let (exist, mut replaced) = (
            Location::still_exist(runtime, urls).await?,
            Replaced::default(),
        );
        for (id, periods, own) in suspects {
            if !exist[own].contains(&true) {
                replaced.urls.insert(id.url.clone());
                replaced.periods.extend(periods);
            }
        }
        Ok(replaced)
    }
}
