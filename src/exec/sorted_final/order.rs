//! Sorts *run rows*, which are a group's keys, as bytes that sort as the keys do, and then its
//! partial states.

use datafusion::arrow::array::{Array, AsArray, BinaryArray, RecordBatch};

const PREFIX_BYTES: usize = size_of::<u128>();

/// The keys of a batch of run rows.
pub(super) fn keys_of(rows: &RecordBatch) -> &BinaryArray {
    rows.column(0).as_binary()
}

/// One row of some batches.
pub(super) struct SortEntry {
    /// The start of its key, which decides most comparisons without a visit to the row.
    prefix: u128,
    pub batch: usize,
    pub row: u32,
    /// Whether its key is that of the entry before it.
    pub repeats_key: bool,
}

/// The rows of `batches` in the order of their keys. Stretches that are sorted already cost little.
pub(super) fn sorted_entries(batches: &[RecordBatch]) -> Vec<SortEntry> {
    let keys: Vec<_> = batches.iter().map(keys_of).collect();
    let mut entries = Vec::with_capacity(keys.iter().map(|keys| keys.len()).sum());
    let mut longest_key = 0;
    for (batch, keys) in keys.iter().enumerate() {
        for (row, ends) in (0..).zip(keys.value_offsets().windows(2)) {
            let length = (ends[1] - ends[0]) as usize;
            longest_key = longest_key.max(length);
            entries.push(SortEntry {
                prefix: prefix(&keys.value_data()[ends[0] as usize..], length),
                batch,
                row,
                repeats_key: false,
            });
        }
    }
    let key = |entry: &SortEntry| keys[entry.batch].value(entry.row as usize);
    let prefix_decides = longest_key <= PREFIX_BYTES;
    match prefix_decides {
        true => entries.sort_by_key(|entry| entry.prefix),
        false => entries.sort_by(|a, b| a.prefix.cmp(&b.prefix).then_with(|| key(a).cmp(key(b)))),
    }
    for at in 1..entries.len() {
        let (before, entry) = (&entries[at - 1], &entries[at]);
        entries[at].repeats_key =
            before.prefix == entry.prefix && (prefix_decides || key(before) == key(entry));
    }
    entries
}

/// The start of the key in the first `length` of `bytes`, as a number that sorts as it does. No key
/// starts with another, so the zeros that fill up a short one make no two equal.
fn prefix(bytes: &[u8], length: usize) -> u128 {
    let start = bytes.first_chunk().copied().unwrap_or_else(|| {
        let mut padded = [0; PREFIX_BYTES];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    });
    let past_the_key = u128::MAX.checked_shr(8 * length.min(PREFIX_BYTES) as u32);
    u128::from_be_bytes(start) & !past_the_key.unwrap_or(0)
}
