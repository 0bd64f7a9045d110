//! The types that a definition can hold, under names that do not change with Arrow's releases.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields, TimeUnit};
use serde::{Deserialize, Serialize};

/// An Arrow type without its encoding: a dictionary, a view and a plain array of text are all `Text`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ValueType {
    Boolean,
    Int8,
    Int16,
    Int32,
    Int64,
    UInt8,
    UInt16,
    UInt32,
    UInt64,
    Float32,
    Float64,
    /// The precision and the scale.
    Decimal(u8, i8),
    Text,
    Binary,
    Date,
    Time,
    Timestamp(Unit, Option<String>),
    Duration(Unit),
    List(Box<Self>),
    Map(Box<Self>, Box<Self>),
    Struct(Vec<(String, Self)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    S,
    Ms,
    Us,
    Ns,
}

impl Unit {
    fn of(unit: &TimeUnit) -> Self {
        match unit {
            TimeUnit::Second => Self::S,
            TimeUnit::Millisecond => Self::Ms,
            TimeUnit::Microsecond => Self::Us,
            TimeUnit::Nanosecond => Self::Ns,
        }
    }

    fn arrow(self) -> TimeUnit {
        match self {
            Self::S => TimeUnit::Second,
            Self::Ms => TimeUnit::Millisecond,
            Self::Us => TimeUnit::Microsecond,
            Self::Ns => TimeUnit::Nanosecond,
        }
    }
}

impl ValueType {
    /// `None` for intervals and unions. A column with no values at all is taken to be text.
    pub fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        let inner = |field: &Field| Self::of(field.data_type()).map(Box::new);
        Some(match data_type {
            Boolean => Self::Boolean,
            Int8 => Self::Int8,
            Int16 => Self::Int16,
            Int32 => Self::Int32,
            Int64 => Self::Int64,
            UInt8 => Self::UInt8,
            UInt16 => Self::UInt16,
            UInt32 => Self::UInt32,
            UInt64 => Self::UInt64,
            Float16 | Float32 => Self::Float32,
            Float64 => Self::Float64,
            &(Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s)) => {
                Self::Decimal(p, s)
            }
            Null | Utf8 | LargeUtf8 | Utf8View => Self::Text,
            Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Self::Binary,
            Date32 | Date64 => Self::Date,
            Time32(_) | Time64(_) => Self::Time,
            Timestamp(unit, zone) => {
                Self::Timestamp(Unit::of(unit), zone.as_deref().map(str::to_owned))
            }
            Duration(unit) => Self::Duration(Unit::of(unit)),
            Dictionary(_, values) => Self::of(values)?,
            RunEndEncoded(_, values) => Self::of(values.data_type())?,
            List(item)
            | LargeList(item)
            | ListView(item)
            | LargeListView(item)
            | FixedSizeList(item, _) => Self::List(inner(item)?),
            Map(entries, _) => match entries.data_type() {
                Struct(pair) => Self::Map(inner(pair.first()?)?, inner(pair.get(1)?)?),
                _ => return None,
            },
            Struct(fields) => {
                let known = |field: &Arc<Field>| Some((field.name().clone(), *inner(field)?));
                Self::Struct(fields.iter().filter_map(known).collect())
            }
            Interval(_) | Union(..) => return None,
        })
    }

    /// The type as which a partition keeps such values, unless they are nested or are durations.
    pub fn for_storing(data_type: &DataType) -> Option<Self> {
        match Self::of(data_type)? {
            Self::List(_) | Self::Map(..) | Self::Struct(_) | Self::Duration(_) => None,
            // Parquet has no timestamps in seconds.
            Self::Timestamp(Unit::S, zone) => Some(Self::Timestamp(Unit::Ms, zone)),
            flat => Some(flat),
        }
    }

    /// Text and bytes are views, which are the cheapest to filter and join.
    pub fn arrow(&self) -> DataType {
        use DataType::*;
        match self {
            Self::Boolean => Boolean,
            Self::Int8 => Int8,
            Self::Int16 => Int16,
            Self::Int32 => Int32,
            Self::Int64 => Int64,
            Self::UInt8 => UInt8,
            Self::UInt16 => UInt16,
            Self::UInt32 => UInt32,
            Self::UInt64 => UInt64,
            Self::Float32 => Float32,
            Self::Float64 => Float64,
            &Self::Decimal(precision @ ..=38, scale) => Decimal128(precision, scale),
            &Self::Decimal(precision, scale) => Decimal256(precision, scale),
            Self::Text => Utf8View,
            Self::Binary => BinaryView,
            Self::Date => Date32,
            Self::Time => Time64(TimeUnit::Nanosecond),
            Self::Timestamp(unit, zone) => Timestamp(unit.arrow(), zone.as_deref().map(Arc::from)),
            Self::Duration(unit) => Duration(unit.arrow()),
            Self::List(item) => DataType::new_list(item.arrow(), true),
            Self::Map(key, value) => {
                // DataFusion compares a map's keys with a constant that is not a view.
                let key = if **key == Self::Text {
                    Utf8
                } else {
                    key.arrow()
                };
                let pair = [
                    Field::new("key", key, false),
                    Field::new("value", value.arrow(), true),
                ];
                Map(
                    Arc::new(Field::new(
                        "entries",
                        Struct(Fields::from_iter(pair)),
                        false,
                    )),
                    false,
                )
            }
            Self::Struct(fields) => {
                let field = |(name, of): &(String, Self)| Field::new(name, of.arrow(), true);
                Struct(fields.iter().map(field).collect())
            }
        }
    }

    /// The name of a column of this type, and the dotted path of each field of a struct in it.
    pub fn paths(&self, name: &str) -> Vec<String> {
        let below = match self {
            Self::Struct(fields) => fields
                .iter()
                .flat_map(|(field, of)| of.paths(&format!("{name}.{field}")))
                .collect(),
            Self::List(item) => item.paths(name).split_off(1),
            _ => Vec::new(),
        };
        [vec![name.to_owned()], below].concat()
    }

    /// Adds to a struct the fields that only `other` has, at any depth. Other types stay as they are.
    pub fn add_fields_of(&mut self, other: &Self) {
        match (self, other) {
            (Self::List(own), Self::List(other)) => own.add_fields_of(other),
            (Self::Struct(own), Self::Struct(others)) => {
                for (name, of) in others {
                    match own.iter_mut().find(|(known, _)| known == name) {
                        Some((_, known)) => known.add_fields_of(of),
                        None => own.push((name.clone(), of.clone())),
                    }
                }
            }
            _ => {}
        }
    }
}
