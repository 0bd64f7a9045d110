//! Finds the columns that a query may read from some inputs, with the types that `hll sql` gives them.

use std::collections::BTreeMap;

use datafusion::common::Result;

use super::input::{Body, Input};
use crate::files::{
    ColumnType, FileFormat, Listing, Location, TextOptions, column_name, folder_type,
    infer_columns, unite,
};
use crate::rollup::definition::{CellRule, SourceColumn, ValueType};

pub struct FoundColumn {
    pub column: SourceColumn,
    /// Whether it is a number only because its values in text files look like numbers.
    pub is_guessed: bool,
    /// If it is text that mostly holds numbers, which value made it text.
    pub why_text: Option<String>,
}

/// Where inputs disagree, a folder's column comes before Parquet's, and that before a text file's.
/// This reads every text file, and blocks.
pub fn discover_columns(
    inputs: &[&Input],
    location: Option<&Location>,
    options: &TextOptions,
) -> Result<Vec<FoundColumn>> {
    let mut found: Vec<FoundColumn> = Vec::new();
    let position = |found: &[FoundColumn], name: &str| {
        found
            .iter()
            .position(|other| column_name(&other.column.name) == column_name(name))
    };
    let column = |name: &str, value_type: ValueType, is_guessed| {
        let is_checked =
            value_type == ValueType::Text || value_type.arrow().is_integer() || is_guessed;
        let cells = match is_checked && options.declared(name).is_none() {
            true => CellRule::Inferred,
            false => CellRule::Declared,
        };
        FoundColumn {
            column: SourceColumn {
                name: name.to_owned(),
                value_type,
                optional: false,
                cells,
                hashing: None,
            },
            is_guessed,
            why_text: None,
        }
    };
    let of_kind = |kind: ColumnType| ValueType::of(&kind.data_type()).unwrap_or(ValueType::Text);

    let schemas: Vec<_> = inputs
        .iter()
        .filter_map(|input| Some((input.name.as_str(), input.schema()?)))
        .collect();
    for field in unite(
        schemas
            .iter()
            .map(|(name, schema)| (*name, schema.as_ref())),
    )? {
        found.extend(ValueType::of(field.data_type()).map(|of| column(field.name(), of, false)));
    }
    for format in [FileFormat::Csv, FileFormat::Json] {
        let files = inputs.iter().filter_map(|input| match &input.body {
            Body::Text(file, own) if *own == format => Some(file.as_ref().clone()),
            _ => None,
        });
        let files: Vec<_> = files.collect();
        let Some(location) = location.filter(|_| !files.is_empty()).cloned() else {
            continue;
        };
        for text in infer_columns(&Listing { location, files }, format, options)? {
            if position(&found, &text.name).is_none() {
                let typed = column(
                    &text.name,
                    of_kind(text.kind.unwrap_or(ColumnType::Text)),
                    text.inferred,
                );
                found.push(FoundColumn {
                    why_text: text.why_text(),
                    ..typed
                });
            }
        }
    }

    let mut folders = BTreeMap::<String, (&str, Vec<&str>)>::new();
    for (name, value) in inputs.iter().flat_map(|input| &input.folders) {
        folders
            .entry(column_name(name))
            .or_insert((name, Vec::new()))
            .1
            .extend(value.as_deref());
    }
    let finer = inputs.iter().find_map(|input| input.finer());
    let own_folders = finer
        .map(|finer| finer.definition.folders())
        .unwrap_or_default();
    for (name, values) in folders.into_values() {
        let own = own_folders
            .iter()
            .find(|(own, _)| own == name)
            .map(|&(_, kind)| kind);
        let kind = own
            .or(options.declared(name))
            .unwrap_or_else(|| folder_type(values.into_iter()));
        match position(&found, name) {
            // The columns of our own tables are not replaced.
            Some(_) if finer.is_some() => {}
            Some(at) => found[at].column.value_type = of_kind(kind),
            None => found.push(column(name, of_kind(kind), false)),
        }
    }
    for FoundColumn { column, .. } in &mut found {
        let mut measures = inputs
            .iter()
            .filter_map(|input| input.finer())
            .flat_map(|finer| finer.definition.measures());
        column.hashing = measures
            .find(|measure| measure.name == column.name)
            .and_then(|measure| measure.hashing());
    }
    Ok(found)
}
