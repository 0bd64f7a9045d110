//! What the plugin adds to planning, and the calls that install it all.

mod calls;
mod install;
mod options;
mod partial;
mod types;

pub use install::{install, install_in_builder, register_all};
#[cfg(feature = "rollup")]
pub(crate) use partial::{FirstStage, is_plain};
