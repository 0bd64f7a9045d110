//! The private session in which a rollup or a count plans its queries.

use std::sync::Arc;

use datafusion::catalog::MemoryCatalogProviderList;
use datafusion::common::config::{ConfigOptions, Dialect};
use datafusion::execution::SessionStateBuilder;
use datafusion::prelude::SessionContext;

use crate::planner::install_in_builder;

/// A session like `ctx` with the plugin installed, whose tables `ctx` does not see.
pub fn scratch(ctx: &SessionContext) -> SessionContext {
    let mut config = ctx.copied_config();
    config
        .options_mut()
        .catalog
        .create_default_catalog_and_schema = true;
    config.options_mut().sql_parser.dialect = Dialect::Generic;
    let builder = SessionStateBuilder::new_from_existing(ctx.state())
        .with_config(config)
        .with_catalog_list(Arc::new(MemoryCatalogProviderList::new()));
    SessionContext::new_with_state(install_in_builder(builder).build())
}

/// Changes a session's options. Functions such as `to_timestamp` keep a copy of them, which is renewed too.
pub fn change_options(session: &SessionContext, change: impl FnOnce(&mut ConfigOptions)) {
    let mut config = session.copied_config();
    change(config.options_mut());
    // The builder would otherwise replace the catalog, and its tables with it.
    config
        .options_mut()
        .catalog
        .create_default_catalog_and_schema = false;
    let builder = SessionStateBuilder::new_from_existing(session.state());
    *session.state_ref().write() = builder.with_config(config).build();
}
