//! The execution nodes that take the place of DataFusion's own in an aggregation of sketches.
//! The optimizer rules that put them in a plan are in `planner`.

mod calls;
mod first_stage;
mod groups;
#[cfg(feature = "rollup")]
mod sorted_final;

pub(crate) use calls::is_ours;
#[cfg(feature = "rollup")]
pub(crate) use calls::{is_plain, merges_freely};
pub(crate) use first_stage::HllAggregateExec;
pub(crate) use groups::KeyCache;
#[cfg(feature = "rollup")]
pub(crate) use sorted_final::SortedFinalExec;
