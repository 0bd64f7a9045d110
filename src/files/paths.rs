//! The paths in a SQL statement.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use datafusion::common::{Result, exec_datafusion_err};
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{ObjectName, ObjectNamePart, visit_relations};
use url::Url;

/// The table names in single quotes. Other names are never paths, so a folder cannot hide a table.
pub fn read_by(statement: &Statement) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    let mut collect = |name: &ObjectName| {
        if let [ObjectNamePart::Identifier(ident)] = name.0.as_slice()
            && ident.quote_style == Some('\'')
        {
            paths.insert(ident.value.clone());
        }
        ControlFlow::<()>::Continue(())
    };
    let _ = match statement {
        Statement::Statement(statement) => visit_relations(statement.as_ref(), collect),
        Statement::CopyTo(copy) => match &copy.source {
            CopyToSource::Relation(name) => collect(name),
            CopyToSource::Query(query) => visit_relations(query.as_ref(), collect),
        },
        Statement::Explain(explain) => return read_by(&explain.statement),
        _ => ControlFlow::Continue(()),
    };
    paths
}

/// Spells the target of `COPY` as a URL where DataFusion would take it for a glob or a scheme, and
/// write somewhere else.
pub fn protect_copy_target(statement: &mut Statement) -> Result<()> {
    match statement {
        Statement::Explain(explain) => protect_copy_target(&mut explain.statement)?,
        Statement::CopyTo(copy)
            if copy.target.contains(['[', '*', '?', ':']) && !copy.target.contains("://") =>
        {
            let path = std::path::absolute(&copy.target)?;
            let url = if copy.target.ends_with(std::path::is_separator) || path.is_dir() {
                Url::from_directory_path(path)
            } else {
                Url::from_file_path(path)
            };
            copy.target = url
                .map_err(|()| exec_datafusion_err!("cannot write to {}", copy.target))?
                .into();
        }
        _ => {}
    }
    Ok(())
}
