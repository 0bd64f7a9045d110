//! Refuses SQL that nests so deeply that planning it would overflow the stack.
//!
//! The parser limits brackets and subqueries. It does not limit a chain such as `a OR b OR c ...`
//! or `... UNION ALL ...`, in which each term is one level deeper than the next.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, plan_datafusion_err};
use datafusion::sql::sqlparser::ast::{Expr, Query, SetExpr, VisitorMut};

const MOST_LEVELS: usize = 16_000;

/// The stack of the thread that plans, which needs up to 16 KiB a level when built without
/// optimization. Only the part that is used takes memory.
pub const PLANNING_STACK_BYTES: usize = 256 << 20;
/// The stack of each thread that runs a plan.
pub const WORKER_STACK_BYTES: usize = 64 << 20;

/// Stops at the first place of the statement that is too deep.
#[derive(Default)]
pub struct DepthCheck {
    levels: usize,
}

impl DepthCheck {
    fn descend(&mut self, levels: usize) -> ControlFlow<DataFusionError> {
        self.levels += levels;
        if self.levels > MOST_LEVELS {
            return ControlFlow::Break(plan_datafusion_err!(
                "a chain of operators or UNIONs has more than {MOST_LEVELS} terms, which is the \
                 limit; use IN (...) or VALUES for a long list, or put brackets around parts of it"
            ));
        }
        ControlFlow::Continue(())
    }
}

impl VisitorMut for DepthCheck {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Self::Break> {
        self.descend(1)
    }

    fn post_visit_expr(&mut self, _: &mut Expr) -> ControlFlow<Self::Break> {
        self.levels -= 1;
        ControlFlow::Continue(())
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        self.descend(set_operations(query))
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        self.levels -= set_operations(query);
        ControlFlow::Continue(())
    }
}

/// How deeply the query's `UNION`s, `INTERSECT`s and `EXCEPT`s nest.
fn set_operations(query: &Query) -> usize {
    let (mut pending, mut deepest) = (vec![(query.body.as_ref(), 0)], 0);
    while let Some((body, depth)) = pending.pop() {
        deepest = deepest.max(depth);
        if let SetExpr::SetOperation { left, right, .. } = body {
            pending.extend([(left.as_ref(), depth + 1), (right.as_ref(), depth + 1)]);
        }
    }
    deepest
}
