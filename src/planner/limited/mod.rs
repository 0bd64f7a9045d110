//! Optimizer rules for a session with a memory limit.
//!
//! DataFusion sizes its batches in rows, but a sketch takes from 8 bytes to 2 MB. Batches that are
//! short enough for the largest sketches make small ones many times slower. So these rules give an
//! aggregate of sketches a final stage that sizes everything in bytes, [`SortedFinalExec`].
//!
//! The node cannot be serialized, so the rules are for the `hll` command and for rollups only.

mod windows;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning};

use super::unique_names::UniqueNames;
use super::window_frames::WindowFramesGuard;
use crate::exec::SortedFinalExec;
use windows::StreamWindowsBackwards;

/// Adds the rules to a session that has the plugin, unless it has them already.
#[must_use]
pub fn add_memory_limit_rules(mut builder: SessionStateBuilder) -> SessionStateBuilder {
    let rules = &mut builder.physical_optimizers().get_or_insert_default().rules;
    let find = |name: &str| rules.iter().position(|rule| rule.name() == name);
    if let (None, Some(early), Some(late)) = (
        find(SortFinalStages.name()),
        find(UniqueNames.name()),
        find(WindowFramesGuard.name()),
    ) {
        rules.insert(late, Arc::new(StreamWindowsBackwards));
        rules.insert(late, Arc::new(KeepBatchesWhole));
        rules.insert(early + 1, Arc::new(SortFinalStages));
    }
    builder
}

/// Puts [`SortedFinalExec`] in place of final stages. It comes before DataFusion's rules, which
/// then plan for a node with one sorted partition.
#[derive(Debug)]
struct SortFinalStages;

impl PhysicalOptimizerRule for SortFinalStages {
    fn name(&self) -> &str {
        "hll_sort_final_stages"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<AggregateExec>() {
            Some(stage) if SortedFinalExec::can_replace(stage) => {
                let input = Arc::clone(stage.input());
                let replacement = SortedFinalExec::new(Arc::new(stage.clone()), input);
                Ok(Transformed::yes(Arc::new(replacement) as _))
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}

/// Removes a node that deals the output of [`SortedFinalExec`] out to several threads, because it
/// would join the batches again up to a number of rows.
#[derive(Debug)]
struct KeepBatchesWhole;

impl PhysicalOptimizerRule for KeepBatchesWhole {
    fn name(&self) -> &str {
        "hll_keep_batches_whole"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| match node.downcast_ref::<RepartitionExec>() {
            Some(dealer)
                if matches!(dealer.partitioning(), Partitioning::RoundRobinBatch(_))
                    && dealer.input().is::<SortedFinalExec>() =>
            {
                Ok(Transformed::yes(Arc::clone(dealer.input())))
            }
            _ => Ok(Transformed::no(node)),
        })
        .data()
    }
}
