//! `merge_hll`: the union of the sketches within a row.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use crate::functions::aggregate::aggregation::into_sketches;
use crate::functions::results::failed;
use crate::functions::{binary, lists};
use crate::hll::format::SketchRow;
use crate::hll::store::SketchStore;

/// The type of the sketches in an argument, which is a sketch or an array of them.
pub(super) fn sketch_type(argument: &DataType) -> &DataType {
    lists::item_type(argument).unwrap_or(argument)
}

pub(super) fn merge_hll(name: &'static str, arguments: &[ArrayRef]) -> Result<ArrayRef> {
    let mut store = SketchStore::default();
    for argument in arguments {
        store.grow(argument.len());
        let merged = if lists::item_type(argument.data_type()).is_some() {
            let (items, ranges) = lists::parts(argument)?;
            let sketches = binary::rows(&items)?;
            let before = |item: usize| sketches.partition_point(|sketch| sketch.0 < item);
            let mut rows: Vec<SketchRow> = Vec::with_capacity(sketches.len());
            for (row, range) in ranges.into_iter().enumerate() {
                let own = &sketches[before(range.start)..before(range.end)];
                rows.extend(own.iter().map(|&(_, bytes)| (row, bytes)));
            }
            store.merge_stored(&rows)
        } else {
            store.merge_stored(&binary::rows(argument)?)
        };
        merged.map_err(failed(name))?;
    }
    into_sketches(name, store)
}
