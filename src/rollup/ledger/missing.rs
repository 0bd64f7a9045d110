//! What a rebuild does about the absorbed sources that it cannot read again.

use std::collections::BTreeSet;

use ahash::AHashSet;
use datafusion::common::Result;

use super::known::KnownSource;
use super::rebuild::{Rebuild, rebuild_option};
use crate::files::Warnings;
use crate::rollup::definition::{Grain, Period};
use crate::rollup::error::fail;
use crate::wording::{option, some_of};

/// Refuses to rebuild a partition while one of its files has been left for a later run.
pub(super) fn check_settled(
    unlisted: &[&KnownSource],
    rebuilt: &BTreeSet<Period>,
    too_new: &AHashSet<String>,
) -> Result<()> {
    let needed = unlisted
        .iter()
        .filter(|known| known.rows.keys().any(|period| rebuilt.contains(period)));
    let growing: Vec<_> = needed
        .map(|known| &known.entry.id.url)
        .filter(|url| too_new.contains(*url))
        .collect();
    match growing.is_empty() {
        true => Ok(()),
        false => fail!(
            Busy,
            "the partitions to rebuild need files that have changed more recently than {} allows: {}; run again later",
            option("min_age"),
            some_of(&growing)
        ),
    }
}

/// Refuses to drop the rows of sources that are `gone`, unless the run allows that.
pub(super) fn check_missing(
    gone: &[&KnownSource],
    rebuilt: &BTreeSet<Period>,
    rebuild: &Rebuild,
    grain: Option<Grain>,
    warnings: &Warnings,
) -> Result<()> {
    let needed = |known: &&&KnownSource| known.rows.keys().any(|period| rebuilt.contains(period));
    let has_undated = grain.is_some()
        && gone
            .iter()
            .filter(needed)
            .any(|known| known.rows.contains_key(&None));
    let missing = gone.iter().filter(needed);
    let missing: Vec<_> = missing.map(|known| &known.entry.id.url).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let missing = some_of(&missing);
    if !rebuild.allow_missing {
        let why = match (rebuild.is_asked(), has_undated && rebuilt.contains(&None)) {
            (true, true) => "the partitions to rebuild, that of undated rows among them,",
            (true, false) => "the partitions to rebuild",
            (false, _) => "some sources have changed, and the partitions to rebuild for that",
        };
        return fail!(
            SourceMissing,
            "{why} also hold rows from files that are not among the sources now: {missing}. The \
             sketches may be their only copy; bring them back, or drop their rows with {}",
            option("allow_missing")
        );
    }
    warnings.add(format!(
        "the rebuilt partitions no longer hold the rows of {missing}"
    ));
    if has_undated && !rebuilt.contains(&None) {
        warnings.add(format!(
            "their undated rows remain; to drop those too, use {} {}",
            rebuild_option(grain, &BTreeSet::from([None])),
            option("allow_missing")
        ));
    }
    Ok(())
}
