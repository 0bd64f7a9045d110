//! From one form of a [`Sketch`] to another: its precision, register width and layout.

use std::borrow::Cow;

use super::base::Sketch;
use super::spec::Spec;
use crate::error::{Error, Result};
use crate::hll::format::StoredId;
use crate::hll::registers::Params;

impl Spec {
    /// `bytes` if they are a valid sketch of any format. Otherwise they are read as a sketch of this
    /// spec and returned in a layout that describes itself; `None` is their system's NULL.
    pub(crate) fn describe<'a>(&self, bytes: &'a [u8]) -> Result<Option<Cow<'a, [u8]>>> {
        let Err(fault) = StoredId::inspect_any(bytes) else {
            return Ok(Some(bytes.into()));
        };
        Ok(self
            .format
            .describe(self.params, bytes, fault)?
            .map(Cow::Owned))
    }
}

impl Sketch {
    /// [`from_bytes`](Self::from_bytes), with a spec for bytes that do not describe themselves: a
    /// sparse Criteo synopsis, or Druid's version 0. Druid's NULL, no bytes, is an empty sketch.
    /// The precision must be the one that the synopsis was made with: a higher one goes undetected.
    /// Of a format with two hashes, the spec also says which one later values get.
    ///
    /// # Errors
    ///
    /// If the bytes are valid neither on their own nor as a sketch of `spec`.
    pub fn from_bytes_as(bytes: &[u8], spec: Spec) -> Result<Self, Error> {
        let described = spec.describe(bytes)?;
        let mut sketch = described.map_or(Ok(Self::new(spec)), |bytes| Self::from_bytes(&bytes))?;
        sketch.take_hash_of(spec);
        Ok(sketch)
    }

    /// Lowers the precision. The result is the sketch that the same values give at `precision`.
    ///
    /// # Errors
    ///
    /// If `precision` is above the sketch's own, or below the lowest of its format.
    pub fn fold(&mut self, precision: u8) -> Result<(), Error> {
        let lowest = *self.spec.format.precisions().start();
        if precision < lowest {
            return Err(Error::InvalidSpec(format!(
                "the lowest precision of {} is {lowest}, not {precision}",
                self.spec.format()
            )));
        }
        self.lower_to(Params {
            precision,
            ..self.spec.params
        })
    }

    /// Takes the precision and register width of `spec`, as SQL's `hll_convert` does. An `ultra`
    /// sketch can also become the `presto` sketch of the same values.
    ///
    /// # Errors
    ///
    /// If `spec` has another hash, or a higher precision and the sketch is not empty.
    pub fn convert(&mut self, spec: Spec) -> Result<(), Error> {
        if self.spec.reduces_to(spec) {
            let mut same_size = self.clone();
            same_size.convert(Spec {
                params: Params {
                    precision: spec.precision(),
                    ..self.spec.params
                },
                ..self.spec
            })?;
            *self = Self::from_bytes(&self.spec.format.reduce(&same_size.to_bytes())?)?;
            return Ok(());
        }
        if spec.format != self.spec.format {
            let (from, to) = (self.spec.format(), spec.format());
            let why = match spec.reduces_to(self.spec) {
                true => format!("{to} keeps what {from} has forgotten; build it from the values"),
                false => "their hashes differ".to_owned(),
            };
            return Err(Error::Incompatible(format!(
                "cannot convert {from} to {to}: {why}"
            )));
        }
        self.spec.expect_hash_of(spec)?;
        // An empty sketch has lost nothing, so it can take any precision.
        if self.is_empty() && spec.precision() > self.spec.precision() {
            *self = Self::new(spec);
        }
        self.lower_to(spec.params)
    }

    fn lower_to(&mut self, params: Params) -> Result<()> {
        let (own, precision) = (self.spec.precision(), params.precision);
        if precision > own {
            return Err(Error::Incompatible(format!(
                "cannot raise the precision of {} from {own} to {precision}",
                self.spec.format.id().a_sketch()
            )));
        }
        if params != self.spec.params {
            self.group().convert(params);
            (self.spec.params, self.original) = (params, None);
        }
        Ok(())
    }

    /// The bytes of the dense layout, as a cast to `P4HYPERLOGLOG` gives them.
    pub(crate) fn into_dense_bytes(mut self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.group().write_dense(&mut bytes)?;
        Ok(bytes)
    }
}
