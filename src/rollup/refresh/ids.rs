//! Chooses what a table hashes each of its ids as.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::IdType;
use super::convert::{hashes_bits, hashes_width};
use super::input::{Holds, Input, Origin};
use crate::Spec;
use crate::files::{ColumnType, TextOptions};
use crate::hll::format::Kind;
use crate::rollup::table::TypedColumn;

/// The kind that holds a Parquet column's values, unless it has none.
pub fn natural_kind(data_type: &DataType) -> Option<ColumnType> {
    use DataType::*;
    Some(match data_type {
        Null => return None,
        Dictionary(_, values) => return natural_kind(values),
        UInt64 => ColumnType::Unsigned,
        _ if data_type.is_integer() => ColumnType::Integer,
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(_, 0) => ColumnType::Integer,
        _ if data_type.is_floating() => ColumnType::Double,
        Boolean => ColumnType::Boolean,
        Date32 | Date64 => ColumnType::Date,
        Timestamp(..) => ColumnType::Timestamp,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => ColumnType::Binary,
        _ => ColumnType::Text,
    })
}

/// The bits of a Parquet column's values as integers. PostgreSQL has none below 16.
fn natural_bits(data_type: &DataType) -> u8 {
    use DataType::*;
    match data_type {
        Dictionary(_, values) => natural_bits(values),
        Int8 | UInt8 | Int16 | UInt16 => 16,
        Int32 | UInt32 => 32,
        _ => 64,
    }
}

/// The id that `id_type` asks for. `integer` leaves the width as it is in `found`.
pub fn asked(found: &TypedColumn, id_type: IdType, spec: Spec) -> TypedColumn {
    let (kind, bits) = match id_type {
        IdType::Text => (ColumnType::Text, None),
        IdType::Integer => (ColumnType::Integer, found.bits.or(Some(64))),
        IdType::Int16 => (ColumnType::Integer, Some(16)),
        IdType::Int32 => (ColumnType::Integer, Some(32)),
        IdType::Int64 => (ColumnType::Integer, Some(64)),
    };
    TypedColumn {
        bits: bits.filter(|_| hashes_width(spec)),
        ..TypedColumn::new(&found.name, kind)
    }
}

/// The id of a new table, from `--id-type` and the first sources.
pub fn choose(
    id: &str,
    id_type: Option<IdType>,
    spec: Spec,
    inputs: &[Input],
    options: &TextOptions,
) -> Result<TypedColumn> {
    let id_type = match (id_type, spec.accepts(Kind::Text)) {
        (Some(IdType::Text), false) => {
            return exec_err!("the {} format counts only integers", spec.format());
        }
        (None, false) => Some(IdType::Integer),
        _ => id_type,
    };
    let (keeps_bits, keeps_width) = (hashes_bits(spec), hashes_width(spec));
    let mut found: Vec<(TypedColumn, &Input)> = Vec::new();
    for input in inputs {
        use ColumnType::{Binary, Double, Integer, Text, Unsigned};
        let (kind, bits) = match (input.id_origin(id)?, &input.holds) {
            (_, Holds::Sketches(source)) => source
                .id(id)
                .map_or((None, None), |id| (Some(id.kind), id.bits)),
            (_, Holds::ForeignSketches(_)) if id_type.is_none() => {
                return exec_err!(
                    "{}: {id} holds another system's sketches; say what they counted with --id-type",
                    input.name()
                );
            }
            (_, Holds::ForeignSketches(_)) if keeps_width && id_type == Some(IdType::Integer) => {
                return exec_err!(
                    "{}: the sketches of {id} do not say how wide their integers were; give --id-type \
                     int16, int32 or int64 for PostgreSQL's smallint, integer or bigint",
                    input.name()
                );
            }
            (_, Holds::ForeignSketches(_)) => (None, None),
            (Origin::Stored(_, data_type), _) => {
                (natural_kind(&data_type), Some(natural_bits(&data_type)))
            }
            _ => (options.declared(id), None),
        };
        let kind = match kind {
            None => continue,
            Some(Unsigned) if !keeps_bits => Text,
            // Floats are what pandas makes of integers with a blank among them.
            Some(Integer | Unsigned | Double) => Integer,
            Some(Binary) => Binary,
            Some(_) => Text,
        };
        let bits = (keeps_width && kind == Integer).then(|| bits.unwrap_or(64));
        found.push((
            TypedColumn {
                bits,
                ..TypedColumn::new(id, kind)
            },
            input,
        ));
    }
    let text = TypedColumn::new(id, ColumnType::Text);
    if let Some(id_type) = id_type {
        let all = found.iter().map(|(id, _)| id);
        let widest = all.max_by_key(|id| id.bits.unwrap_or(64));
        return Ok(asked(widest.unwrap_or(&text), id_type, spec));
    }
    let Some((first, source)) = found.first() else {
        return Ok(text);
    };
    match found
        .iter()
        .find(|(other, input)| other != first && input.holds_events())
    {
        None => Ok(first.clone()),
        Some((other, input)) => exec_err!(
            "{id} is {} in {} and {} in {}, which hash differently; choose one with --id-type",
            first.hashed_as(),
            source.name(),
            other.hashed_as(),
            input.name()
        ),
    }
}
