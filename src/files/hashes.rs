//! Hashes of the parts of a file that have been read. Tables store sums of them, so they never change.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use bytes::Bytes;
use xxhash_rust::xxh3::Xxh3;

type ByRange = BTreeMap<(u64, u64), u64>;

/// Keeps nothing until it is started.
#[derive(Debug, Default)]
pub(super) struct RangeHashes(OnceLock<Mutex<ByRange>>);

impl RangeHashes {
    /// What hashes a range that begins at `start`.
    pub fn hasher(start: u64) -> Xxh3 {
        Xxh3::with_seed(start)
    }

    pub fn start(&self) {
        self.0.get_or_init(Mutex::default);
    }

    pub fn is_started(&self) -> bool {
        self.0.get().is_some()
    }

    fn all(&self) -> Option<MutexGuard<'_, ByRange>> {
        Some(self.0.get()?.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn note(&self, ranges: &[Range<u64>], contents: &[Bytes]) {
        for (range, bytes) in ranges.iter().zip(contents).filter(|_| self.is_started()) {
            let mut hasher = Self::hasher(range.start);
            hasher.update(bytes);
            self.set(range, hasher.digest());
        }
    }

    pub fn set(&self, range: &Range<u64>, hash: u64) {
        if let Some(mut all) = self.all() {
            all.insert((range.start, range.end), hash);
        }
    }

    pub fn get(&self, range: &Range<u64>) -> Option<u64> {
        self.all()?.get(&(range.start, range.end)).copied()
    }
}
