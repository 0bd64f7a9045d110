//! The kernels that are written with AVX2 intrinsics.

mod nibbles;
mod sort;

pub use nibbles::{merge_nibbles, pack_nibbles, sum_nibbles};
pub use sort::sort;
