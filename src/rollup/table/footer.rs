//! Reads what the footers of a table's partitions say about themselves.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::common::Result;

use crate::files::ParquetFile;
use crate::rollup::definition::{DEFINITION_KEY, Definition, Measure};
use crate::rollup::error::failure;

/// The entry of a footer that lists the measures which are NULL throughout the file, because they were
/// added after some of its events had been absorbed.
pub(super) const MISSING_KEY: &str = "datafusion-hll.missing";

/// Parses each definition once, however many footers hold it.
#[derive(Default)]
pub struct Footers(HashMap<String, Arc<Definition>>);

impl Footers {
    /// The definition that `file` was written under, or `None` if something else wrote the file. With it
    /// comes whether this is the first file to have that definition.
    pub fn definition(&mut self, file: &ParquetFile) -> Result<Option<(Arc<Definition>, bool)>> {
        let Some(json) = file.property(DEFINITION_KEY) else {
            return Ok(None);
        };
        if let Some(known) = self.0.get(json) {
            return Ok(Some((Arc::clone(known), false)));
        }
        let parsed = Arc::new(Definition::parse(json.as_bytes(), &file.file.name)?);
        self.0.insert(json.to_owned(), Arc::clone(&parsed));
        Ok(Some((parsed, true)))
    }

    /// Those of `measures` for which `file` has no values.
    pub fn missing(file: &ParquetFile, measures: &[Measure]) -> Result<BTreeSet<String>> {
        let listed = file
            .property(MISSING_KEY)
            .map(serde_json::from_str)
            .transpose();
        let listed = listed.map_err(|error| {
            failure!(
                Damaged,
                "{}: its list of missing measures is damaged: {error}",
                file.file.name
            )
        })?;
        let mut missing: BTreeSet<String> = listed.unwrap_or_default();
        let absent = measures
            .iter()
            .filter(|measure| file.schema.index_of(&measure.name).is_err());
        missing.extend(absent.map(|measure| measure.name.clone()));
        Ok(missing)
    }
}
