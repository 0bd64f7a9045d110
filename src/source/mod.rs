//! Opens Parquet, CSV and JSON lines as people save them.
//!
//! This module serves the `hll` command only. It is not part of the crate's API and may change in
//! any release.

mod listing;
mod options;
mod parquet;
mod paths;
mod store;
mod text;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::{Result, TableReference, exec_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use datafusion::sql::parser::Statement;

use listing::{Format, Listing};
pub use options::{ColumnType, DateOrder, TextOptions};
pub use text::text_order_warnings;

/// Makes files, folders and globs the tables of one session.
///
/// The session must have no list-files cache, or it would miss new files, and must have
/// `listing_table_ignore_subdirectory` off, or it would miss nested ones.
#[derive(Debug)]
pub struct Sources {
    options: Arc<TextOptions>,
    /// The paths that the last statement named, each registered under its own spelling.
    opened: Vec<TableReference>,
    /// Declared columns that no table has had so far.
    unused_types: BTreeSet<String>,
}

impl Sources {
    pub fn new(options: TextOptions) -> Self {
        Self {
            unused_types: options
                .types
                .iter()
                .map(|(name, _)| options::column_name(name))
                .collect(),
            options: Arc::new(options),
            opened: Vec::new(),
        }
    }

    /// Registers `path` as a table. Its columns are fixed now; each query lists its files anew.
    pub async fn register(
        &mut self,
        ctx: &SessionContext,
        name: TableReference,
        path: &str,
    ) -> Result<()> {
        let listing = Listing::of(path)?;
        let table: Arc<dyn TableProvider> = match listing.format()? {
            Format::Parquet => {
                let table = parquet::open(&ctx.state(), &listing, &self.options).await?;
                self.mark_used(listing.partition_columns());
                Arc::new(table)
            }
            format => {
                let table = text::TextTable::open(&listing, format, Arc::clone(&self.options))?;
                self.mark_used(
                    table
                        .schema()
                        .fields()
                        .iter()
                        .map(|field| field.name().as_str()),
                );
                Arc::new(table)
            }
        };
        if ctx.table_exist(name.clone())? {
            return exec_err!("there are two tables named {name}");
        }
        ctx.register_table(name, table).map(drop)
    }

    /// Plans a statement in which `FROM 'path'` reads files as they are now.
    pub async fn plan(
        &mut self,
        ctx: &SessionContext,
        mut statement: Statement,
    ) -> Result<LogicalPlan> {
        for name in self.opened.drain(..) {
            ctx.deregister_table(name)?;
        }
        // Entries are checked by size and time alone, which a quick rewrite can leave unchanged.
        ctx.runtime_env()
            .cache_manager
            .get_file_metadata_cache()
            .clear();
        for path in paths::read_by(&statement) {
            let name = TableReference::bare(path.as_str());
            if !ctx.table_exist(name.clone())? {
                self.register(ctx, name.clone(), &path).await?;
                self.opened.push(name);
            }
        }
        paths::protect_copy_target(&mut statement)?;
        ctx.state().statement_to_plan(statement).await
    }

    /// The columns in [`TextOptions::types`] that applied to nothing, as a misspelt one would.
    pub fn unused_types(&self) -> impl Iterator<Item = &str> {
        self.unused_types.iter().map(String::as_str)
    }

    fn mark_used<'a>(&mut self, columns: impl Iterator<Item = &'a str>) {
        for column in columns {
            self.unused_types.remove(&options::column_name(column));
        }
    }
}
