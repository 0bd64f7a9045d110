//! The form of a function's documentation, and the arguments that several functions have.

use datafusion::logical_expr::{DocSection, Documentation};

/// A function's entry in `information_schema` and in generated manuals.
pub(super) struct Doc {
    pub description: &'static str,
    pub syntax: &'static str,
    pub arguments: &'static [(&'static str, &'static str)],
    pub example: &'static str,
}

impl Doc {
    pub fn build(&self) -> Documentation {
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

pub(super) const SKETCH_ARGUMENT: (&str, &str) = ("sketch", "A sketch, in any binary type.");
pub(super) const SIZE_ARGUMENT: (&str, &str) = (
    "e | spec",
    "A constant: the standard error, from 0.0040625 to 0.26, or a spec such as \
     'presto:precision=14' or 'redis'. The default is Presto's 0.01625.",
);
