//! Turns one file's columns into those of the aggregation: the period, the keys, the ids or their
//! sketches, and for sketches their row counts.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result, ScalarValue, exec_datafusion_err};

use super::clock::Clock;
use super::convert::{Refusal, Target, narrowed};
use super::define::dating_of;
use super::input::{Holds, Input, Origin};
use crate::files::{
    Column, ColumnType, TextOptions, in_file, parse_cells, tidy, tidy_id, tidy_typed,
};
use crate::rollup::table::{DateColumn, Definition, ROW_COUNT, TypedColumn};

pub struct FileColumns {
    file: String,
    options: TextOptions,
    clock: Option<Clock>,
    hashes_bits: bool,
    outputs: Vec<Output>,
    /// What to read, in the order that [`Self::apply`] takes it: one or the other.
    pub stored: Vec<usize>,
    pub cells: Vec<Column>,
}

enum Output {
    Constant(ScalarValue),
    /// The next array that was read.
    Read(TypedColumn, Purpose),
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Date,
    Key,
    Id,
}

impl FileColumns {
    pub fn new(
        input: &Input,
        table: &Definition,
        hashes_bits: bool,
        options: &TextOptions,
    ) -> Result<Self> {
        let clock = (table.date.as_ref()).map(|dating| Clock::new(dating, options.date_order));
        let mut shape = Self {
            file: input.name().to_owned(),
            options: options.clone(),
            clock: clock.transpose()?,
            hashes_bits,
            outputs: Vec::new(),
            stored: Vec::new(),
            cells: Vec::new(),
        };
        let inherited = |ours: &DateColumn| dating_of(input, &ours.column);
        match (
            &table.date,
            table.date.as_ref().and_then(inherited),
            &input.holds,
        ) {
            (None, ..) => shape.constant(ScalarValue::Int32(None)),
            // Its folders are on the table's clock already.
            (Some(ours), Some(theirs), Holds::Sketches(source)) => {
                let Some(period) = source.period_of(&input.read.file) else {
                    return Err(in_file(input.name())("it is not in its partition's folder"));
                };
                let within = |at: i32| {
                    ours.grain
                        .period(theirs.grain.days(at).0, at.rem_euclid(24))
                };
                shape.constant(ScalarValue::Int32(period.map(within)));
            }
            (Some(date), ..) => {
                let column = TypedColumn::new(&date.column, ColumnType::Date);
                shape.add(column, Purpose::Date, input.origin(&date.column)?)?;
            }
        }
        for key in &table.keys {
            shape.add(key.clone(), Purpose::Key, input.origin(&key.name)?)?;
        }
        for id in &table.ids {
            let column = match input.holds_events() {
                true => id.clone(),
                false => TypedColumn::new(&id.name, ColumnType::Binary),
            };
            shape.add(column, Purpose::Id, input.id_origin(&id.name)?)?;
        }
        match input.origin(ROW_COUNT) {
            _ if input.holds_events() => {}
            Ok(origin) => shape.add(
                TypedColumn::new(ROW_COUNT, ColumnType::Integer),
                Purpose::Key,
                origin,
            )?,
            Err(_) => shape.constant(ScalarValue::Int64(Some(1))),
        }
        Ok(shape)
    }

    fn constant(&mut self, value: ScalarValue) {
        self.outputs.push(Output::Constant(value));
    }

    /// The type to read a text file's column as. The clock must see a date as it is written, to know
    /// whether it has a time, and an id must hash alike in every run, whatever that run declares.
    fn declared(&self, column: &TypedColumn, role: Purpose) -> Option<ColumnType> {
        let declared = self.options.declared(&column.name);
        declared.filter(|&kind| {
            role == Purpose::Key || (role == Purpose::Id && kind == ColumnType::Binary)
        })
    }

    fn add(&mut self, column: TypedColumn, role: Purpose, origin: Origin) -> Result<()> {
        let declared = self.declared(&column, role);
        match origin {
            Origin::Stored(at, _) => self.stored.push(at),
            Origin::Cell => {
                let kind = declared.unwrap_or(ColumnType::Text);
                self.cells.push(Column::declared(&column.name, kind));
            }
            Origin::Folder(value) => {
                let cells = [value.as_deref()].into_iter();
                let kind = if role == Purpose::Key {
                    column.kind
                } else {
                    ColumnType::Text
                };
                let array = parse_cells(&column.name, kind, cells, self.options.date_order)
                    .and_then(|array| self.convert(&column, role, &array))
                    .map_err(|(_, why)| self.refuse("its folder", &column, why))?;
                self.constant(ScalarValue::try_from_array(&array, 0)?);
                return Ok(());
            }
        }
        self.outputs.push(Output::Read(column, role));
        Ok(())
    }

    /// Shapes `rows` rows. `place` says where one of them is in the file.
    pub fn apply(
        &self,
        arrays: &[ArrayRef],
        rows: usize,
        place: impl Fn(usize) -> String,
    ) -> Result<Vec<ArrayRef>> {
        let mut next = 0;
        let shaped = self.outputs.iter().map(|output| match output {
            Output::Constant(value) => value.to_array_of_size(rows),
            Output::Read(column, role) => {
                next += 1;
                let array = self.tidied(column, *role, &arrays[next - 1]);
                self.convert(column, *role, &array)
                    .map_err(|(row, why)| self.refuse(&place(row), column, why))
            }
        });
        shaped.collect()
    }

    /// Undoes what exports do to the cells of a text file, unless the column's type is declared.
    fn tidied(&self, column: &TypedColumn, role: Purpose, array: &ArrayRef) -> ArrayRef {
        let is_declared = self.declared(column, role).is_some();
        if self.cells.is_empty() || is_declared || *array.data_type() != DataType::Utf8View {
            return Arc::clone(array);
        }
        let cells = array.as_string_view().iter();
        let tidy = match (role, column.kind) {
            (Purpose::Date, _) => return Arc::clone(array),
            (Purpose::Id, ColumnType::Text) => {
                let mut ids = cells.clone().flatten();
                if let Some(word) = ids.find(|id| matches!(id.trim(), "NULL" | "\\N")) {
                    self.options.warnings.add(format!(
                        "{} counts {} as an id; leave the field empty where there is none",
                        column.name,
                        word.trim()
                    ));
                }
                tidy_id
            }
            (Purpose::Key, ColumnType::Text) => tidy,
            _ => tidy_typed,
        };
        Arc::new(StringViewArray::from_iter(
            cells.map(|cell| cell.and_then(tidy)),
        ))
    }

    fn convert(
        &self,
        column: &TypedColumn,
        role: Purpose,
        array: &ArrayRef,
    ) -> Result<ArrayRef, Refusal> {
        if let (Purpose::Date, Some(clock)) = (role, &self.clock) {
            return Ok(Arc::new(clock.periods(array)?));
        }
        let target = Target {
            name: &column.name,
            kind: column.kind,
            is_id: role == Purpose::Id,
            wraps: role == Purpose::Id && self.hashes_bits,
            date_order: self.options.date_order,
        };
        let converted = target.convert(array)?;
        match column.bits {
            Some(bits @ (16 | 32)) => narrowed(&converted, bits, array.data_type()),
            _ => Ok(converted),
        }
    }

    fn refuse(&self, place: &str, column: &TypedColumn, why: String) -> DataFusionError {
        exec_datafusion_err!("{}, {place}, column {}: {why}", self.file, column.name)
    }
}
