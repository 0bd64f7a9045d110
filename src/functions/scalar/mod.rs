//! The scalar functions.

mod arguments;
mod cardinality;
mod convert;
mod docs;
mod estimate;
mod function;
mod info;
mod intervals;
mod udf;
mod union;

pub(crate) use cardinality::Cardinality;
pub(crate) use function::Scalar;
