//! Lists, maps, structs and unions, for `approx_distinct`: a hash of their parts' hashes.

use std::ops::Range;

use datafusion::arrow::array::{Array, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use xxhash_rust::xxh3::xxh3_64;

use crate::functions::lists;

/// Stands for a NULL inside a value.
const NULL: u64 = 0x6e75_6c6c_6e75_6c6c;

/// Hashes an array of parts, which may be nested themselves.
type HashParts<'a> = &'a dyn Fn(&dyn Array, &mut Vec<u64>) -> Result<()>;

/// The types of the parts of a nested type.
pub(super) fn child_types(data_type: &DataType) -> Option<Vec<&DataType>> {
    use DataType::*;
    Some(match data_type {
        Map(entry, _) => vec![entry.data_type()],
        Struct(fields) => fields.iter().map(|field| field.data_type()).collect(),
        Union(fields, _) => fields.iter().map(|(_, field)| field.data_type()).collect(),
        _ => vec![lists::item_type(data_type)?],
    })
}

fn chain(hash: u64, part: u64) -> u64 {
    xxh3_64(&(u128::from(hash) << 64 | u128::from(part)).to_le_bytes())
}

fn part_hashes(hash_parts: HashParts, array: &dyn Array) -> Result<Vec<u64>> {
    let mut hashes = Vec::new();
    hash_parts(array, &mut hashes)?;
    if let Some(nulls) = array.logical_nulls() {
        for row in (!nulls.inner()).set_indices() {
            hashes[row] = NULL;
        }
    }
    Ok(hashes)
}

pub(super) fn hash(hash_parts: HashParts, array: &dyn Array, hashes: &mut [u64]) -> Result<()> {
    match array.data_type() {
        DataType::Struct(_) => {
            hashes.fill(chain(0, 0));
            for column in array.as_struct().columns() {
                for (hash, part) in hashes.iter_mut().zip(part_hashes(hash_parts, column)?) {
                    *hash = chain(*hash, part);
                }
            }
        }
        DataType::Union(fields, _) => {
            let union = array.as_union();
            for (id, _) in fields.iter() {
                let parts = part_hashes(hash_parts, union.child(id))?;
                for row in (0..union.len()).filter(|&row| union.type_id(row) == id) {
                    hashes[row] = chain(id as u64, parts[union.value_offset(row)]);
                }
            }
        }
        _ => {
            let (items, ranges) = lists::parts(array)?;
            let parts = part_hashes(hash_parts, &items)?;
            let list = |range: Range<usize>| {
                parts[range]
                    .iter()
                    .fold(chain(0, 0), |hash, &part| chain(hash, part))
            };
            for (hash, range) in hashes.iter_mut().zip(ranges) {
                *hash = list(range);
            }
        }
    }
    Ok(())
}
