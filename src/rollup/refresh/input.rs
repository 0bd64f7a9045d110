//! A source file that is ready to be read, and where it keeps each column.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use futures::TryStreamExt;

use super::lineage::mark;
use super::plan::Read;
use crate::files::{FileFormat, Folders, ParquetFile, folder_value};
use crate::rollup::table::{Absorbed, Definition, SKETCH_SUFFIX};
use crate::{Sketch, Spec};

pub struct Input {
    pub read: Read,
    pub body: Body,
    pub holds: Holds,
    /// If the file is a partition of one of our tables, a mark for each of its sources.
    pub sources: Vec<String>,
    folders: Folders,
}

pub enum Body {
    Text(FileFormat),
    Parquet(ParquetFile),
}

pub enum Holds {
    Events,
    /// A partition of one of our tables.
    Sketches(Definition),
    /// Another system's sketches, which do not say what they hashed.
    ForeignSketches(Sampled),
}

/// The spec of a table, or of the coarsest of the first sketches in a column.
#[derive(Clone, Copy)]
pub struct Sampled {
    pub spec: Spec,
    /// Then its precision is no limit on a union's.
    pub is_empty: bool,
}

impl Sampled {
    /// The one of these that limits the precision of their union.
    pub fn lowest(all: impl IntoIterator<Item = Self>) -> Option<Self> {
        (all.into_iter()).min_by_key(|one| (one.is_empty, one.spec.precision()))
    }
}

#[derive(Clone)]
pub enum Origin {
    Folder(Option<String>),
    /// A Parquet column, by position.
    Stored(usize, DataType),
    /// A CSV column or a JSON key, if the file has it.
    Cell,
}

impl Input {
    pub async fn open(read: Read, ids: &[String]) -> Result<Self> {
        let (body, holds) = match read.file.format().await? {
            FileFormat::Parquet => {
                let file = ParquetFile::open(read.file.clone()).await?;
                let holds = match Definition::of(&file)? {
                    Some(definition) => Holds::Sketches(definition),
                    None => foreign_sketches(&file, ids).await?,
                };
                (Body::Parquet(file), holds)
            }
            format => (Body::Text(format), Holds::Events),
        };
        let sources = match (&body, &holds) {
            (Body::Parquet(file), Holds::Sketches(_)) => Absorbed::all_of(file)?,
            _ => Vec::new(),
        };
        Ok(Self {
            sources: sources.iter().map(|source| mark(&source.id.url)).collect(),
            folders: read.file.all_partitions(),
            read,
            body,
            holds,
        })
    }

    pub fn name(&self) -> &str {
        &self.read.file.name
    }

    pub fn holds_events(&self) -> bool {
        matches!(self.holds, Holds::Events)
    }

    /// As in Hive, a folder takes the place of a column of the same name, except in our own tables.
    pub fn origin(&self, column: &str) -> Result<Origin> {
        let is_ours = matches!((&self.body, &self.holds), (Body::Parquet(file), Holds::Sketches(_)) if file.column(column).is_some());
        if let Some(value) = folder_value(&self.folders, column).filter(|_| !is_ours) {
            return Ok(Origin::Folder(value.map(str::to_owned)));
        }
        let Body::Parquet(file) = &self.body else {
            return Ok(Origin::Cell);
        };
        let Some(at) = file.column(column) else {
            let fields = file.schema.fields().iter();
            let mut names: Vec<_> = fields.map(|field| field.name().as_str()).collect();
            names.extend(self.folders.iter().map(|(name, _)| name.as_str()));
            let (name, names) = (self.name(), names.join(", "));
            return exec_err!("{name} has no column {column}, only {names}");
        };
        Ok(Origin::Stored(
            at,
            file.schema.field(at).data_type().clone(),
        ))
    }

    /// Where the values or the sketches of a counted column are.
    pub fn id_origin(&self, id: &str) -> Result<Origin> {
        let Holds::Sketches(definition) = &self.holds else {
            return self.origin(id);
        };
        let counted: Vec<_> = definition.ids.iter().map(|id| id.name.as_str()).collect();
        if !counted.contains(&id) {
            let (name, counted) = (self.name(), counted.join(", "));
            return exec_err!("{name} is part of a sketch table that counts {counted}, not {id}");
        }
        self.origin(&format!("{id}{SKETCH_SUFFIX}"))
    }
}

/// Hashing sketches as if they were ids would count the sketches, so a column of bytes is looked at.
async fn foreign_sketches(file: &ParquetFile, ids: &[String]) -> Result<Holds> {
    let mut specs = Vec::new();
    for at in ids.iter().filter_map(|id| file.column(id)) {
        match file.schema.field(at).data_type() {
            DataType::BinaryView => specs.extend(first_spec(file, at).await?),
            _ => specs.push(None),
        }
    }
    match Sampled::lowest(specs.iter().flatten().copied()) {
        None => Ok(Holds::Events),
        Some(spec) if specs.iter().all(Option::is_some) => Ok(Holds::ForeignSketches(spec)),
        Some(_) => exec_err!(
            "{}: some counted columns hold sketches and some do not; roll them up separately",
            file.file.name
        ),
    }
}

/// What the first values of a column are, unless it has none: sketches, or else ids. NULLs and values of
/// no bytes say nothing, and empty sketches too little.
async fn first_spec(file: &ParquetFile, column: usize) -> Result<Option<Option<Sampled>>> {
    const SAMPLE: usize = 8;
    /// Now and then an id is a valid sketch by chance, so short ones must not be outnumbered.
    const LONGEST_ID: usize = 32;
    let mut batches = file.read(&[column], 0..file.metadata.num_row_groups(), 64)?;
    let (mut sketches, mut filled, mut others) = (0, 0, 0);
    let (mut lowest, mut longest) = (None, 0);
    while filled + others < SAMPLE
        && let Some(batch) = batches.try_next().await?
    {
        let values = cast(batch.column(0), &DataType::BinaryView)?;
        let values = values.as_binary_view().iter().flatten();
        for bytes in values.filter(|bytes| !bytes.is_empty()) {
            let Ok(sketch) = Sketch::from_bytes(bytes) else {
                others += 1;
                continue;
            };
            let (spec, is_empty) = (sketch.spec(), sketch.is_empty());
            (sketches, filled) = (sketches + 1, filled + usize::from(!is_empty));
            longest = longest.max(bytes.len());
            lowest = Sampled::lowest(lowest.into_iter().chain([Sampled { spec, is_empty }]));
        }
    }
    let are_sketches = sketches >= others || longest > LONGEST_ID;
    Ok((sketches + others > 0).then_some(lowest.filter(|_| are_sketches)))
}
