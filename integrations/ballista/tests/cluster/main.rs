//! Tests against a scheduler and two executors, which each test starts as processes on loopback.
//!
//! They need Linux, for a second loopback address and for `/proc`.

mod cluster;
mod commands;
mod data;
mod failures;
mod grouping_sets;
mod queries;
mod rollup;
mod s3;
mod serialization;
mod shuffle;
mod sql;
mod tap;

use datafusion_hll_ballista::datafusion_hll::{self, datafusion};
