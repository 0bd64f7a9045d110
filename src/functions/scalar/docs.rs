//! The documentation of the scalar functions.

use super::function::Scalar;
use crate::functions::doc::{Doc, SIZE_ARGUMENT, SKETCH_ARGUMENT};

const STORED_BYTES: &[(&str, &str)] = &[
    ("bytes", "Stored bytes, in any binary type."),
    (
        "spec",
        "A constant spec, for bytes that do not describe themselves: sparse Criteo synopses, Druid's version 0, and Druid's values of no bytes.",
    ),
];

const CONFIDENCE: (&str, &str) = (
    "confidence",
    "A constant between 0 and 1. The default is 0.95.",
);

pub(super) const CARDINALITY: Doc = Doc {
    description: "The estimated number of distinct values in a sketch, as a BIGINT. For an array or a map, its number of elements.",
    syntax: "cardinality(sketch | array | map)",
    arguments: &[SKETCH_ARGUMENT],
    example: "SELECT cardinality(X'020c010080034400'); -- 1",
};

pub(super) fn of(function: Scalar) -> Doc {
    match function {
        Scalar::EmptyApproxSet => Doc {
            description: "The sketch of no values. Merging it changes no other sketch.",
            syntax: "empty_approx_set([e | spec])",
            arguments: &[SIZE_ARGUMENT],
            example: "SELECT cardinality(empty_approx_set()); -- 0",
        },
        Scalar::MergeHll => Doc {
            description: "The union of the sketches in one row, skipping NULLs; NULL if there are none.",
            syntax: "merge_hll(array) or merge_hll(a, b, ...)",
            arguments: &[
                ("array", "An array of sketches."),
                ("a, b, ...", "Sketches, in any binary types."),
            ],
            example: "SELECT cardinality(merge_hll(X'020c010080034400', X'020c010040b2e4a0')); -- 2",
        },
        Scalar::ToHyperLogLog => Doc {
            description: "The same bytes if they are a valid sketch, and otherwise an error. It is CAST(bytes AS HYPERLOGLOG).",
            syntax: "to_hyperloglog(bytes [, spec])",
            arguments: STORED_BYTES,
            example: "SELECT cardinality(to_hyperloglog(X'020c010080034400')); -- 1",
        },
        Scalar::TryToHyperLogLog => Doc {
            description: "The same bytes if they are a valid sketch, and otherwise NULL. It is TRY_CAST(bytes AS HYPERLOGLOG).",
            syntax: "try_to_hyperloglog(bytes [, spec])",
            arguments: STORED_BYTES,
            example: "SELECT try_to_hyperloglog(X'020c01') IS NULL; -- true",
        },
        Scalar::ToP4HyperLogLog => Doc {
            description: "The sketch in its dense layout, at the same precision. It is CAST(sketch AS P4HYPERLOGLOG).",
            syntax: "to_p4hyperloglog(sketch)",
            arguments: &[SKETCH_ARGUMENT],
            example: "SELECT hll_info(to_p4hyperloglog(empty_approx_set()))['layout']; -- dense",
        },
        Scalar::HllConvert => Doc {
            description: "The sketch at a lower precision or another register width, or an ultra sketch as Presto's.",
            syntax: "hll_convert(sketch, spec)",
            arguments: &[
                SKETCH_ARGUMENT,
                (
                    "spec",
                    "A constant spec in the sketch's format, or presto for ultra. A key that it omits keeps the sketch's value.",
                ),
            ],
            example: "SELECT hll_info(hll_convert(X'020c010080034400', 'presto:precision=10'))['precision']; -- 10",
        },
        Scalar::HllEstimate => Doc {
            description: "The count of a sketch by a named estimator, as a DOUBLE; infinite if the sketch is too full for it.",
            syntax: "hll_estimate(sketch, estimator)",
            arguments: &[
                SKETCH_ARGUMENT,
                (
                    "estimator",
                    "A constant: 'linear', 'loglog', 'superloglog', 'raw', 'bias_corrected' or 'improved'.",
                ),
            ],
            example: "SELECT CAST(hll_estimate(X'020c010080034400', 'improved') AS INT); -- 1",
        },
        Scalar::HllBounds => Doc {
            description: "A struct of the sketch's estimate, and the lower and upper ends of a range that holds the true count.",
            syntax: "hll_bounds(sketch [, confidence])",
            arguments: &[SKETCH_ARGUMENT, CONFIDENCE],
            example: "SELECT hll_bounds(X'020c010080034400')['upper']; -- 1",
        },
        Scalar::HllOverlap => Doc {
            description: "A struct of the values that are shared, only_a and only_b, each as in hll_bounds, and the jaccard index.",
            syntax: "hll_overlap(a, b [, confidence])",
            arguments: &[
                ("a, b", "Sketches of one format, in any binary types."),
                CONFIDENCE,
            ],
            example: "SELECT hll_overlap(X'020c010080034400', X'020c010040b2e4a0')['only_a']['estimate']; -- 1",
        },
        Scalar::HllInfo => Doc {
            description: "A struct of the sketch's format, precision, layout, bytes and standard_error.",
            syntax: "hll_info(sketch)",
            arguments: &[SKETCH_ARGUMENT],
            example: "SELECT hll_info(empty_approx_set())['format']; -- presto",
        },
    }
}
