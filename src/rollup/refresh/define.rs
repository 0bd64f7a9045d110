//! Fixes a new table's definition, and holds later runs and sources to it.

use std::collections::BTreeSet;
use std::fmt::Display;

use datafusion::common::{Result, exec_err};

use super::Rollup;
use super::clock::zone_name;
use super::ids::{self, natural_kind};
use super::input::{Holds, Input, Origin, Sampled};
use crate::Spec;
use crate::files::{ColumnType, TextOptions, folder_type, in_file};
use crate::rollup::table::{
    DATE, DateColumn, Definition, Grain, HOUR, ROW_COUNT, SKETCH_SUFFIX, TypedColumn,
};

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
    let spec = table.parsed_spec()?;
    let check = || {
        let stored = |columns: &[TypedColumn]| set(columns.iter().map(|column| &column.name));
        same("--count", stored(&table.ids), Some(set(rollup.ids.iter())))?;
        same("--by", stored(&table.keys), Some(set(rollup.keys.iter())))?;
        let date = table.date.as_ref().map_or("", |date| &date.column);
        same("--date", date, Some(rollup.date.as_deref().unwrap_or("")))?;
        if let Some(date) = &table.date {
            same("--grain", date.grain, rollup.grain)?;
            same("--timezone", &date.timezone, zone)?;
        }
        same("--spec", &table.spec, rollup.spec)?;
        table.ids.iter().try_for_each(|id| {
            let asked = rollup
                .id_type
                .map(|id_type| ids::asked(id, id_type, spec).hashed_as());
            same("--id-type", id.hashed_as(), asked)
        })
    };
    check().map_err(in_file(&rollup.table))
}

/// The definition of a new table, from its options and its first sources.
pub fn define(rollup: &Rollup, inputs: &[Input], options: &TextOptions) -> Result<Definition> {
    let specs = inputs.iter().map(spec_of).collect::<Result<Vec<_>>>()?;
    let lowest = Sampled::lowest(specs.into_iter().flatten()).map(|lowest| lowest.spec);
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
    let date = rollup.date.clone().map(|column| DateColumn {
        column,
        grain: rollup.grain.or(coarse).unwrap_or(Grain::Day),
        timezone: zone,
    });
    let key = |key: &String| Ok(TypedColumn::new(key, key_kind(key, inputs, options)?));
    let keys = rollup.keys.iter().map(key).collect::<Result<_>>()?;
    let id = |id: &String| ids::choose(id, rollup.id_type, spec, inputs, options);
    let ids = rollup.ids.iter().map(id).collect::<Result<_>>()?;
    Ok(Definition::new(date, keys, ids, spec.to_string()))
}

fn spec_of(input: &Input) -> Result<Option<Sampled>> {
    match &input.holds {
        Holds::Events => Ok(None),
        Holds::Sketches(source) => Ok(Some(Sampled {
            spec: source.spec.parse().map_err(in_file(input.name()))?,
            is_empty: false,
        })),
        Holds::ForeignSketches(spec) => Ok(Some(*spec)),
    }
}

/// How a sketch table is partitioned, if `column` names its dates.
pub fn dating_of<'a>(input: &'a Input, column: &str) -> Option<&'a DateColumn> {
    let Holds::Sketches(source) = &input.holds else {
        return None;
    };
    let dating = source.date.as_ref();
    dating.filter(|date| column == DATE || column == date.column)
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
        let Some(Sampled {
            spec: theirs,
            is_empty,
        }) = spec_of(input)?
        else {
            continue;
        };
        // Another system's bytes tell their format, but not always its choice of hash.
        let alike = match input.holds {
            _ if theirs.format() != spec.format() => theirs.reduces_to(spec),
            Holds::Sketches(_) => theirs.expect_hash_of(spec).is_ok(),
            _ => true,
        };
        if !alike || (theirs.precision() < spec.precision() && !is_empty) {
            return exec_err!("{name} holds sketches of {theirs}, which cannot become {spec}");
        }
        // No count fills a register that holds this rank.
        const AMPLE_RANK: u8 = 31;
        let [own, other] = [spec, theirs].map(|spec| spec.format.max_rank(spec.params));
        if other < own.min(AMPLE_RANK) && !is_empty {
            return exec_err!(
                "{name} holds sketches of {theirs}, whose registers may be full; in the wider ones of \
                 {spec} they would count too low, so keep their bits"
            );
        }
        let Holds::Sketches(source) = &input.holds else {
            continue;
        };
        for ours in &table.ids {
            if let Some(theirs) = source.id(&ours.name).filter(|&theirs| theirs != ours) {
                let (id, other, kind) = (&ours.name, theirs.hashed_as(), ours.hashed_as());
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
