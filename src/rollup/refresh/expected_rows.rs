//! Checks the row counts of an aggregation against the census, so that no partition is written from a
//! result that has lost or repeated rows.

use std::collections::BTreeMap;

use datafusion::common::{DataFusionError, Result};

use crate::rollup::definition::Period;
use crate::rollup::error::failure;

pub fn not_whole() -> DataFusionError {
    failure!(
        Io,
        "the cluster lost or repeated some rows, or a lookup table changed during the run; run the rollup again"
    )
}

/// The events that each period has yet to come with. The rows come sorted by period. A partition is put
/// in place only when the next period starts or the rows end, and by then its own has been checked.
pub struct ExpectedRows {
    left: BTreeMap<Period, u64>,
    open: Option<Period>,
}

impl ExpectedRows {
    pub fn new(events: BTreeMap<Period, u64>) -> Self {
        Self {
            left: events,
            open: None,
        }
    }

    pub fn take(&mut self, period: Period, events: u64) -> Result<()> {
        if self
            .open
            .replace(period)
            .is_some_and(|open| open != period && self.left[&open] > 0)
        {
            return Err(not_whole());
        }
        let left = self.left.entry(period).or_default();
        *left = left.checked_sub(events).ok_or_else(not_whole)?;
        Ok(())
    }

    pub fn finish(&self) -> Result<()> {
        match self.left.values().all(|&left| left == 0) {
            true => Ok(()),
            false => Err(not_whole()),
        }
    }
}
