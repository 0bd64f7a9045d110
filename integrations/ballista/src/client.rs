//! The client's session.

use std::sync::Arc;
use std::time::Duration;

use ballista::prelude::{SessionConfigExt, SessionContextExt};
use datafusion_hll::cluster;
use datafusion_hll::datafusion::common::{Result, config_err, exec_datafusion_err};
use datafusion_hll::datafusion::execution::SessionStateBuilder;
use datafusion_hll::datafusion::prelude::SessionContext;
use tokio::net::TcpStream;
use url::Url;

use crate::codec::Tables;
use crate::planner::Planner;
use crate::session;

const DEFAULT_PORT: u16 = 50050;
const PATIENCE: Duration = Duration::from_secs(20);

/// A session whose queries run on the cluster of the scheduler at `url`, such as
/// `df://localhost:50050`, with all that [`datafusion_hll::install`] gives.
///
/// [`Rollup`](datafusion_hll::rollup::Rollup) and [`Count`](datafusion_hll::rollup::Count) take it too.
///
/// # Errors
///
/// If `url` names no host, or nothing listens there.
pub async fn connect(url: &str) -> Result<SessionContext> {
    let parsed = Url::parse(url).ok();
    let Some((host, port)) = parsed
        .as_ref()
        .and_then(|url| Some((url.host()?, url.port())))
    else {
        return config_err!(
            "{url:?} is not a scheduler's URL, such as df://localhost:{DEFAULT_PORT}"
        );
    };
    // Ballista itself would first try at the first query.
    let address = format!("{host}:{}", port.unwrap_or(DEFAULT_PORT));
    let reached = tokio::time::timeout(PATIENCE, TcpStream::connect(&address)).await;
    (reached.unwrap_or_else(|late| Err(late.into())))
        .map_err(|error| exec_datafusion_err!("no scheduler answers at {address}: {error}"))?;

    let config =
        session::config().with_ballista_logical_extension_codec(Arc::new(Tables::default()));
    let state = session::builder(config)?.build();
    // This replaces the session's functions, so the plugin comes after it.
    let remote = SessionContext::remote_with_state(url, state).await?.state();
    let planner = Arc::new(Planner(Arc::clone(remote.query_planner())));
    let builder = SessionStateBuilder::new_from_existing(remote).with_query_planner(planner);
    Ok(SessionContext::new_with_state(cluster::client(builder)))
}
