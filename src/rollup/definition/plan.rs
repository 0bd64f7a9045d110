//! A table's query, taken apart at its `GROUP BY`. Every run of every kind of table executes one of these.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, Result, internal_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType};
use datafusion::physical_plan::ExecutionPlan;

/// The name of the events in a table's query.
pub const SOURCE: &str = "source";

/// The period of a row whose `ds` has a time of day, or whose `hour` is no hour. It stops the run.
pub const INVALID_PERIOD: i32 = i32::MAX;

#[derive(Clone, Debug)]
pub struct TablePlan {
    /// The rows that are grouped. They come from one scan of an [`UnboundSource`].
    pub rows: LogicalPlan,
    /// Each row's [`Period`](super::period::Period).
    pub period: Expr,
    pub keys: Vec<Expr>,
    /// How many events a row stands for, unless that is always one.
    pub events: Option<Expr>,
    /// An aggregate call for each measure after `row_count`.
    pub calls: Vec<Expr>,
}

/// Stands for `source` while a query is planned. It has columns and no rows.
#[derive(Debug)]
pub struct UnboundSource(pub SchemaRef);

impl UnboundSource {
    pub fn is_scanned_by(node: &LogicalPlan) -> bool {
        matches!(node, LogicalPlan::TableScan(scan) if source_as_provider(&scan.source).is_ok_and(|table| table.is::<Self>()))
    }

    pub fn is_below(plan: &LogicalPlan) -> Result<bool> {
        plan.exists(|node| Ok(Self::is_scanned_by(node)))
    }
}

#[async_trait]
impl TableProvider for UnboundSource {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("{SOURCE} has not been bound to any files")
    }
}

impl TablePlan {
    /// The rows, read from `source`. That has the unbound source's columns and then some more, which
    /// are passed up to the result beside the query's own.
    pub fn rows_from(&self, source: &Arc<dyn TableProvider>) -> Result<LogicalPlan> {
        let mut carried = Vec::new();
        let bound = self.rows.clone().transform_up(|node| {
            if let (true, LogicalPlan::TableScan(scan)) =
                (UnboundSource::is_scanned_by(&node), &node)
            {
                let own = scan.source.schema().fields().len();
                carried.extend(
                    source.schema().fields()[own..]
                        .iter()
                        .map(|field| field.name().clone()),
                );
                let table = provider_as_source(Arc::clone(source));
                return LogicalPlanBuilder::scan(scan.table_name.clone(), table, None)?
                    .build()
                    .map(Transformed::yes);
            }
            let columns = node
                .inputs()
                .into_iter()
                .flat_map(|input| input.schema().columns());
            let columns: Vec<Column> = columns
                .filter(|column| carried.contains(&column.name))
                .collect();
            match node {
                _ if columns.is_empty() => Ok(Transformed::no(node)),
                LogicalPlan::Projection(Projection {
                    mut expr, input, ..
                }) => {
                    expr.extend(columns.into_iter().map(Expr::Column));
                    Ok(Transformed::yes(LogicalPlan::Projection(
                        Projection::try_new(expr, input)?,
                    )))
                }
                other => other.recompute_schema().map(Transformed::yes),
            }
        });
        bound.data()
    }
}
