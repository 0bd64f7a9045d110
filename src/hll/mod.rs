//! HyperLogLog sketches: their hashes, registers, stored formats and estimators. It needs no engine.

pub(crate) mod estimate;
pub(crate) mod format;
mod hash;
pub(crate) mod registers;
pub(crate) mod store;
