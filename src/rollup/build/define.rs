//! Fixes a new table's definition, and holds later runs and sources to it.

use std::collections::BTreeSet;
use std::fmt::Display;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};

use super::clock::zone_name;
use super::convert::hashes_bits;
use super::input::{Holds, Input, Origin};
use super::{IdType, Rollup};
use crate::Spec;
use crate::format::Kind;
use crate::rollup::table::{
    DATE, Dating, Definition, Grain, HOUR, Named, ROW_COUNT, SKETCH_SUFFIX, hash_alike,
};
use crate::source::{ColumnType, TextOptions, folder_type, in_file};

/// Refuses options that no source could make right.
pub fn check_options(rollup: &Rollup) -> Result<()> {
    if rollup.ids.is_empty() {
        return exec_err!("name a column to count with --count");
    }
    if rollup.date.is_none() && (rollup.grain.is_some() || rollup.timezone.is_some()) {
        return exec_err!("--grain and --timezone need --date");
    }
    rollup.timezone.as_deref().map(zone_name).transpose()?;
    let mut columns = BTreeSet::from([ROW_COUNT.to_owned()]);
    columns.extend(rollup.date.as_ref().map(|_| DATE.to_owned()));
    columns.extend((rollup.grain == Some(Grain::Hour)).then(|| HOUR.to_owned()));
    let sketches = rollup.ids.iter().map(|id| id.clone() + SKETCH_SUFFIX);
    for name in sketches.chain(rollup.keys.iter().cloned()) {
        if !columns.insert(name.clone()) {
            return exec_err!(
                "the table would have two columns named {name}; leave one out of --by or --count"
            );
        }
    }
    rollup.spec.map_or(Ok(()), check_spec)
}

fn check_spec(spec: Spec) -> Result<()> {
    if spec.caps_unions() {
        return exec_err!(
            "{spec} clips its registers at a fixed height, and a table is merged again and again; \
             choose more bits with --spec"
        );
    }
    Ok(())
}

/// Refuses options that differ from those that the table was made with.
pub fn check_same(rollup: &Rollup, table: &Definition) -> Result<()> {
    fn same(flag: &str, made: impl Display, asked: Option<impl Display>) -> Result<(), String> {
        let (made, asked) = (made.to_string(), asked.map(|asked| asked.to_string()));
        let spell = |value: &str| match value {
            "" => format!("no {flag}"),
            _ => format!("{flag} {value}"),
        };
        match asked.filter(|asked| *asked != made) {
            None => Ok(()),
            Some(asked) => Err(format!(
                "the table was made with {}, and this run has {}; use the same, or make another table",
                spell(&made),
                spell(&asked)
            )),
        }
    }
    fn set<'a>(names: impl Iterator<Item = &'a String>) -> String {
        Vec::from_iter(names.map(String::as_str).collect::<BTreeSet<_>>()).join(",")
    }
    let zone = rollup.timezone.as_deref().map(zone_name).transpose()?;
    let check = || {
        let stored = |columns: &[Named]| set(columns.iter().map(|column| &column.name));
        same("--count", stored(&table.ids), Some(set(rollup.ids.iter())))?;
        same("--by", stored(&table.keys), Some(set(rollup.keys.iter())))?;
        let date = table.date.as_ref().map_or("", |date| &date.column);
        same("--date", date, Some(rollup.date.as_deref().unwrap_or("")))?;
        if let Some(date) = &table.date {
            same("--grain", date.grain, rollup.grain)?;
            same("--timezone", &date.timezone, zone)?;
        }
        same("--spec", &table.spec, rollup.spec)?;
        let mut ids = table.ids.iter();
        ids.try_for_each(|id| same("--id-type", id.kind, rollup.id_type.map(kind_of)))
    };
    check().map_err(in_file(&rollup.table))
}

/// The definition of a new table, from its options and its first sources.
pub fn define(rollup: &Rollup, inputs: &[Input], options: &TextOptions) -> Result<Definition> {
    let specs = inputs.iter().map(spec_of).collect::<Result<Vec<_>>>()?;
    let lowest = specs.into_iter().flatten().min_by_key(Spec::precision);
    let spec = rollup.spec.or(lowest).unwrap_or_default();
    check_spec(spec)?;

    let inherited = inputs
        .iter()
        .find_map(|input| dating_of(input, rollup.date.as_ref()?));
    let zone = rollup.timezone.as_deref();
    let zone = zone_name(
        zone.or(inherited.map(|date| &*date.timezone))
            .unwrap_or("UTC"),
    )?;
    let coarse = inherited
        .map(|date| date.grain)
        .filter(|&grain| grain != Grain::Hour);
    let date = rollup.date.clone().map(|column| Dating {
        column,
        grain: rollup.grain.or(coarse).unwrap_or(Grain::Day),
        timezone: zone,
    });
    let named = |names: &[String], kind: &dyn Fn(&str) -> Result<ColumnType>| {
        let named = names.iter().cloned();
        let named = named.map(|name| kind(&name).map(|kind| Named { name, kind }));
        named.collect::<Result<Vec<_>>>()
    };
    let keys = named(&rollup.keys, &|key| key_kind(key, inputs, options))?;
    let ids = named(&rollup.ids, &|id| {
        id_kind(id, rollup, spec, inputs, options)
    })?;
    Ok(Definition::new(date, keys, ids, spec.to_string()))
}

fn kind_of(id_type: IdType) -> ColumnType {
    match id_type {
        IdType::Integer => ColumnType::Integer,
        IdType::Text => ColumnType::Text,
    }
}

fn spec_of(input: &Input) -> Result<Option<Spec>> {
    match &input.holds {
        Holds::Events => Ok(None),
        Holds::Sketches(source) => source.spec.parse().map(Some).map_err(in_file(input.name())),
        Holds::ForeignSketches(spec) => Ok(Some(*spec)),
    }
}

/// How a sketch table is partitioned, if `column` names its dates.
pub fn dating_of<'a>(input: &'a Input, column: &str) -> Option<&'a Dating> {
    let Holds::Sketches(source) = &input.holds else {
        return None;
    };
    let dating = source.date.as_ref();
    dating.filter(|date| column == DATE || column == date.column)
}

/// The kind that holds a Parquet column's values, unless it has none.
fn natural_kind(data_type: &DataType) -> Option<ColumnType> {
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

fn key_kind(key: &str, inputs: &[Input], options: &TextOptions) -> Result<ColumnType> {
    use ColumnType::{Double, Integer, Text, Unsigned};
    let (mut kinds, mut folders) = (Vec::new(), Vec::new());
    for input in inputs {
        match input.origin(key)? {
            Origin::Folder(value) => folders.extend(value),
            Origin::Stored(_, data_type) => kinds.extend(natural_kind(&data_type)),
            Origin::Cell => {}
        }
    }
    if !folders.is_empty() {
        kinds.push(folder_type(folders.iter().map(String::as_str)));
    }
    let both = |a, b| match (a, b) {
        _ if a == b => a,
        (Integer | Unsigned, Integer | Unsigned) => Integer,
        (Integer | Double, Integer | Double) => Double,
        _ => Text,
    };
    let found = kinds.into_iter().reduce(both);
    Ok(options.declared(key).or(found).unwrap_or(Text))
}

fn id_kind(
    id: &str,
    rollup: &Rollup,
    spec: Spec,
    inputs: &[Input],
    options: &TextOptions,
) -> Result<ColumnType> {
    use ColumnType::{Binary, Double, Integer, Text, Unsigned};
    let takes_text = spec.accepts(Kind::Text);
    match rollup.id_type {
        Some(IdType::Text) if !takes_text => {
            return exec_err!("the {} format counts only integers", spec.format());
        }
        Some(id_type) => return Ok(kind_of(id_type)),
        None if !takes_text => return Ok(Integer),
        None => {}
    }
    let mut first: Option<(ColumnType, &str)> = None;
    for input in inputs {
        let kind = match (input.id_origin(id)?, &input.holds) {
            (_, Holds::Sketches(source)) => sketched_kind(source, id),
            (_, Holds::ForeignSketches(_)) => {
                return exec_err!(
                    "{}: {id} holds another system's sketches; say what they counted with --id-type",
                    input.name()
                );
            }
            (Origin::Stored(_, data_type), _) => natural_kind(&data_type),
            _ => options.declared(id),
        };
        let kind = match kind {
            None => continue,
            Some(Unsigned) if !hashes_bits(spec) => Text,
            // Floats are what pandas makes of integers with a blank among them.
            Some(Integer | Unsigned | Double) => Integer,
            Some(Binary) => Binary,
            Some(_) => Text,
        };
        let (other, name) = *first.get_or_insert((kind, input.name()));
        if other != kind && input.holds_events() {
            return exec_err!(
                "{id} is {other} in {name} and {kind} in {}, which hash differently; choose one with --id-type",
                input.name()
            );
        }
    }
    Ok(first.map_or(Text, |(kind, _)| kind))
}

fn sketched_kind(source: &Definition, id: &str) -> Option<ColumnType> {
    let found = source.ids.iter().find(|other| other.name == id);
    found.map(|id| id.kind)
}

/// Refuses sketches that cannot be merged into the table.
pub fn check_sources(table: &Definition, inputs: &[Input]) -> Result<()> {
    let spec = table.parsed_spec()?;
    let first = |events: bool| inputs.iter().find(|input| input.holds_events() == events);
    if let (Some(events), Some(sketches)) = (first(true), first(false)) {
        return exec_err!(
            "{} holds events and {} sketches, perhaps of the same events; choose some files with a glob",
            events.name(),
            sketches.name()
        );
    }
    for input in inputs {
        let name = input.name();
        let Some(theirs) = spec_of(input)? else {
            continue;
        };
        // Another system's bytes tell their format, but not always its choice of hash.
        let alike = match input.holds {
            Holds::Sketches(_) => hash_alike(&theirs.to_string(), &table.spec),
            _ => theirs.format() == spec.format(),
        };
        if !alike || theirs.precision() < spec.precision() {
            return exec_err!("{name} holds sketches of {theirs}, which cannot become {spec}");
        }
        let Holds::Sketches(source) = &input.holds else {
            continue;
        };
        for Named { name: id, kind } in &table.ids {
            if let Some(other) = sketched_kind(source, id).filter(|other| other != kind) {
                return exec_err!(
                    "{name} sketched {id} as {other}, and this table as {kind}; merged, they would count an id twice"
                );
            }
        }
        if let Some(ours) = &table.date
            && let Some(theirs) = dating_of(input, &ours.column)
            && !(theirs.grain.divides(ours.grain) && theirs.timezone == ours.timezone)
        {
            return exec_err!(
                "{name} covers one {} in {}, which is not part of one {} in {}",
                theirs.grain,
                theirs.timezone,
                ours.grain,
                ours.timezone
            );
        }
    }
    Ok(())
}
