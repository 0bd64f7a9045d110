//! The settings and object stores that the client, the scheduler and the executors all start from.

use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::utils::default_session_builder;
use datafusion_hll::datafusion::common::Result;
use datafusion_hll::datafusion::execution::SessionStateBuilder;
use datafusion_hll::datafusion::execution::object_store::{
    DefaultObjectStoreRegistry, ObjectStoreRegistry,
};
use datafusion_hll::datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion_hll::datafusion::object_store::ObjectStore;
use datafusion_hll::datafusion::prelude::SessionConfig;
use url::Url;

/// A rollup's plan lists its files, and a large one outgrows Ballista's 16 MiB.
pub const MESSAGE_BYTES: usize = 256 << 20;

/// Ballista's defaults, but with view types as in a single process. It turns them off because they
/// inflate its messages, which our executors see to. Without them a stored sketch and a new one
/// would differ in type, and `coalesce` would refuse the pair.
pub fn config() -> SessionConfig {
    let mut config = SessionConfig::new_with_ballista();
    let options = config.options_mut();
    options.execution.parquet.schema_force_view_types = true;
    options.sql_parser.map_string_types_to_utf8view = true;
    // Only without it can a query outlive an executor.
    let config = config.with_ballista_adaptive_query_planner(false);
    config.with_ballista_grpc_client_max_message_size(MESSAGE_BYTES)
}

pub fn builder(config: SessionConfig) -> Result<SessionStateBuilder> {
    let builder = SessionStateBuilder::new_from_existing(default_session_builder(config)?);
    Ok(builder.with_runtime_env(runtime().build_arc()?))
}

pub fn runtime() -> RuntimeEnvBuilder {
    RuntimeEnvBuilder::new().with_object_store_registry(Arc::new(Stores::default()))
}

/// Sets S3 up from each process's own environment, so that no key crosses the network.
#[derive(Debug, Default)]
struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(
        &self,
        url: &Url,
        store: Arc<dyn ObjectStore>,
    ) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn deregister_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.0.deregister_store(url)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        match (self.0.get_store(url), url.scheme(), url.host_str()) {
            (Err(_), "s3" | "s3a", Some(bucket)) => {
                let store = datafusion_hll::files::s3(bucket)?;
                self.0.register_store(url, Arc::clone(&store));
                Ok(store)
            }
            (found, ..) => found,
        }
    }
}
