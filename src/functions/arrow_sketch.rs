//! A sketch that takes Arrow arrays, for the Python package.

use datafusion::arrow::array::Array;
use datafusion::common::Result;

use super::{Constant, aggregate, failed};
use crate::error::Error;
use crate::sketch::{Sketch, Spec};

/// The name in messages.
const NAME: &str = "Sketch";

/// The inside of Python's `Sketch`. This is no API: it may change in any release.
#[derive(Debug, Clone)]
pub struct ArrowSketch {
    sketch: Sketch,
    /// Some formats have two hashes, and bytes do not say which made them. A spec does.
    hash_is_stated: bool,
}

impl ArrowSketch {
    /// An empty sketch.
    pub fn new(spec: Spec) -> Self {
        Self {
            sketch: Sketch::new(spec),
            hash_is_stated: true,
        }
    }

    /// Reads `bytes` as `to_hyperloglog` does. A `spec` of their format also states their hash.
    pub fn read(bytes: &[u8], spec: Option<&str>) -> Result<Self, Error> {
        let stated: Option<Spec> = spec.map(str::parse).transpose()?;
        let description =
            spec.and_then(|text| Constant::read_description(NAME, &text.into()).ok()?);
        let mut read = Self {
            sketch: match description {
                Some(spec) => Sketch::from_bytes_as(bytes, spec)?,
                None => Sketch::from_bytes(bytes)?,
            },
            hash_is_stated: false,
        };
        stated.map_or(Ok(()), |spec| read.take_hash_of(spec))?;
        Ok(read)
    }

    /// The sketch, to be read.
    pub fn sketch(&self) -> &Sketch {
        &self.sketch
    }

    /// The spec with which [`read`](Self::read) makes this sketch of its bytes again.
    pub fn stated_spec(&self) -> Option<Spec> {
        self.hash_is_stated.then(|| self.sketch.spec())
    }

    /// Adds the values as `approx_set` does. After an error the sketch is unchanged.
    pub fn insert(&mut self, values: &dyn Array) -> Result<()> {
        let spec = self.sketch.spec();
        if let Some(state) = aggregate::state_of(NAME, spec, values)? {
            let merged = self.sketch.merge_state(spec, &state);
            merged.map_err(failed(NAME))?;
            self.hash_is_stated = true;
        }
        Ok(())
    }

    /// Makes this the union of the two. After an error the sketch is unchanged.
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        let mut union = self.clone();
        if let Some(spec) = other.stated_spec() {
            union.take_hash_of(spec)?;
        }
        union.sketch.merge(&other.sketch)?;
        *self = union;
        Ok(())
    }

    /// Does nothing for a spec of another format, and fails if another hash was stated before.
    fn take_hash_of(&mut self, spec: Spec) -> Result<(), Error> {
        let own = self.sketch.spec();
        if own.format != spec.format {
            return Ok(());
        }
        if let Err(differs) = own.format.expect_one_hash(own.params, spec.params) {
            if self.hash_is_stated {
                return Err(differs);
            }
            let mut relabelled = Sketch::new(spec);
            relabelled.merge(&self.sketch)?;
            self.sketch = relabelled;
        }
        self.hash_is_stated = true;
        Ok(())
    }
}
