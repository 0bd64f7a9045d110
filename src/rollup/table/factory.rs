//! Opens sketch tables for SQL: by `STORED AS SKETCHES`, and by a path in `hll sql`.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider, TableProviderFactory};
use datafusion::common::Result;
use datafusion::logical_expr::CreateExternalTable;
use datafusion::prelude::SessionContext;

use super::provider::SketchTable;
use crate::files::{Location, OwnTables, TextOptions};
use crate::rollup::error::fail;

const STORED_AS: &str = "SKETCHES";

/// Opens each folder that holds a sketch table as a [`SketchTable`].
#[derive(Debug)]
pub struct SketchTables;

impl SketchTables {
    /// Adds `STORED AS SKETCHES`, unless the application has its own.
    pub(crate) fn add_to(factories: &mut HashMap<String, Arc<dyn TableProviderFactory>>) {
        factories
            .entry(STORED_AS.to_owned())
            .or_insert_with(|| Arc::new(Self));
    }
}

#[async_trait]
impl TableProviderFactory for SketchTables {
    async fn create(
        &self,
        state: &dyn Session,
        command: &CreateExternalTable,
    ) -> Result<Arc<dyn TableProvider>> {
        let is_plain = command.schema.fields().is_empty()
            && command.table_partition_cols.is_empty()
            && command.order_exprs.is_empty()
            && command.options.is_empty();
        match (is_plain, &command.locations[..]) {
            (true, [path]) => Ok(Arc::new(
                SketchTable::open_in(state.runtime_env(), path).await?,
            )),
            _ => fail!(
                InvalidRequest,
                "a sketch table knows its own columns, so STORED AS {STORED_AS} takes one LOCATION and nothing else"
            ),
        }
    }
}

#[async_trait]
impl OwnTables for SketchTables {
    async fn open(
        &self,
        ctx: &SessionContext,
        path: &str,
        options: &TextOptions,
    ) -> Result<Option<Arc<dyn TableProvider>>> {
        // With a manifest that cannot be read, or another type declared for a folder, the partitions
        // are still Parquet files.
        let found = SketchTable::find(Location::of(&ctx.runtime_env(), path)?).await;
        let table = found.ok().flatten().filter(|table| {
            let folders = table.definition().folders();
            folders
                .iter()
                .all(|(name, _)| options.declared(name).is_none())
        });
        Ok(table.map(|table| Arc::new(table.reading_any_file()) as _))
    }
}
