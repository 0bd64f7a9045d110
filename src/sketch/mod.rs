//! [`Sketch`] and [`Spec`]: sketches for programs, with no query engine.

mod base;
mod convert;
mod intervals;
mod spec;
mod value;

pub use base::Sketch;
#[cfg(feature = "datafusion")]
pub(crate) use intervals::overlap;
pub use intervals::{Bounds, Overlap};
pub use spec::Spec;
pub use value::Value;
