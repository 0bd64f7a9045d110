//! The SQL functions, and the passage from Arrow arrays to hashes and sketch bytes.

pub(crate) mod aggregate;
mod arrow_sketch;
pub(crate) mod binary;
mod constant;
mod hashing;
mod lists;
pub(crate) mod marker;
pub(crate) mod scalar;
mod signature;

use datafusion::common::DataFusionError;
use datafusion::logical_expr::{DocSection, Documentation};

pub use arrow_sketch::ArrowSketch;
pub(crate) use constant::Constant;
pub(crate) use hashing::natives;

use crate::error::Error;

/// Reports a fault in the data under the name that the user called.
fn failed(function: &str) -> impl Fn(Error) -> DataFusionError {
    move |error| DataFusionError::Execution(format!("{function}: {error}"))
}

/// A count as a BIGINT. Only a sketch whose registers are all near their limit has a larger one.
fn signed(count: u64) -> i64 {
    i64::try_from(count).unwrap_or(i64::MAX)
}

/// A function's entry in `information_schema` and in generated manuals.
struct Doc {
    description: &'static str,
    syntax: &'static str,
    arguments: &'static [(&'static str, &'static str)],
    example: &'static str,
}

impl Doc {
    fn build(&self) -> Documentation {
        let section = DocSection {
            include: true,
            label: "HyperLogLog Functions",
            description: None,
        };
        let builder = Documentation::builder(section, self.description, self.syntax)
            .with_sql_example(format!("```sql\n{}\n```", self.example));
        let arguments = self.arguments.iter();
        arguments
            .fold(builder, |builder, &(name, text)| {
                builder.with_argument(name, text)
            })
            .build()
    }
}

const SKETCH_ARGUMENT: (&str, &str) = ("sketch", "A sketch, in any binary type.");
const SIZE_ARGUMENT: (&str, &str) = (
    "e | spec",
    "A constant: the standard error, from 0.0040625 to 0.26, or a spec such as \
     'presto:precision=14' or 'redis'. The default is Presto's 0.01625.",
);
