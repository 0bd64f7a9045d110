//! The kernels that are written with AVX2 intrinsics.

mod fields;
mod histories;
mod memory;
mod nibbles;
mod sort;

pub use fields::{largest_byte, largest_field, merge_fields};
pub use histories::merge_histories;
pub use nibbles::{merge_nibbles, pack_nibbles, sum_nibbles};
pub use sort::sort;
