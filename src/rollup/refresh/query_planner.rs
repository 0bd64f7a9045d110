//! Plans a table's query over any list of source columns.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::prelude::SessionContext;

use super::lookups;
use crate::planner::session_with_cast_names;
use crate::rollup::definition::{
    Analysis, Grain, QueryText, SOURCE, SourceColumn, TablePlan, UnboundSource, ValueType, analyze,
    columns_read,
};

#[derive(Clone, Copy)]
pub struct QueryPlanner<'a> {
    pub session: &'a SessionContext,
    pub text: &'a QueryText,
    pub grain: Option<Grain>,
    /// The columns to read as text from lookup tables in text files.
    pub sketched: &'a BTreeSet<String>,
}

impl QueryPlanner<'_> {
    pub async fn plan(&self, columns: &[SourceColumn]) -> Result<LogicalPlan> {
        let schema = Schema::new(columns.iter().map(SourceColumn::field).collect::<Vec<_>>());
        lookups::register(
            self.session,
            TableReference::bare(SOURCE),
            Arc::new(UnboundSource(Arc::new(schema))),
        )?;
        let plan = self
            .session
            .state()
            .statement_to_plan(self.text.statement()?)
            .await;
        match plan
            .as_ref()
            .err()
            .and_then(|error| session_with_cast_names(error, self.session))
        {
            Some(session) => {
                session
                    .state()
                    .statement_to_plan(self.text.statement()?)
                    .await
            }
            None => plan,
        }
    }

    pub async fn analyze(&self, columns: &[SourceColumn]) -> Result<Analysis> {
        lookups::read_as_text(self.session, self.text, self.sketched).await?;
        let plan = self.plan(columns).await?;
        let state = self.session.state();
        let plan = state
            .analyzer()
            .execute_and_check(plan, state.config_options(), |_, _| {})?;
        analyze(self.text, &plan, self.grain)
    }

    /// The source columns that the groups and these `calls` depend on.
    pub fn columns_read(
        &self,
        plan: &TablePlan,
        calls: &[Expr],
    ) -> Result<BTreeMap<String, ValueType>> {
        let mut exprs = plan.keys.clone();
        exprs.extend(plan.events.iter().chain([&plan.period]).cloned());
        for call in calls {
            if let Expr::AggregateFunction(call) = call {
                exprs.extend(
                    call.params
                        .args
                        .iter()
                        .chain(call.params.filter.as_deref())
                        .cloned(),
                );
            }
        }
        columns_read(&self.session.state(), &plan.rows, exprs)
    }
}
