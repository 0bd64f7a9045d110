//! Replaces the expressions that a physical plan's aggregates group by.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::CastExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};

pub(super) type KeyExpr = Arc<dyn PhysicalExpr>;

/// Offers `replacement` each key of each first stage. A new key must have the old one's type, and
/// keeps its name and metadata.
pub(super) fn replace_keys(
    plan: Arc<dyn ExecutionPlan>,
    replacement: impl Fn(&AggregateExec, &KeyExpr) -> Result<Option<KeyExpr>>,
) -> Result<Arc<dyn ExecutionPlan>> {
    plan.transform_up(|node| {
        let stage = node.downcast_ref::<AggregateExec>();
        let Some(stage) = stage.filter(|stage| *stage.mode() == AggregateMode::Partial) else {
            return Ok(Transformed::no(node));
        };
        let (mut keys, mut changed) = (stage.group_expr().expr().to_vec(), false);
        for (key, _) in &mut keys {
            if let Some(new) = replacement(stage, key)? {
                let field = key.return_field(&stage.input().schema())?;
                *key = match field.metadata().is_empty() {
                    true => new,
                    false => Arc::new(CastExpr::new_with_target_field(new, field, None)),
                };
                changed = true;
            }
        }
        Ok(match changed {
            true => Transformed::yes(Arc::new(with_keys(stage, keys)?) as _),
            false => Transformed::no(node),
        })
    })
    .data()
}

fn with_keys(stage: &AggregateExec, keys: Vec<(KeyExpr, String)>) -> Result<AggregateExec> {
    let old = stage.group_expr();
    let (nulls, sets) = (old.null_expr().to_vec(), old.groups().to_vec());
    AggregateExec::try_new(
        *stage.mode(),
        PhysicalGroupBy::new(keys, nulls, sets, old.has_grouping_set()),
        stage.aggr_expr().to_vec(),
        stage.filter_expr().to_vec(),
        Arc::clone(stage.input()),
        stage.input_schema(),
    )
}
