//! The input of `HllDistinctCount`: Criteo's synopses, whose sparse layout needs to be told its
//! precision.

use std::borrow::Cow;

use crate::error::{Error, Result};
use crate::hll::format::StoredId;
use crate::sketch::Spec;

pub(super) fn default_spec() -> Spec {
    "criteo".parse().expect("a known format")
}

/// The synopsis in a layout that describes itself. `stated` has the precision that the call gave.
pub(super) fn read(bytes: &[u8], stated: Option<Spec>) -> Result<Cow<'_, [u8]>> {
    let format = StoredId::detect(bytes)?;
    if format.name() != "criteo" {
        return Err(Error::Incompatible(format!(
            "expected a criteo synopsis, found {}; count it with cardinality(merge(sketch))",
            format.id().a_sketch()
        )));
    }
    let Some(stated) = stated else {
        return Ok(bytes.into());
    };
    let Ok(header) = format.inspect(bytes) else {
        return Ok(stated.describe(bytes)?.unwrap_or_default());
    };
    // The sparse synopses beside this one would be misread, and could not show it.
    if header.params.precision != stated.precision() {
        return Err(Error::Incompatible(format!(
            "the leading bits are given as {}, but a criteo synopsis has {}",
            stated.precision(),
            header.params.precision
        )));
    }
    Ok(bytes.into())
}
