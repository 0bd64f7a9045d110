//! The partitions that a user asks to have recomputed.

use std::collections::BTreeSet;

use datafusion::common::Result;

use crate::rollup::definition::{DayRange, Grain, Period};
use crate::rollup::error::fail;
use crate::wording::{option, option_set};

/// The word that names the partition of undated rows.
const UNDATED: &str = "undated";

#[derive(Clone, Copy)]
pub struct Rebuild {
    days: Option<DayRange>,
    /// Whether the partition of undated rows is asked for by name.
    undated: bool,
    pub allow_missing: bool,
}

impl Rebuild {
    pub fn parse(asked: Option<&str>, allow_missing: bool) -> Result<Self> {
        let undated = asked.is_some_and(|text| text.eq_ignore_ascii_case(UNDATED));
        let days = asked.filter(|_| !undated).map(|text| {
            let (from, to) = text.split_once("..").unwrap_or((text, text));
            let [from, to] = [from, to].map(|end| Some(end).filter(|end| !end.trim().is_empty()));
            match text.is_empty() {
                true => fail!(
                    InvalidRequest,
                    "{} needs days, as in 2026-01-01..2026-01-31",
                    option("rebuild")
                ),
                false => DayRange::parse(from, to),
            }
        });
        Ok(Self {
            days: days.transpose()?,
            undated,
            allow_missing,
        })
    }

    /// Whether this rebuilds all that `other` does.
    pub fn includes(&self, other: &Self) -> bool {
        self.days.is_some_and(DayRange::is_everything)
            || (self.days, self.undated) == (other.days, other.undated)
    }

    pub fn is_asked(&self) -> bool {
        self.undated || self.days.is_some()
    }

    pub fn covers(&self, grain: Option<Grain>, period: Period) -> bool {
        match (self.days, grain.zip(period)) {
            (Some(days), Some((grain, period))) => days.overlaps(grain.days(period)),
            (Some(days), None) => days.is_everything() || grain.is_none(),
            (None, dated) => self.undated && dated.is_none(),
        }
    }
}

/// The option that rebuilds `periods`, for a message.
pub fn rebuild_option(grain: Option<Grain>, periods: &BTreeSet<Period>) -> String {
    let mut dated = periods.iter().flatten();
    let days = match (grain, dated.clone().next(), dated.next_back()) {
        (Some(grain), Some(&first), Some(&last)) => {
            format!("{}..{}", grain.days(first).0, grain.days(last).1)
        }
        (Some(_), ..) => UNDATED.to_owned(),
        _ => "..".to_owned(),
    };
    option_set("rebuild", days)
}
