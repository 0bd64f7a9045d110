//! Tells the session of a cluster's client from one that runs its own queries.

use datafusion::prelude::SessionContext;

/// In a session's configuration, says that its queries run on a cluster.
pub struct Client;

pub fn is_client(ctx: &SessionContext) -> bool {
    let state = ctx.state_ref();
    state.read().config().get_extension::<Client>().is_some()
}
