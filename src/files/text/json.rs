//! Cuts JSON lines into cells. Numbers keep their digits, and arrays and objects stay JSON text.

use std::borrow::Cow;
use std::fmt;

use ahash::AHashMap;
use datafusion::common::Result;
use serde::de::{Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::lines::Lines;
use super::row::{Row, Rows};
use crate::files::{DataFile, TextOptions, column_name};

pub struct JsonRows {
    lines: Lines,
    keys: JsonKeys,
}

impl JsonRows {
    pub fn open(file: &DataFile, options: &TextOptions) -> Result<Self> {
        let mut lines = Lines::open(file, options)?;
        lines.start_rows(options);
        Ok(Self {
            lines,
            keys: JsonKeys::default(),
        })
    }
}

impl Rows for JsonRows {
    fn names(&self) -> &[String] {
        &self.keys.names
    }

    fn read(&mut self, row: &mut Row) -> Result<bool> {
        while self.lines.advance()? {
            let line = self.lines.line().trim_end();
            if line.is_empty() {
                continue;
            }
            row.reset(self.lines.number());
            let known = self.keys.names.len();
            let mut parser = serde_json::Deserializer::from_str(line);
            let parsed = parser.deserialize_map(Object {
                keys: &mut self.keys,
                row,
            });
            if let Err(error) = parsed.and_then(|()| parser.end()) {
                let cause = error
                    .to_string()
                    .replace(" at line 1 column ", " at character ");
                let cause = format!("{cause}; each line must be one whole JSON object");
                // A file that is one array would pass for a single bad row, however much it holds.
                if known == 0 && opens_array_of_objects(line) {
                    return Err(self.lines.error(row.line, cause));
                }
                self.lines.reject(row.line, cause)?;
            }
            if !self.lines.skips_row(row.line)? {
                return Ok(true);
            }
            self.keys.truncate(known);
        }
        Ok(false)
    }
}

fn opens_array_of_objects(line: &str) -> bool {
    let rest = line.trim_start().strip_prefix('[').map(str::trim_start);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('{'))
}

/// The columns seen so far.
#[derive(Default)]
struct JsonKeys {
    names: Vec<String>,
    /// Positions in `names`, by each spelling of a key.
    positions: AHashMap<String, usize>,
}

impl JsonKeys {
    fn position(&mut self, key: &str) -> usize {
        if let Some(&position) = self.positions.get(key) {
            return position;
        }
        let name = column_name(key);
        let position = *self
            .positions
            .entry(name.clone())
            .or_insert(self.names.len());
        if position == self.names.len() {
            self.names.push(name);
        }
        self.positions.insert(key.to_owned(), position);
        position
    }

    /// Forgets the columns after the first `count`, which only a skipped line had.
    fn truncate(&mut self, count: usize) {
        if self.names.len() > count {
            self.names.truncate(count);
            self.positions.retain(|_, position| *position < count);
        }
    }
}

/// Fills a row from one object.
struct Object<'a> {
    keys: &'a mut JsonKeys,
    row: &'a mut Row,
}

impl<'de> Visitor<'de> for Object<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let Row { text, cells, .. } = self.row;
        while let Some((key, value)) = map.next_entry::<&RawValue, &RawValue>()? {
            let position = self.keys.position(&unquoted(key)?);
            if value.get() == "null" {
                continue;
            }
            cells.resize(cells.len().max(position + 1), None);
            let start = text.len();
            text.push_str(&unquoted(value)?);
            if cells[position].replace(start..text.len()).is_some() {
                return Err(A::Error::custom(format!(
                    "the key {key} appears twice, letter case aside,"
                )));
            }
        }
        Ok(())
    }
}

/// A string's contents, or any other value as it was written.
fn unquoted<E: Error>(value: &RawValue) -> Result<Cow<'_, str>, E> {
    let json = value.get();
    match json
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(text) if text.contains('\\') => serde_json::from_str(json)
            .map(Cow::Owned)
            .map_err(E::custom),
        Some(text) => Ok(Cow::Borrowed(text)),
        None => Ok(Cow::Borrowed(json)),
    }
}
