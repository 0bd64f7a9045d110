//! Both kinds of definition behind one face, as the manifest and each footer store them.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use serde::{Deserialize, Serialize};

use super::flags::{FlagDefinition, SKETCH_SUFFIX};
use super::measure::{Measure, ROW_COUNT};
use super::period::{DATE, Day, Grain, HOUR, Period};
use super::query::QueryDefinition;
use crate::files::{ColumnType, DataFile, NULL_PARTITION, ParquetFile, column_name, folder_value};
use crate::rollup::error::{fail, failure};

/// The entry of a partition's footer that holds the definition it was written under.
pub const DEFINITION_KEY: &str = "datafusion-hll.table";
const FILE_NAME: &str = "data.parquet";

/// Each kind has a format version. Raise it for any change that an older release must not write over
/// or count from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Definition {
    Flags(FlagDefinition),
    Query(QueryDefinition),
}

impl Definition {
    /// Reads the JSON in the file `name`. Its format version is checked before anything else.
    pub fn parse(json: &[u8], name: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let parsed = match serde_json::from_slice(json).map(|found: Versioned| found.version) {
            Ok(FlagDefinition::VERSION) => serde_json::from_slice(json).map(Self::Flags),
            Ok(QueryDefinition::VERSION) => serde_json::from_slice(json).map(Self::Query),
            Ok(version) => {
                let newest = QueryDefinition::VERSION;
                return fail!(
                    Damaged,
                    "{name}: the table has format version {version}, and this release reads versions 1 to {newest}; upgrade it"
                );
            }
            Err(error) => Err(error),
        };
        parsed.map_err(|error| {
            failure!(
                Damaged,
                "{name}: the table's definition is damaged: {error}"
            )
        })
    }

    /// The definition in a file's footer, or `None` if something else wrote the file.
    pub fn of(file: &ParquetFile) -> Result<Option<Self>> {
        let json = file.property(DEFINITION_KEY);
        json.map(|json| Self::parse(json.as_bytes(), &file.file.name))
            .transpose()
    }

    /// Whether a partition that was written under `earlier` belongs to this table. Only measures can
    /// have been added since.
    pub fn extends(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Flags(now), Self::Flags(then)) => now.is_same_table(then),
            (Self::Query(now), Self::Query(then)) => now == then || now.extends(then),
            _ => false,
        }
    }

    /// `None` for a table with no dates.
    pub fn grain(&self) -> Option<Grain> {
        match self {
            Self::Flags(flags) => flags.date.as_ref().map(|date| date.grain),
            Self::Query(query) => query.grain,
        }
    }

    /// The keys that a partition's file holds.
    pub fn keys(&self) -> Vec<Field> {
        match self {
            Self::Flags(flags) => flags.key_fields(),
            Self::Query(query) => query
                .keys
                .iter()
                .map(|(name, of)| Field::new(name, of.arrow(), true))
                .collect(),
        }
    }

    /// The measures that the user asked for, which may or may not include `row_count`.
    pub fn named_measures(&self) -> Vec<Measure> {
        match self {
            Self::Flags(flags) => flags.measures(),
            Self::Query(query) => query.measures.clone(),
        }
    }

    /// The measures that a partition's file holds: `row_count`, and then the others.
    pub fn measures(&self) -> Vec<Measure> {
        let others = self
            .named_measures()
            .into_iter()
            .filter(|measure| measure.name != ROW_COUNT);
        [Measure::row_count()].into_iter().chain(others).collect()
    }

    /// What a count calls a measure: its alias, or in a flag table the counted column.
    pub fn label<'a>(&self, measure: &'a Measure) -> &'a str {
        let short = measure.name.strip_suffix(SKETCH_SUFFIX);
        short
            .filter(|_| matches!(self, Self::Flags(_)))
            .unwrap_or(&measure.name)
    }

    /// The column of sketches with this [label](Self::label), in any letter case.
    pub fn sketch(&self, label: &str) -> Option<Measure> {
        let mut sketches = self.named_measures().into_iter().filter(Measure::is_sketch);
        sketches.find(|measure| column_name(self.label(measure)) == column_name(label))
    }

    /// The columns of a partition's file.
    pub fn schema(&self) -> SchemaRef {
        let mut fields = self.keys();
        fields.extend(self.measures().iter().map(Measure::field));
        Arc::new(Schema::new(fields))
    }

    /// The columns that the names of a partition's folders hold.
    pub fn folders(&self) -> Vec<(String, ColumnType)> {
        let depth = self
            .grain()
            .map_or(0, |grain| 1 + usize::from(grain == Grain::Hour));
        let all = [(DATE, ColumnType::Date), (HOUR, ColumnType::Integer)];
        all[..depth]
            .iter()
            .map(|&(name, kind)| (name.to_owned(), kind))
            .collect()
    }

    /// Where a partition's file lies in the table. No text from the data gets into it.
    pub fn path_of(&self, period: Period) -> String {
        let Some(grain) = self.grain() else {
            return FILE_NAME.to_owned();
        };
        let (day, hour) = match period {
            Some(at) => (
                grain.days(at).0.to_string(),
                format!("{:02}", at.rem_euclid(24)),
            ),
            None => (NULL_PARTITION.to_owned(), NULL_PARTITION.to_owned()),
        };
        match grain {
            Grain::Hour => format!("{DATE}={day}/{HOUR}={hour}/{FILE_NAME}"),
            _ => format!("{DATE}={day}/{FILE_NAME}"),
        }
    }

    /// The period that a partition's folders name, if they name one.
    pub fn period_of(&self, file: &DataFile) -> Option<Period> {
        let folders = file.all_partitions();
        let Some(grain) = self.grain() else {
            return Some(None);
        };
        let Some(day) = folder_value(&folders, DATE)? else {
            return Some(None);
        };
        let hour = match grain {
            Grain::Hour => folder_value(&folders, HOUR)??.parse().ok()?,
            _ => 0,
        };
        let day = Day::parse(day).filter(|_| (0..24).contains(&hour))?;
        Some(Some(grain.period(day, hour)))
    }
}

/// The folder of the table that has a partition at `url`.
pub fn table_folder(url: &str) -> &str {
    let split = |path| str::rsplit_once(path, ['/', '\\']).unwrap_or((path, ""));
    [HOUR, DATE]
        .iter()
        .fold(split(url).0, |path, column| match split(path) {
            (above, folder)
                if folder
                    .split_once('=')
                    .is_some_and(|(name, _)| name == *column) =>
            {
                above
            }
            _ => path,
        })
}
