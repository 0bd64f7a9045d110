//! Short stand-ins for the sources behind a partition, which coarser tables keep in their footers.

use std::collections::BTreeSet;
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use crate::rollup::ledger::Absorbed;

pub fn url_mark(url: &str) -> String {
    format!("{:016x}", xxh3_64(url.as_bytes()))
}

/// Stays the same when a file of events moves to another folder.
pub fn content_mark(url: &str, digest: &str) -> String {
    let name = Path::new(url).file_name().unwrap_or_default();
    url_mark(&format!("{digest}/{}", name.to_string_lossy()))
}

/// The marks of everything behind a partition, through any number of tables.
#[derive(Default)]
pub struct Marks {
    pub urls: Vec<String>,
    pub contents: Vec<String>,
}

impl Marks {
    pub fn behind(sources: &[Absorbed]) -> Self {
        let (mut urls, mut contents) = (BTreeSet::new(), BTreeSet::new());
        for source in sources {
            urls.extend(source.holds.iter().cloned());
            // A partition may lose a Delta table's file without fault, since the log says what replaces it.
            urls.extend((!source.id.is_logged()).then(|| url_mark(&source.id.url)));
            contents.extend(source.contents.iter().cloned());
            contents
                .extend((!source.sketches).then(|| content_mark(&source.id.url, &source.digest)));
        }
        Self {
            urls: urls.into_iter().collect(),
            contents: contents.into_iter().collect(),
        }
    }
}
