//! Which sources each partition holds, and what has changed since they were absorbed.

mod changes;
mod entry;
mod identify;
mod known;
mod rebuild;
mod replaced;

pub use changes::{Changes, Lookups, Read};
pub use entry::{Absorbed, Alias, Recount, SOURCES_KEY, Source};
pub use known::{KnownSource, Ledger};
pub use rebuild::{Rebuild, rebuild_option};
pub use replaced::{Arrivals, OnReplace, Replaced};
