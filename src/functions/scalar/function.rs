//! The list of scalar functions, with their names and constant arguments.

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;

use crate::functions::constant::Constant;

/// A scalar function other than [`Cardinality`](super::Cardinality).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Scalar {
    EmptyApproxSet,
    MergeHll,
    ToHyperLogLog,
    TryToHyperLogLog,
    ToP4HyperLogLog,
    HllConvert,
    HllInfo,
    HllEstimate,
    HllBounds,
    HllOverlap,
}

impl Scalar {
    pub const ALL: [Self; 10] = [
        Self::EmptyApproxSet,
        Self::MergeHll,
        Self::ToHyperLogLog,
        Self::TryToHyperLogLog,
        Self::ToP4HyperLogLog,
        Self::HllConvert,
        Self::HllInfo,
        Self::HllEstimate,
        Self::HllBounds,
        Self::HllOverlap,
    ];

    pub fn udf(self) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::new_from_impl(self))
    }

    /// Which of these `function` is, if any.
    pub fn of(function: &ScalarUDF) -> Option<Self> {
        function.inner().downcast_ref().copied()
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::EmptyApproxSet => "empty_approx_set",
            Self::MergeHll => "merge_hll",
            Self::ToHyperLogLog => "to_hyperloglog",
            Self::TryToHyperLogLog => "try_to_hyperloglog",
            Self::ToP4HyperLogLog => "to_p4hyperloglog",
            Self::HllConvert => "hll_convert",
            Self::HllInfo => "hll_info",
            Self::HllBounds => "hll_bounds",
            Self::HllOverlap => "hll_overlap",
            Self::HllEstimate => "hll_estimate",
        }
    }

    /// The position and kind of the constant argument, which comes last.
    pub fn constant(self) -> Option<(usize, Constant)> {
        match self {
            Self::EmptyApproxSet => Some((0, Constant::ErrorOrSpec)),
            Self::ToHyperLogLog | Self::TryToHyperLogLog => Some((1, Constant::Spec)),
            Self::HllConvert => Some((1, Constant::Export)),
            Self::HllEstimate => Some((1, Constant::Estimator)),
            Self::HllBounds => Some((1, Constant::Confidence)),
            Self::HllOverlap => Some((2, Constant::Confidence)),
            Self::MergeHll | Self::ToP4HyperLogLog | Self::HllInfo => None,
        }
    }
}
