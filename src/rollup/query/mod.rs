//! Questions over a sketch table: `hll count`.
//!
//! `plan` leads. `open` chooses and checks the files, `measures` chooses the columns to show, `gaps` finds
//! the days that have no data, and `sql` writes the query. Rolling counts, running totals and retention
//! are a `series`, with a query of its own.

mod gaps;
mod measures;
mod open;
mod options;
mod outputs;
mod plan;
mod series;
mod series_sql;
mod sql;

pub use options::Count;
pub use plan::Counts;
