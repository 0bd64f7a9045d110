//! Prepares a query for sending.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use datafusion_hll::cluster;
use datafusion_hll::datafusion::catalog::Session;
use datafusion_hll::datafusion::common::Result;
use datafusion_hll::datafusion::execution::context::QueryPlanner;
use datafusion_hll::datafusion::logical_expr::LogicalPlan;
use datafusion_hll::datafusion::physical_plan::ExecutionPlan;

use crate::workarounds::adaptive::{self, can_adapt};

/// Wraps Ballista's planner.
#[derive(Debug)]
pub struct Planner(pub Arc<dyn QueryPlanner + Send + Sync>);

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        query: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let query = cluster::with_listed_partitions(query.clone(), session).await?;
        let query = &cluster::query(query)?;
        let plan = self.0.create_physical_plan(query, session).await?;
        if !session.config().ballista_adaptive_query_planner_enabled() || can_adapt(query)? {
            return Ok(plan);
        }
        adaptive::turned_off(plan)
    }
}
