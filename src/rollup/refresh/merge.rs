//! Merges a partition's old rows with its new ones. Both come sorted, so neither is held whole.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::make_comparator;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, BinaryViewBuilder, Int64Array, RecordBatch,
};
use datafusion::arrow::compute::{SortOptions, interleave};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::{DataFusionError, Result};

use crate::Sketch;

/// The order of `aggregate`.
const ORDER: SortOptions = SortOptions {
    descending: false,
    nulls_first: false,
};

/// A row of the result: its position among the old rows, the new, or both.
type Pair = (Option<usize>, Option<usize>);

/// Sends the union of two runs of batches, whose first `keys` columns are their keys.
pub fn merge(
    keys: usize,
    old: impl Iterator<Item = Result<RecordBatch>>,
    new: impl Iterator<Item = Result<RecordBatch>>,
    mut send: impl FnMut(&RecordBatch) -> Result<()>,
) -> Result<()> {
    let (mut old, mut new) = (old.fuse(), new.fuse());
    let (mut left, mut right) = (old.next().transpose()?, new.next().transpose()?);
    while let (Some(a), Some(b)) = (&left, &right) {
        let pairs = pair_up(keys, a, b)?;
        send(&combine(keys, a, b, &pairs)?)?;
        let rest = |batch: &RecordBatch, side: fn(&Pair) -> Option<usize>| {
            let used = pairs.iter().filter_map(side).count();
            (used < batch.num_rows()).then(|| Ok(batch.slice(used, batch.num_rows() - used)))
        };
        let (a, b) = (rest(a, |pair| pair.0), rest(b, |pair| pair.1));
        left = a.or_else(|| old.next()).transpose()?;
        right = b.or_else(|| new.next()).transpose()?;
    }
    let rest = left.into_iter().chain(right).map(Ok);
    rest.chain(old)
        .chain(new)
        .try_for_each(|batch| send(&batch?))
}

/// Walks both batches until one ends.
fn pair_up(keys: usize, old: &RecordBatch, new: &RecordBatch) -> Result<Vec<Pair>> {
    let comparators = (0..keys).map(|key| make_comparator(old.column(key), new.column(key), ORDER));
    let comparators = comparators.collect::<Result<Vec<_>, _>>()?;
    let (mut a, mut b, mut pairs) = (0, 0, Vec::new());
    while a < old.num_rows() && b < new.num_rows() {
        let mut orders = comparators.iter().map(|compare| compare(a, b));
        let order = orders
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal);
        pairs.push((order.is_le().then_some(a), order.is_ge().then_some(b)));
        a += usize::from(order.is_le());
        b += usize::from(order.is_ge());
    }
    Ok(pairs)
}

fn combine(
    keys: usize,
    old: &RecordBatch,
    new: &RecordBatch,
    pairs: &[Pair],
) -> Result<RecordBatch> {
    let either = |pair: &Pair| pair.0.map_or((1, pair.1.unwrap_or(0)), |a| (0, a));
    let picks: Vec<_> = pairs.iter().map(either).collect();
    let columns = old.columns().iter().zip(new.columns()).enumerate();
    let columns = columns.map(|(at, (old, new))| -> Result<ArrayRef> {
        Ok(match at.cmp(&keys) {
            Ordering::Less => interleave(&[old.as_ref(), new.as_ref()], &picks)?,
            Ordering::Equal => {
                let count = |counts: &ArrayRef, row: Option<usize>| {
                    row.map_or(0, |row| counts.as_primitive::<Int64Type>().value(row))
                };
                let sum = |&(a, b): &Pair| count(old, a).saturating_add(count(new, b));
                Arc::new(Int64Array::from_iter_values(pairs.iter().map(sum)))
            }
            Ordering::Greater => {
                let unions = unite(old.as_binary_view(), new.as_binary_view(), pairs);
                Arc::new(unions.map_err(|error| DataFusionError::External(error.into()))?)
            }
        })
    });
    Ok(RecordBatch::try_new(
        new.schema(),
        columns.collect::<Result<_>>()?,
    )?)
}

fn unite(
    old: &BinaryViewArray,
    new: &BinaryViewArray,
    pairs: &[Pair],
) -> Result<BinaryViewArray, crate::Error> {
    fn sketch(column: &BinaryViewArray, row: Option<usize>) -> Option<&[u8]> {
        row.filter(|&row| column.is_valid(row))
            .map(|row| column.value(row))
    }
    let mut unions = BinaryViewBuilder::with_capacity(pairs.len());
    for &(a, b) in pairs {
        match (sketch(old, a), sketch(new, b)) {
            (Some(old), Some(new)) => {
                let mut union = Sketch::from_bytes(old)?;
                union.merge_bytes(new)?;
                unions.append_value(union.to_bytes());
            }
            (old, new) => unions.append_option(old.or(new)),
        }
    }
    Ok(unions.finish())
}
