//! Reading files on a cluster's executors, with the readers and checks of a single process.
//!
//! The client lists the files and divides them into `parts`. A `table` of those goes to the
//! scheduler, which plans it as an `exec` over the parts held in memory. Ballista knows how to give
//! each task its own share of a table in memory, and would give every task all of any other leaf.

mod client;
pub mod cluster;
mod exec;
mod hash_reader;
mod json;
mod parts;
mod reading;
mod remote;
mod source_reader;
mod table;
mod table_reader;
mod wire;

pub use client::is_client;
pub use remote::{remote_files, remote_hashes, remote_source};
pub use source_reader::ReaderNotes;
