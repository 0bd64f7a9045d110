//! What is fixed when a table is made.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::period::{DATE, Day, Grain, HOUR, Period};
use crate::Spec;
use crate::files::{ColumnType, DataFile, NULL_PARTITION, ParquetFile, folder_value, in_file};

/// Raise this for any change that an older release must not write over or count from.
const FORMAT_VERSION: u32 = 1;

pub const FOOTER_KEY: &str = "datafusion-hll.table";
pub const ROW_COUNT: &str = "row_count";
pub const SKETCH_SUFFIX: &str = "_hll";
const FILE_NAME: &str = "data.parquet";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Definition {
    version: u32,
    pub date: Option<DateColumn>,
    pub keys: Vec<TypedColumn>,
    /// The counted columns, each with the kind of value that was hashed.
    pub ids: Vec<TypedColumn>,
    pub spec: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DateColumn {
    pub column: String,
    pub grain: Grain,
    pub timezone: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TypedColumn {
    pub name: String,
    pub kind: ColumnType,
    /// The width at which integer ids were hashed, if the format tells widths apart.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bits: Option<u8>,
}

impl TypedColumn {
    pub fn new(name: &str, kind: ColumnType) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            bits: None,
        }
    }

    pub fn data_type(&self) -> DataType {
        match self.bits {
            Some(16) => DataType::Int16,
            Some(32) => DataType::Int32,
            _ => self.kind.data_type(),
        }
    }

    /// What an id is hashed as, in the words of `--id-type`.
    pub fn hashed_as(&self) -> String {
        self.bits
            .map_or(self.kind.to_string(), |bits| format!("int{bits}"))
    }
}

/// Reads JSON that has a format version, which is checked before anything else.
pub fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T, String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let damaged = |error| format!("the table's definition is damaged: {error}");
    match serde_json::from_slice(json).map_err(damaged)? {
        Versioned {
            version: FORMAT_VERSION,
        } => serde_json::from_slice(json).map_err(damaged),
        Versioned { version } => Err(format!(
            "the table has format version {version}, and this release reads version {FORMAT_VERSION}; upgrade it"
        )),
    }
}

impl Definition {
    pub fn new(
        date: Option<DateColumn>,
        keys: Vec<TypedColumn>,
        ids: Vec<TypedColumn>,
        spec: String,
    ) -> Self {
        Self {
            version: FORMAT_VERSION,
            date,
            keys,
            ids,
            spec,
        }
    }

    /// The definition in a file's footer, or `None` if something else wrote the file.
    pub fn of(file: &ParquetFile) -> Result<Option<Self>> {
        let parsed = file.property(FOOTER_KEY).map(|json| parse(json.as_bytes()));
        parsed.transpose().map_err(in_file(&file.file.name))
    }

    pub fn parsed_spec(&self) -> Result<Spec> {
        self.spec.parse().map_err(in_file("the table's spec"))
    }

    pub fn id(&self, name: &str) -> Option<&TypedColumn> {
        self.ids.iter().find(|id| id.name == name)
    }

    pub fn grain(&self) -> Option<Grain> {
        self.date.as_ref().map(|date| date.grain)
    }

    /// The columns of a partition's file.
    pub fn schema(&self) -> SchemaRef {
        let keys = self.keys.iter();
        let keys = keys.map(|key| Field::new(&key.name, key.kind.data_type(), true));
        let sketches = (self.ids.iter())
            .map(|id| Field::new(id.name.clone() + SKETCH_SUFFIX, DataType::BinaryView, true));
        let count = Field::new(ROW_COUNT, DataType::Int64, true);
        let fields: Vec<_> = keys.chain([count]).chain(sketches).collect();
        Arc::new(Schema::new(fields))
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
