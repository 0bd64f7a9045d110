//! How a run reads text files, and what it reports of that.

use datafusion::common::Result;

use super::options::Rollup;
use super::report::Summary;
use crate::files::{TextOptions, Warnings, column_name, encoding_named};
use crate::rollup::error::failure;
use crate::wording::option;

pub fn text_options(rollup: &Rollup) -> Result<TextOptions> {
    let encoding = rollup.encoding.as_deref().map(encoding_named).transpose();
    let options = TextOptions {
        delimiter: rollup.delimiter,
        encoding: encoding
            .map_err(|expected| failure!(InvalidRequest, "{}: {expected}", option("encoding")))?,
        date_order: rollup.date_order,
        types: rollup.types.clone(),
        plain_files: rollup.plain_files,
        warnings: Warnings::default(),
    };
    for (name, _) in &rollup.types {
        let mut used = rollup.ids.iter().chain(&rollup.keys).chain(&rollup.date);
        let in_query = rollup
            .query
            .as_ref()
            .is_some_and(|sql| sql.to_lowercase().contains(&column_name(name)));
        if !in_query && !used.any(|column| *column == column_name(name)) {
            options.warnings.add(format!(
                "{} names {name}, which this rollup does not read",
                option("column_type")
            ));
        }
    }
    Ok(options)
}

/// `summary`, with what the readers have noted in `options` during the run.
pub fn with_notes(summary: Summary, options: &TextOptions) -> Summary {
    Summary {
        warnings: options.warnings.take(),
        ..summary
    }
}
