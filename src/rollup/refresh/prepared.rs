//! What both kinds of table give the rest of a run.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;

use crate::files::column_name;
use crate::rollup::definition::{Definition, Grain, TablePlan, ValueType};
use crate::rollup::error::fail;
use crate::rollup::source::{Input, SourceLayout};

pub struct Prepared {
    pub definition: Definition,
    pub plan: TablePlan,
    /// How to read `source`, and its columns.
    pub layout: (SourceLayout, SchemaRef),
    /// For each input, the measures that it has no values for, because its own table gained them later.
    pub missing: Vec<BTreeSet<String>>,
    /// Empty unless the run needs it.
    pub reads: MeasureReads,
}

/// For each measure, the source columns and fields that it reads, as paths in lower case.
#[derive(Default)]
pub struct MeasureReads(BTreeMap<String, Vec<String>>);

impl MeasureReads {
    pub fn add(&mut self, measure: &str, columns: BTreeMap<String, ValueType>) {
        let paths = columns.iter().flat_map(|(name, of)| of.paths(name));
        self.0.insert(
            measure.to_owned(),
            paths.map(|path| column_name(&path)).collect(),
        );
    }

    /// The measures that read any of these columns or fields.
    pub fn measures_using(&self, paths: &BTreeSet<String>) -> BTreeSet<String> {
        let using = self
            .0
            .iter()
            .filter(|(_, own)| paths.iter().any(|path| own.contains(&column_name(path))));
        using.map(|(measure, _)| measure.clone()).collect()
    }
}

/// Whether the inputs hold sketches rather than events. They must agree.
pub fn hold_sketches(inputs: &[Input]) -> Result<bool> {
    let first = |events: bool| inputs.iter().find(|input| input.holds_events() == events);
    match (first(true), first(false)) {
        (Some(events), Some(sketches)) => fail!(
            BadData,
            "{} holds events and {} sketches, perhaps of the same events; choose some files with a glob",
            events.name,
            sketches.name
        ),
        (_, sketches) => Ok(sketches.is_some()),
    }
}

/// Refuses a partition of a finer table that does not lie within one period of this table. `column`
/// is the source's column of dates, and `zone` this table's time zone if that is known.
pub fn check_clock(input: &Input, column: &str, grain: Grain, zone: Option<&str>) -> Result<()> {
    let Some((own_grain, own_zone)) = input.finer().and_then(|finer| finer.clock(column)) else {
        return Ok(());
    };
    if own_grain.divides(grain) && own_zone.zip(zone).is_none_or(|(a, b)| a == b) {
        return Ok(());
    }
    let [own_zone, zone] =
        [own_zone, zone].map(|zone| zone.map_or(String::new(), |zone| format!(" in {zone}")));
    fail!(
        BadData,
        "{} covers one {own_grain}{own_zone}, which is not part of one {grain}{zone}",
        input.name
    )
}
