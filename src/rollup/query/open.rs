//! Opens the files of a table that a count needs, and checks that they belong together.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, SchemaBuilder};
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, exec_err};
use datafusion::datasource::empty::EmptyTable;
use datafusion::prelude::SessionContext;

use super::{Count, remote};
use crate::files::{
    DataFile, FileFormat, Listing, Location, ParquetFile, ParquetTable, TextOptions, column_name,
    folder_value, list,
};
use crate::functions::binary::is_binary;
use crate::rollup::distributed::is_client;
use crate::rollup::table::{
    DATE, Day, DayRange, Definition, Grain, HOUR, SKETCH_SUFFIX, Storage, StoredTable, UNFINISHED,
};

pub struct CountedTable {
    pub provider: Arc<dyn TableProvider>,
    /// `None` if another system wrote the table.
    definition: Option<Definition>,
    /// The first days of the periods in range, if the dates are folders.
    pub days: Option<BTreeSet<Day>>,
    pub is_unfinished: bool,
    name: String,
    date: String,
}

impl CountedTable {
    pub async fn new(count: &Count, range: DayRange, ctx: &SessionContext) -> Result<Self> {
        let location = Location::of(&ctx.runtime_env(), &count.table)?;
        let storage = Storage::new(location.clone());
        let date = count.date.clone().unwrap_or(DATE.to_owned());
        let all = list(&location).await?;
        let (mut files, mut days) = (all.clone(), None);
        let has_folder = |file: &DataFile| folder_value(&file.partitions, &date).is_some();
        if !range.is_everything() && all.iter().all(has_folder) {
            let days = days.insert(BTreeSet::new());
            files.clear();
            for file in &all {
                if let Some(day) = day_of(file, &date)?.filter(|&day| range.overlaps((day, day))) {
                    days.insert(day);
                    files.push(file.clone());
                }
            }
        }
        let stored = match files.is_empty() {
            true => StoredTable::definition(&storage).await?,
            false => None,
        };
        let (provider, definition) = match stored {
            Some(definition) => (no_rows(&definition), Some(definition)),
            None => open(ctx, Listing::new(&location, all)?, files).await?,
        };
        let is_unfinished = definition.is_some() && storage.get(UNFINISHED).await?.is_some();
        let opened = Self {
            provider,
            name: count.table.clone(),
            definition,
            days,
            is_unfinished,
            date,
        };
        opened.check_periods(count.per, range)?;
        Ok(opened)
    }

    /// Another system's table is taken to have days.
    pub fn grain(&self) -> Grain {
        let grain = self.definition.as_ref().and_then(Definition::grain);
        grain.unwrap_or(Grain::Day)
    }

    /// A sketch cannot be split, so a question must take whole periods.
    fn check_periods(&self, per: Option<Grain>, range: DayRange) -> Result<()> {
        let (name, grain) = (&self.name, self.grain());
        match per {
            Some(Grain::Hour) => {
                return exec_err!("--per takes day, week or month; for hours, use --by ds,hour");
            }
            Some(per) if !grain.divides(per) => {
                return exec_err!(
                    "{name} has a sketch for each {grain}, so it cannot count per {per}"
                );
            }
            _ => {}
        }
        match range.splitting_end(grain) {
            Some((flag, day, edge)) => exec_err!(
                "{name} has a sketch for each {grain}, and {flag} {day} would split one; use {flag} {edge}"
            ),
            None => Ok(()),
        }
    }

    pub fn column(&self, name: &str) -> Result<FieldRef> {
        let schema = self.provider.schema();
        let alike = |field: &&FieldRef| column_name(field.name()) == column_name(name);
        let exact = schema.fields().find(name).map(|(_, field)| field);
        match exact.or_else(|| schema.fields().iter().find(alike)) {
            Some(field) => Ok(Arc::clone(field)),
            None => {
                let names: Vec<_> = schema.fields().iter().map(|f| f.name().as_str()).collect();
                exec_err!(
                    "{} has no column {name}, only {}",
                    self.name,
                    names.join(", ")
                )
            }
        }
    }

    pub fn date_column(&self) -> Result<FieldRef> {
        self.column(&self.date)
            .or_else(|error| exec_err!("{}; name its column of dates with --date", error.message()))
    }

    /// The sketch columns that were asked for, or else all of them.
    pub fn sketches(&self, asked: &[String]) -> Result<Vec<FieldRef>> {
        let suffixed = |name: &str| self.column(&format!("{name}{SKETCH_SUFFIX}"));
        let named = |name: &String| suffixed(name).or_else(|_| self.column(name));
        let fields: Vec<_> = match (&self.definition, asked) {
            (Some(table), []) => {
                (table.ids.iter().map(|id| named(&id.name))).collect::<Result<_>>()?
            }
            (None, []) => {
                let schema = self.provider.schema();
                schema
                    .fields()
                    .iter()
                    .filter(|field| is_binary(field.data_type()))
                    .cloned()
                    .collect()
            }
            _ => asked.iter().map(named).collect::<Result<_>>()?,
        };
        match fields.iter().find(|field| !is_binary(field.data_type())) {
            Some(field) => exec_err!("{} holds {}, not sketches", field.name(), field.data_type()),
            None if fields.is_empty() => exec_err!(
                "{} has no column of sketches; make a table of them with hll rollup",
                self.name
            ),
            None => Ok(fields),
        }
    }
}

/// The chosen `files` of a listing as a table, with their definition if they are ours.
async fn open(
    ctx: &SessionContext,
    mut listing: Listing,
    files: Vec<DataFile>,
) -> Result<(Arc<dyn TableProvider>, Option<Definition>)> {
    let folders = listing.partition_columns(&TextOptions::default());
    match files.is_empty() {
        // The query passes over this file, but its footer gives the columns.
        true => listing.files.truncate(1),
        false => listing.files = files,
    }
    if listing.format().await? != FileFormat::Parquet {
        return exec_err!(
            "{} is not Parquet, so it is not a sketch table; make one with hll rollup",
            listing.files[0].name
        );
    }
    let files = ParquetFile::open_all(listing.files).await?;
    let definition = common_definition(&files)?;
    let provider: Arc<dyn TableProvider> = match is_client(ctx) {
        true => Arc::new(remote::table(ctx, files, folders)?),
        false => Arc::new(ParquetTable::of(files, folders)?),
    };
    Ok((provider, definition))
}

fn no_rows(table: &Definition) -> Arc<dyn TableProvider> {
    let folders = [(DATE, DataType::Date32), (HOUR, DataType::Int64)];
    let depth = table
        .grain()
        .map_or(0, |grain| 1 + usize::from(grain == Grain::Hour));
    let mut schema = SchemaBuilder::from(table.schema().fields());
    for (name, data_type) in folders.into_iter().take(depth) {
        schema.push(Field::new(name, data_type, true));
    }
    Arc::new(EmptyTable::new(Arc::new(schema.finish())))
}

fn day_of(file: &DataFile, column: &str) -> Result<Option<Day>> {
    match folder_value(&file.partitions, column).flatten() {
        None => Ok(None),
        Some(value) => match Day::parse(value) {
            None => exec_err!(
                "{}: its folder's {column}, {value:?}, is not a date",
                file.name
            ),
            day => Ok(day),
        },
    }
}

/// The definition that all the files share, precision aside. A glob can gather several tables.
fn common_definition(files: &[ParquetFile]) -> Result<Option<Definition>> {
    let first = Definition::of(&files[0])?;
    for file in &files[1..] {
        let difference = match (&first, &Definition::of(file)?) {
            (None, None) => continue,
            (Some(a), Some(b)) => match difference(a, b) {
                Some(difference) => difference,
                None => continue,
            },
            _ => "only one says what kind of id it sketched".to_owned(),
        };
        let (a, b) = (&files[0].file.name, &file.file.name);
        return exec_err!("{a} and {b} cannot be merged: {difference}");
    }
    Ok(first)
}

fn difference(a: &Definition, b: &Definition) -> Option<String> {
    let ids = |table: &Definition| {
        let ids = table
            .ids
            .iter()
            .map(|id| format!("{} as {}", id.name, id.hashed_as()));
        Vec::from_iter(ids.collect::<BTreeSet<_>>()).join(", ")
    };
    let clock = |table: &Definition| (table.date.clone()).map(|date| (date.grain, date.timezone));
    let keys = |table: &Definition| BTreeSet::from_iter(table.keys.iter().map(|k| k.name.clone()));
    let hash = |table: &Definition| Some(table.parsed_spec().ok()?.hash_text());
    Some(match () {
        () if ids(a) != ids(b) => format!("one sketched {} and the other {}", ids(a), ids(b)),
        () if hash(a) != hash(b) => {
            format!("one is {} and the other {}", a.spec, b.spec)
        }
        () if clock(a) != clock(b) => "their grains or time zones differ".to_owned(),
        () if keys(a) != keys(b) => "their keys differ".to_owned(),
        () => return None,
    })
}
