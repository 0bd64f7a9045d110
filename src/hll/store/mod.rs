//! The sketches of many groups in memory, and their partial states.
//!
//! The floors above see only [`SketchStore`] and [`Group`]. The loops over groups are compiled
//! once for each format, so a batch of input costs one virtual call.

mod by_precision;
mod formats;
mod insert;
mod pages;
mod sketches;
mod slots;
mod state;

pub(crate) use sketches::{Group, SketchStore};
